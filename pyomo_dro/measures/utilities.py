"""Increasing utilities u of a payoff. The loss of a cost c is `-u(-c)`."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.polyline import Polyline

__all__ = ["Exponential", "Interpolated", "Linear", "Log", "PiecewiseLinear", "Power", "Utility"]


class Utility(Frozen, ABC):
    """Calling it gives u, which is minus infinity outside its domain."""

    needs_positive_payoff: ClassVar[bool] = False
    is_concave: ClassVar[bool] = True

    @abstractmethod
    def _value(self, payoff: np.ndarray) -> np.ndarray:
        """u inside its domain."""

    @abstractmethod
    def slope(self, payoff: np.ndarray) -> np.ndarray:
        """A supergradient."""

    @abstractmethod
    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        """Upper bounds on `-k u(-cost / k)`, which is the loss for k = 1, and otherwise its perspective."""

    def __call__(self, payoff: ArrayLike) -> Any:
        payoff = np.asarray(payoff, dtype=float)
        with np.errstate(all="ignore"):
            values = self._value(payoff)
        return (np.where(payoff < 0, -np.inf, values) if self.needs_positive_payoff else values)[()]


class PiecewiseLinear(Utility):
    """The least of the lines `slopes[k] * x + intercepts[k]`."""

    _shown: ClassVar[tuple[str, ...]] = ("slopes", "intercepts")
    slopes: np.ndarray
    intercepts: np.ndarray

    def __init__(self, slopes: Numbers, intercepts: Numbers) -> None:
        (slopes, intercepts), _ = tables.aligned(
            {"slopes": tables.vector(slopes, "slopes"), "intercepts": tables.vector(intercepts, "intercepts")}
        )
        if slopes.min() < 0 or not slopes.any():
            raise DataError(
                f"A utility increases, so its slopes are at least 0 and not all 0, unlike {slopes.tolist()}."
            )
        self._set(slopes=slopes, intercepts=intercepts)

    @staticmethod
    def through(points: Numbers) -> Utility:
        """The straight lines through pairs (payoff, utility), continued at both ends. They need not be concave."""
        utility = Interpolated(points)
        line = utility.line
        if (np.diff(line.slopes) > 0).any():
            return utility
        return PiecewiseLinear(line.slopes, line.y[:-1] - line.slopes * line.x[:-1])

    def _lines(self, payoff: np.ndarray) -> np.ndarray:
        return np.multiply.outer(payoff, self.slopes) + self.intercepts

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        return self._lines(payoff).min(axis=-1)

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return self.slopes[self._lines(payoff).argmin(axis=-1)]

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        if len(self.slopes) == 1:
            return self.slopes[0] * cost - self.intercepts[0] * Affine.of(k)
        unit = cost.magnitude() * self.slopes.max()
        bound = program.variables(len(cost), "loss") * unit
        lines = [slope * cost - level * Affine.of(k) for slope, level in zip(self.slopes, self.intercepts, strict=True)]
        program.nonnegative(stack(bound - line for line in lines) / unit, "utility")
        return bound


class Interpolated(Utility):
    """What `PiecewiseLinear.through` gives for points that are not concave. It needs SOS2 constraints."""

    _shown = ("points",)
    is_concave = False
    points: np.ndarray
    line: Polyline

    def __init__(self, points: Numbers) -> None:
        table, _ = tables.samples(points, "points")
        if (
            table.shape[1] != 2
            or len(table) < 2
            or (np.diff(table[:, 0]) <= 0).any()
            or (np.diff(table[:, 1]) < 0).any()
        ):
            raise DataError("points must be pairs (payoff, utility), with rising payoffs and no falling utility.")
        self._set(points=table, line=Polyline(table[:, 0], table[:, 1]).pruned())

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        inside = np.clip(payoff, self.line.x[0], self.line.x[-1])
        return self.line(inside) + self.slope(payoff) * (payoff - inside)

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return self.line.slope(payoff)

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        raise UnsupportedError("A utility that is not concave serves only RDU, on Scenarios or around them.")


class Linear(PiecewiseLinear):
    """`x`."""

    _shown = ()

    def __init__(self) -> None:
        super().__init__([1], [0])


class Exponential(Utility):
    """`1 - exp(-x / scale)`."""

    _shown = ("scale",)
    scale: float

    def __init__(self, scale: float) -> None:
        self._set(scale=number(scale, "scale", above=0))

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        return -np.expm1(-payoff / self.scale)

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return np.exp(-payoff / self.scale) / self.scale

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        bound = program.variables(len(cost), "loss")
        program.exponential(cost / self.scale, k, bound, "utility")
        return bound - k


class Log(Utility):
    """`log x`. It keeps every payoff positive."""

    needs_positive_payoff = True

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        return np.log(payoff)

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return 1 / payoff

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        unit, bound = cost.magnitude(), program.variables(len(cost), "loss")
        program.exponential(-bound, k, -cost / unit, "utility")
        return bound - np.log(unit) * Affine.of(k)


class Power(Utility):
    """`x^gamma`, with `0 < gamma <= 1`. It keeps every payoff at 0 or above."""

    _shown = ("gamma",)
    needs_positive_payoff = True
    gamma: float

    def __init__(self, gamma: float) -> None:
        self._set(gamma=number(gamma, "gamma", above=0, at_most=1, hint="The utility is x**gamma."))

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        return payoff**self.gamma

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return self.gamma * payoff ** (self.gamma - 1)

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        unit, bound = cost.magnitude(), program.variables(len(cost), "gain")
        program.power(-cost / unit, k, bound, self.gamma, "utility")
        return bound * -(unit**self.gamma)
