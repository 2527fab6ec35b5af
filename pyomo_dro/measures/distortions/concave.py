"""Smooth concave distortions."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from pyomo_dro.conic import Affine, Program
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.distortions.base import ConicDistortion, SmoothDistortion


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
