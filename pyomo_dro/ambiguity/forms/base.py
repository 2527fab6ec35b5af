"""What every linear form offers, and the grid on which a continuous one is cut into cells."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.scenarios import Scenarios

_CELLS = 8192  # Each is then about 0.002 deviations wide, which loses about 4e-7 of the variance.
_LAST_SCORE = 22.0  # The outermost cells have the probability 1e-107. EVaR of an exponential tail reaches that far.
_EVEN_UP_TO = 3.0  # The score from which the cells widen.


class Form(ABC):
    """The form `a'z`."""

    is_continuous = True

    @abstractmethod
    def atoms(self) -> Scenarios:
        """The mean of z in each of many narrow cells of the form, with the cell's probability.

        By Jensen's inequality, no convex risk of a convex cost is larger on them than on z. So cuts on them hold for
        every decision, and they are tight where the cost varies through this form alone.
        """

    @abstractmethod
    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """At the levels that these normal scores have."""

    @abstractmethod
    def tail(self, level: float, sign: float) -> float:
        """The probability that `sign a'z` exceeds the level, for a sign of 1 or -1."""


def cell_masses(edges: np.ndarray) -> np.ndarray:
    """The normal probabilities between the scores along the last axis, without cancellation in either tail."""
    return np.diff(1.0 * (edges > 0)) - np.diff(np.where(edges > 0, 1, -1) * special.ndtr(-np.abs(edges)))


def scores_at(edges: np.ndarray, masses: np.ndarray, least: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Those inner edges of some cells at which the probability below rises, and its normal scores there.

    Each tail is summed from its own end, and must hold more than `least`.
    """
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
    kept = np.minimum(below, above) > least
    scores = (special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1))[kept]
    rising = np.diff(np.maximum.accumulate(scores), prepend=-np.inf) > 0
    return edges[kept][rising], scores[rising]


def density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


_REACH = np.arcsinh(_LAST_SCORE / _EVEN_UP_TO)
EDGES = np.concatenate([[-np.inf], _EVEN_UP_TO * np.sinh(np.linspace(-_REACH, _REACH, _CELLS - 1)), [np.inf]])
MASSES = cell_masses(EDGES)
SCORES = -np.diff(density(EDGES)) / MASSES
"""The mean of a standard normal variable in each cell."""
