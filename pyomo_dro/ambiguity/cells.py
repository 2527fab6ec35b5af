"""The grid of normal scores on which a continuous distribution is cut into cells."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pyomo_dro.measures.normal import density

_CELLS = 8192  # Each is then about 0.002 deviations wide, which loses about 4e-7 of the variance.
_LAST_SCORE = 22.0  # The outermost cells have the probability 1e-107. EVaR of an exponential tail reaches that far.
_EVEN_UP_TO = 3.0  # The score from which the cells widen.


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


_REACH = np.arcsinh(_LAST_SCORE / _EVEN_UP_TO)
EDGES = np.concatenate([[-np.inf], _EVEN_UP_TO * np.sinh(np.linspace(-_REACH, _REACH, _CELLS - 1)), [np.inf]])
MASSES = cell_masses(EDGES)
SCORES = -np.diff(density(EDGES)) / MASSES
"""The mean of a standard normal variable in each cell."""


def cell_means(quantile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Of a distribution with these quantiles at normal scores, by Gauss's rule with two points in each cell."""
    nodes = (EDGES[1:-2] + EDGES[2:-1]) / 2 + np.outer([-1, 1], np.diff(EDGES[1:-1])) / np.sqrt(12)
    first, last = quantile(SCORES[[0, -1]])
    return np.concatenate([[first], np.average(quantile(nodes), axis=0, weights=density(nodes)), [last]])
