"""Weighted averages of distortions, each of the most special kind that its parts allow."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.measures.distortions.base import ConicDistortion, Distortion, SmoothDistortion
from pyomo_dro.measures.distortions.tabulated import PiecewiseLinear, TabulatedDistortion
from pyomo_dro.measures.polyline import Polyline, tabulate


def average(weights: Sequence[float], parts: Sequence[Distortion]) -> Distortion:
    """Raises a `DataError` if that is not concave, convex or inverse-S."""
    if all(part == parts[0] for part in parts):
        return parts[0]
    shares = np.array(weights) / sum(weights)
    if all(isinstance(part, PiecewiseLinear) for part in parts):
        x = _corners(parts)
        return PiecewiseLinear(np.column_stack([x, np.append(shares @ [part(x[:-1]) for part in parts], 1.0)]))
    is_concave = all(part.is_concave for part in parts)
    is_conic = is_concave and all(isinstance(part, ConicDistortion | PiecewiseLinear) for part in parts)
    if is_concave and all(isinstance(part, SmoothDistortion) or len(_corners([part])) == 2 for part in parts):
        return (ConicAverage if is_conic else SmoothAverage)(shares, parts)
    return (TabulatedConicAverage if is_conic else TabulatedAverage)(shares, parts)


def _corners(parts: Sequence[Distortion]) -> np.ndarray:
    lines = (part.line if isinstance(part, TabulatedDistortion) else tabulate(part) for part in parts)
    return reduce(np.union1d, (line.x for line in lines))


class Average(Distortion):
    _shown = ("shares", "parts")
    shares: np.ndarray
    parts: tuple[Distortion, ...]

    def __init__(self, shares: np.ndarray, parts: Sequence[Distortion]) -> None:
        self._set(shares=shares, parts=tuple(parts))

    def _value(self, p: np.ndarray) -> np.ndarray:
        return np.where(p == 1, 1.0, np.tensordot(self.shares, [part._value(p) for part in self.parts], 1))

    def slope(self, p: np.ndarray) -> np.ndarray:
        return np.tensordot(self.shares, [part.slope(p) for part in self.parts], 1)


class SmoothAverage(Average, SmoothDistortion):
    def bend(self, p: np.ndarray) -> np.ndarray:
        bends = [part.bend(p) if isinstance(part, SmoothDistortion) else np.zeros_like(p) for part in self.parts]
        return np.tensordot(self.shares, bends, 1)


class ConicAverage(SmoothAverage, ConicDistortion):
    def hypograph(self, program: Program, p: Affine) -> Affine:
        bounds = (share * below(part, program, p) for share, part in zip(self.shares, self.parts, strict=True))
        return sum(bounds, Affine.of(0.0))


class TabulatedAverage(Average, TabulatedDistortion):
    """One with corners, or one that is not concave. Its shape is read from a table."""

    def __init__(self, shares: np.ndarray, parts: Sequence[Distortion]) -> None:
        super().__init__(shares, parts)
        x = _corners(parts)
        self._adopt(Polyline(x, self(x)).pruned())


class TabulatedConicAverage(TabulatedAverage, ConicAverage):
    """Its `bend` leaves the corners out."""


def below(distortion: Distortion, program: Program, p: Affine) -> Affine:
    """Lower bounds on h(p), for a conic distortion or a concave piecewise-linear one."""
    if isinstance(distortion, ConicDistortion):
        return distortion.hypograph(program, p)
    assert isinstance(distortion, PiecewiseLinear)
    line, bound = distortion.line, program.variables(len(p))
    for x, y, slope in zip(line.x, line.y, line.slopes, strict=False):
        program.nonnegative(y + slope * (p - x) - bound)
    return bound
