"""What every distortion offers, and what smooth and conic ones add."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dro.conic import Affine, Program
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.polyline import Polyline, fewest_chords

_SUM_ROUNDING = 1e-13  # How far a sum of all the probabilities may fall short of 1.


class Distortion(Frozen, ABC):
    """Calling it gives h."""

    @abstractmethod
    def _value(self, p: np.ndarray) -> np.ndarray:
        """h on [0, 1]."""

    @abstractmethod
    def slope(self, p: np.ndarray) -> np.ndarray:
        """The derivative inside (0, 1)."""

    @property
    def inflection(self) -> float:
        """h is concave up to this probability, and convex from it on."""
        return 1.0

    @property
    def is_concave(self) -> bool:
        return self.inflection == 1

    @property
    def saturation(self) -> float:
        """The least probability that has the weight 1."""
        return 1.0

    def __call__(self, p: ArrayLike) -> Any:
        p = np.asarray(p, dtype=float)
        # An inverse-S h may be far from 1 at a sum of probabilities that misses 1 only by rounding.
        with np.errstate(all="ignore"):
            return self._value(np.where(p > 1 - _SUM_ROUNDING, 1.0, np.maximum(p, 0)))[()]

    def chords(self, error: float, start: float = 0.0) -> Polyline:
        """The fewest chords from `start` to 1 that are at most `error` below a concave h."""
        known = self.__dict__.setdefault("_chords", {})
        if (error, start) not in known:
            known[error, start] = fewest_chords(self, self.slope, start, 1.0, number(error, "error", above=0))
        return known[error, start]


class SmoothDistortion(Distortion):
    @abstractmethod
    def bend(self, p: np.ndarray) -> np.ndarray:
        """The second derivative inside (0, 1)."""


class ConicDistortion(SmoothDistortion):
    @abstractmethod
    def hypograph(self, program: Program, p: Affine) -> Affine:
        """Lower bounds on h(p), for p in [0, 1]. Conjugates follow from this by conic duality."""
