"""Distortions h of the probability of the bad tail: increasing, with h(0) = 0 and h(1) = 1. Concave is risk averse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from pyomo_dro.conic import Affine, Program
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.polyline import Polyline, fewest_chords, tabulate, vectorised

__all__ = [
    "CVaR",
    "Custom",
    "Distortion",
    "DualPower",
    "Gini",
    "Identity",
    "Lookback",
    "MaxMinVar",
    "PiecewiseLinear",
    "Prelec",
    "ProportionalHazard",
    "TverskyKahneman",
    "Wang",
]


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

    def __call__(self, p: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._value(np.clip(np.asarray(p, dtype=float), 0, 1))[()]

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


class ProportionalHazard(ConicDistortion):
    """`p^r`, with `0 < r <= 1`."""

    _shown = ("r",)
    r: float

    def __init__(self, r: float) -> None:
        self._set(r=number(r, "r", above=0, at_most=1))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return p**self.r

    def slope(self, p: np.ndarray) -> np.ndarray:
        return self.r * p ** (self.r - 1)

    def bend(self, p: np.ndarray) -> np.ndarray:
        return self.slope(p) * (self.r - 1) / p

    def hypograph(self, program: Program, p: Affine) -> Affine:
        bound = program.variables(len(p))
        program.power(p, 1.0, bound, self.r)
        return bound


class Gini(ConicDistortion):
    """`(1 + r) p - r p^2`, with `0 <= r <= 1`."""

    _shown = ("r",)
    r: float

    def __init__(self, r: float) -> None:
        self._set(r=number(r, "r", at_least=0, at_most=1))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return p + self.r * p * (1 - p)

    def slope(self, p: np.ndarray) -> np.ndarray:
        return 1 + self.r * (1 - 2 * p)

    def bend(self, p: np.ndarray) -> np.ndarray:
        return np.full_like(p, -2 * self.r)

    def hypograph(self, program: Program, p: Affine) -> Affine:
        square = program.variables(len(p), upper=2)
        program.rotated(square, 1.0, p)
        return (1 + self.r) * p - self.r * square


class DualPower(ConicDistortion):
    """`1 - (1 - p)^n`, with `n >= 1`: the expectation of the worst of n draws."""

    _shown = ("n",)
    n: float

    def __init__(self, n: float) -> None:
        self._set(n=number(n, "n", at_least=1))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return -np.expm1(self.n * np.log1p(-p))

    def slope(self, p: np.ndarray) -> np.ndarray:
        return self.n * (1 - p) ** (self.n - 1)

    def bend(self, p: np.ndarray) -> np.ndarray:
        return -self.n * (self.n - 1) * (1 - p) ** (self.n - 2)

    def hypograph(self, program: Program, p: Affine) -> Affine:
        rest = program.variables(len(p))
        program.power(rest, 1.0, 1 - p, 1 / self.n)
        return 1 - rest


class _Composition(ConicDistortion):
    """`outer(inner(p))`."""

    @property
    @abstractmethod
    def _parts(self) -> tuple[ConicDistortion, ConicDistortion]:
        """The outer and the inner distortion."""

    def _value(self, p: np.ndarray) -> np.ndarray:
        outer, inner = self._parts
        return outer._value(inner._value(p))

    def slope(self, p: np.ndarray) -> np.ndarray:
        outer, inner = self._parts
        return outer.slope(inner(p)) * inner.slope(p)

    def bend(self, p: np.ndarray) -> np.ndarray:
        outer, inner = self._parts
        middle = inner(p)
        return outer.bend(middle) * inner.slope(p) ** 2 + outer.slope(middle) * inner.bend(p)

    def hypograph(self, program: Program, p: Affine) -> Affine:
        outer, inner = self._parts
        return outer.hypograph(program, inner.hypograph(program, p))


class MaxMinVar(_Composition):
    """`(1 - (1 - p)^n)^(1 / n)`, with `n >= 1`."""

    _shown = ("n",)
    n: float

    def __init__(self, n: float) -> None:
        self._set(n=number(n, "n", at_least=1))

    @cached_property
    def _parts(self) -> tuple[ConicDistortion, ConicDistortion]:
        return ProportionalHazard(1 / self.n), DualPower(self.n)


class _Entropic(ConicDistortion):
    """`p (1 - log p)`."""

    def _value(self, p: np.ndarray) -> np.ndarray:
        return p + special.entr(p)

    def slope(self, p: np.ndarray) -> np.ndarray:
        return -np.log(p)

    def bend(self, p: np.ndarray) -> np.ndarray:
        return -1 / p

    def hypograph(self, program: Program, p: Affine) -> Affine:
        entropy = program.variables(len(p))
        program.exponential(entropy, p, 1.0)
        return p + entropy


class Lookback(_Composition):
    """`p^r (1 - log p^r)`, with `0 < r <= 1`."""

    _shown = ("r",)
    r: float

    def __init__(self, r: float) -> None:
        self._set(r=number(r, "r", above=0, at_most=1))

    @cached_property
    def _parts(self) -> tuple[ConicDistortion, ConicDistortion]:
        return _Entropic(), ProportionalHazard(self.r)


class Wang(SmoothDistortion):
    """`Phi(Phi^-1(p) + shift)` for the normal distribution function Phi, with `shift >= 0`. It has no conic form."""

    _shown = ("shift",)
    shift: float

    def __init__(self, shift: float) -> None:
        self._set(shift=number(shift, "shift", at_least=0))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return special.ndtr(special.ndtri(p) + self.shift)

    def slope(self, p: np.ndarray) -> np.ndarray:
        return np.exp(-self.shift * (special.ndtri(p) + self.shift / 2))

    def bend(self, p: np.ndarray) -> np.ndarray:
        z = special.ndtri(p)
        return -self.shift * np.sqrt(2 * np.pi) * np.exp(z * z / 2 - self.shift * (z + self.shift / 2))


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
        return float(optimize.minimize_scalar(self.slope, bounds=(1e-6, 1 - 1e-6), options={"xatol": 1e-12}).x)

    def _value(self, p: np.ndarray) -> np.ndarray:
        return p**self.gamma / (p**self.gamma + (1 - p) ** self.gamma) ** (1 / self.gamma)

    def slope(self, p: np.ndarray) -> np.ndarray:
        g = self.gamma
        return self._value(p) * (g / p - (p ** (g - 1) - (1 - p) ** (g - 1)) / (p**g + (1 - p) ** g))


class TabulatedDistortion(Distortion):
    """One whose slopes are those of a polyline."""

    line: Polyline

    def slope(self, p: np.ndarray) -> np.ndarray:
        return self.line.slope(p)

    @cached_property
    def inflection(self) -> float:
        return self.line.inflection()

    @property
    def saturation(self) -> float:
        return float(self.line.x[np.argmax(self.line.y >= self.line.y[-1] - 1e-14)])

    def _adopt(self, line: Polyline) -> None:
        name = type(self).__name__
        if (line.x[0], line.x[-1]) != (0, 1) or abs(line.y[0]) > 1e-9 or abs(line.y[-1] - 1) > 1e-9:
            ends = f"({line.x[0]:g}, {line.y[0]:g}) to ({line.x[-1]:g}, {line.y[-1]:g})"
            raise DataError(f"A distortion runs from (0, 0) to (1, 1), but this {name} runs from {ends}.")
        if (drops := np.maximum.accumulate(line.y) - line.y).max() > 1e-9:
            raise DataError(
                f"A distortion never decreases, but this {name} does near p = {line.x[drops.argmax()]:.4g}."
            )
        if (line.bulges()[line.x[1:-1] > line.inflection()] > 1e-13).any():
            raise DataError(
                f"This {name} distortion is not concave, convex or inverse-S: its slope falls again after it has "
                f"risen at p = {line.inflection():.4g}. Give it one of these shapes."
            )
        self._set(line=line)


class PiecewiseLinear(TabulatedDistortion):
    """The straight lines through `points`, which are pairs (p, h(p)) from (0, 0) to (1, 1)."""

    _shown: ClassVar[tuple[str, ...]] = ("points",)
    points: np.ndarray

    def __init__(self, points: Any) -> None:
        table, _ = tables.samples(points, "points")
        if table.shape[1] != 2 or len(table) < 2 or (np.diff(table[:, 0]) <= 0).any():
            raise DataError("points must be pairs (p, h(p)) with increasing p, from (0, 0) to (1, 1).")
        self._set(points=table)
        self._adopt(Polyline(table[:, 0], table[:, 1]).pruned())

    def _value(self, p: np.ndarray) -> np.ndarray:
        return self.line(p)

    def chords(self, error: float, start: float = 0.0) -> Polyline:
        return self.line


class Identity(PiecewiseLinear):
    """`p`: the expectation."""

    _shown = ()

    def __init__(self) -> None:
        super().__init__([(0, 0), (1, 1)])


class CVaR(PiecewiseLinear):
    """`min(p / alpha, 1)`: the mean of the worst tail of probability `alpha`."""

    _shown = ("alpha",)
    alpha: float

    def __init__(self, alpha: float) -> None:
        self._set(alpha=number(alpha, "alpha", above=0, at_most=1, hint="It is the probability of the bad tail."))
        super().__init__([(0, 0), (self.alpha, 1), (1, 1)][: 2 if self.alpha == 1 else 3])


class Custom(TabulatedDistortion):
    """Any continuous function, of a number or of an array. Its shape is checked on a table accurate to 1e-9."""

    _shown = ("function",)
    function: Callable[[Any], Any]

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._set(function=function)
        self._adopt(tabulate(self._value))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return vectorised(self.function, p, "The distortion")
