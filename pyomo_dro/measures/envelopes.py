"""Envelopes: decreasing bounds `beta(theta)` on the probability that a shortfall exceeds theta times a scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.measures.polyline import vectorised
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

__all__ = ["Custom", "Envelope", "Exponential", "Reciprocal"]
_LEAST_THETA = 1e-12  # The inverse is sought between this and its reciprocal, far beyond any level in use.
_FIRST_CHECKED = 1e-6  # A user's envelope is checked from this theta to its reciprocal.


class Envelope(Frozen, ABC):
    """Calling it gives beta."""

    @abstractmethod
    def _value(self, theta: np.ndarray) -> np.ndarray:
        """beta for theta of at least 0."""

    def __call__(self, theta: ArrayLike) -> Any:
        return self._value(np.asarray(theta, dtype=float))[()]

    def inverse(self, p: ArrayLike) -> np.ndarray:
        """The least theta from which beta is below p, between 1e-12 and 1e12."""
        p = np.asarray(p, dtype=float)
        low, high = np.full(p.shape, _LEAST_THETA), np.full(p.shape, 1e12)
        for _ in range(60):
            middle = np.sqrt(low * high)
            below = self(middle) < p
            low, high = np.where(below, low, middle), np.where(below, middle, high)
        return high


class Reciprocal(Envelope):
    """`1 / (1 + theta)`."""

    def _value(self, theta: np.ndarray) -> np.ndarray:
        return 1 / (1 + theta)


class Exponential(Envelope):
    """`exp(-theta)`."""

    def _value(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(-theta)


class Custom(Envelope):
    """Any decreasing function of a number or an array, with values in [0, 1]."""

    _shown = ("function",)
    function: Callable[[Any], Any]

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._set(function=function)
        grid = np.geomspace(_FIRST_CHECKED, 1e6, 1000)
        values = self(grid)
        if values.min() < 0 or values.max() > 1 or values[-1] >= 1 or np.diff(values).max() > ACCUMULATED_ROUNDING:
            raise DataError("An envelope decreases, with values in [0, 1], as 1 / (1 + theta) does. This one does not.")

    def _value(self, theta: np.ndarray) -> np.ndarray:
        return vectorised(self.function, theta, "The envelope")
