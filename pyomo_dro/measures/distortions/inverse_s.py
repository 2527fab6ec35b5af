"""Smooth distortions that overweight both tails."""

from functools import cached_property

import numpy as np
from scipy import optimize

from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.distortions.base import Distortion

_EDGE = 1e-6  # The search for the inflection stays this far from 0 and 1, where the slope is infinite.
_INFLECTION_ACCURACY = 1e-12  # As fine as the search can go, because tangents and chords meet at that point.


class Prelec(Distortion):
    """`1 - exp(-(-log(1 - p))^a)`, with `0 < a < 1`: inverse-S, and Prelec's own function for the good tail."""

    _shown = ("a",)
    a: float

    def __init__(self, a: float) -> None:
        self._set(a=number(a, "a", above=0, below=1, hint="For a = 1, use Identity()."))

    @property
    def inflection(self) -> float:
        return 1 - 1 / np.e

    def _value(self, p: np.ndarray) -> np.ndarray:
        return -np.expm1(-((-np.log1p(-p)) ** self.a))

    def slope(self, p: np.ndarray) -> np.ndarray:
        rarity = -np.log1p(-p)
        return self.a * rarity ** (self.a - 1) * np.exp(rarity - rarity**self.a)


class TverskyKahneman(Distortion):
    """`p^gamma / (p^gamma + (1 - p)^gamma)^(1 / gamma)`, with `0.28 <= gamma < 1`: inverse-S."""

    _shown = ("gamma",)
    gamma: float

    def __init__(self, gamma: float) -> None:
        hint = "Below 0.28 it does not increase. For 1, use Identity()."
        self._set(gamma=number(gamma, "gamma", at_least=0.28, below=1, hint=hint))

    @cached_property
    def inflection(self) -> float:
        return float(
            optimize.minimize_scalar(self.slope, bounds=(_EDGE, 1 - _EDGE), options={"xatol": _INFLECTION_ACCURACY}).x
        )

    def _value(self, p: np.ndarray) -> np.ndarray:
        return p**self.gamma / (p**self.gamma + (1 - p) ** self.gamma) ** (1 / self.gamma)

    def slope(self, p: np.ndarray) -> np.ndarray:
        g = self.gamma
        return self._value(p) * (g / p - (p ** (g - 1) - (1 - p) ** (g - 1)) / (p**g + (1 - p) ** g))
