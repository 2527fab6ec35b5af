"""Distortions given by points or by a function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures.distortions.base import Distortion
from pyomo_dro.measures.polyline import STRAIGHT, TABLE_ERROR, Polyline, tabulate, vectorised
from pyomo_dro.tolerances import ROUNDING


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
        return float(self.line.x[np.argmax(self.line.y >= self.line.y[-1] - ROUNDING)])

    def _adopt(self, line: Polyline) -> None:
        name = type(self).__name__
        if (line.x[0], line.x[-1]) != (0, 1) or abs(line.y[0]) > TABLE_ERROR or abs(line.y[-1] - 1) > TABLE_ERROR:
            ends = f"({line.x[0]:g}, {line.y[0]:g}) to ({line.x[-1]:g}, {line.y[-1]:g})"
            raise DataError(f"A distortion runs from (0, 0) to (1, 1), but this {name} runs from {ends}.")
        if (drops := np.maximum.accumulate(line.y) - line.y).max() > TABLE_ERROR:
            raise DataError(
                f"A distortion never decreases, but this {name} does near p = {line.x[drops.argmax()]:.4g}."
            )
        if (line.bulges()[line.x[1:-1] > line.inflection()] > STRAIGHT).any():
            raise DataError(
                f"This {name} distortion is not concave, convex or inverse-S: its slope falls again after it has "
                f"risen at p = {line.inflection():.4g}. Give it one of these shapes."
            )
        self._set(line=line)


class PiecewiseLinear(TabulatedDistortion):
    """The straight lines through `points`, which are pairs (p, h(p)) from (0, 0) to (1, 1)."""

    _shown: ClassVar[tuple[str, ...]] = ("points",)
    points: np.ndarray

    def __init__(self, points: Numbers) -> None:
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
