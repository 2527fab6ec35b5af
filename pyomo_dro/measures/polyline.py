"""Piecewise-linear functions, and approximation by them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pyomo_dro.errors import DataError, SizeLimitError
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

Function = Callable[[Any], Any]
TABLE_ERROR = 1e-9  # A user's function is tabulated to this accuracy, which is finer than any solver's.
_MOST_CHORDS = 5000
STRAIGHT = 1e-13  # A point this close to the line between its neighbours is on it, but for rounding.
_NARROWEST_PIECE = 1e-15  # Relative to its place: float64 cannot halve a narrower piece.
_NARROWEST_AT_ZERO = 1e-200  # The same next to 0, where halving would otherwise go on until underflow.
_LEAST_SAG = 1e-30  # Relative to the error. It keeps the logarithm finite where the function is straight.
_SHORTEST_CHORD = 1e-250  # The search for a chord from 0 starts here, since h may be vertical there.
_LENGTH_ACCURACY = 1e-7  # The error allowed in the logarithm of a chord's length.
_LENGTH_MARGIN = 2e-7  # Each chord is shortened by twice that, so that it stays within the error.


class Polyline(Frozen):
    """The straight lines through the points (x, y), with increasing x."""

    _shown = ("x", "y")
    x: np.ndarray
    y: np.ndarray

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        self._set(x=np.array(x, dtype=float), y=np.array(y, dtype=float))

    def __len__(self) -> int:
        return len(self.x) - 1

    def __call__(self, p: float | np.ndarray) -> Any:
        return np.interp(p, self.x, self.y)

    @property
    def slopes(self) -> np.ndarray:
        return self._slopes

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.diff(self.y) / np.diff(self.x)

    def slope(self, p: float | np.ndarray) -> Any:
        return self.slopes[np.searchsorted(self.x[1:-1], p, side="right")]

    def bulges(self) -> np.ndarray:
        """How far each inner point lies above the line between its neighbours."""
        left, right = np.diff(self.x)[:-1], np.diff(self.x)[1:]
        return self.y[1:-1] - (self.y[:-2] * (right / (left + right)) + self.y[2:] * (left / (left + right)))

    @property
    def is_concave(self) -> bool:
        return bool((self.bulges() >= -STRAIGHT).all())

    def inflection(self) -> float:
        """Where the slope is least, which is the end if it never rises."""
        if self.is_concave:
            return float(self.x[-1])
        bulges = self.bulges()
        dent = int(np.argmax(bulges < -STRAIGHT))
        bulge = int(np.flatnonzero(bulges[:dent] > STRAIGHT).max(initial=-1))
        return float(self.x[bulge + 1 + np.argmin(self.slopes[bulge + 1 : dent + 1])])

    def simplified(self, error: float, side: int) -> "Polyline":
        """A rising polyline of few pieces, within twice `error` above (side 1) or below (side -1) this rising one.

        It has the same ends. The corners are Douglas and Peucker's, moved as far as their two pieces need.
        """
        last = len(self)
        kept = np.unique([0, min(1, last), last - 1, last])
        while True:
            misses = self.y - np.interp(self.x, self.x[kept], self.y[kept])
            worst = np.maximum.reduceat(np.abs(misses), kept[:-1])
            wide = np.flatnonzero(worst > error)
            if not len(wide):
                break
            kept = np.union1d(kept, [kept[k] + np.abs(misses[kept[k] : kept[k + 1]]).argmax() for k in wide])
        needed = np.maximum(np.maximum.reduceat(side * misses, kept[:-1]), 0)
        y = self.y[kept] + side * np.maximum(np.append(needed, 0), np.append(0, needed))
        y = np.maximum.accumulate(y) if side > 0 else np.minimum.accumulate(y[::-1])[::-1]
        return Polyline(self.x[kept], np.clip(y, self.y[0], self.y[-1])).pruned()

    def concave_hull(self) -> "Polyline":
        """Without the points that lie on or, by rounding, below the line between their neighbours."""
        line = self
        while (dents := np.flatnonzero(np.diff(line.slopes) >= 0) + 1).size:
            line = Polyline(np.delete(line.x, dents), np.delete(line.y, dents))
        return line

    @staticmethod
    def below_lines(slopes: np.ndarray, intercepts: np.ndarray) -> "Polyline":
        """The least of the lines on [0, 1]. Their slopes must fall, and each must be the least somewhere."""
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = -np.diff(intercepts) / np.diff(slopes)
        x = np.unique([0, *crossings[(crossings > 0) & (crossings < 1)], 1])
        return Polyline(x, (np.outer(x, slopes) + intercepts).min(axis=1)).concave_hull()

    def pruned(self) -> "Polyline":
        """The same function without the points at which it runs straight on."""
        slopes = self.slopes
        kept = np.concatenate([[True], np.abs(np.diff(slopes)) > ACCUMULATED_ROUNDING * np.abs(slopes[1:]), [True]])
        return Polyline(self.x[kept], self.y[kept])


def vectorised(function: Function, p: np.ndarray, subject: str) -> np.ndarray:
    """A user's function at each point, whether or not it takes arrays."""
    if not callable(function):
        raise DataError(f"{subject} must be a function, not {function!r}.")
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(p), dtype=float).reshape(p.shape)
        except (TypeError, ValueError):
            try:
                values = np.array([function(point) for point in p.ravel().tolist()], dtype=float).reshape(p.shape)
            except (ArithmeticError, TypeError, ValueError) as error:
                raise DataError(f"{subject} failed ({error}). It must have a value at both ends too.") from None
    if not np.isfinite(values).all():
        raise DataError(f"{subject} has no finite value at {p[~np.isfinite(values)].flat[0]:g}. Give it one.")
    return values


def tabulate(function: Function) -> Polyline:
    """A continuous function on [0, 1], with each piece halved until it fits."""
    x = np.linspace(0, 1, 257)
    points, values = [x], [function(x)]
    left, right, low, high = x[:-1], x[1:], values[0][:-1], values[0][1:]
    while len(left):
        middle = (left + right) / 2
        value = function(middle)
        misfit = np.abs(value - (low + high) / 2)
        narrow = right - left < np.maximum(_NARROWEST_PIECE * right, _NARROWEST_AT_ZERO)
        if (misfit[narrow] > 0.02).any() or len(left) > 10**6:
            raise DataError(
                f"The function jumps or is too rough near {middle[misfit.argmax()]:.4g}. Make it continuous."
            )
        split = (misfit > TABLE_ERROR / 2) & ~narrow
        points.append(middle[split])
        values.append(value[split])
        left, right = np.append(left[split], middle[split]), np.append(middle[split], right[split])
        low, high = np.append(low[split], value[split]), np.append(value[split], high[split])
    order = np.argsort(np.concatenate(points))
    return Polyline(np.concatenate(points)[order], np.concatenate(values)[order]).pruned()


def fewest_chords(function: Function, slope: Function, start: float, end: float, error: float) -> Polyline:
    """Chords of a concave function, each as long as it can be while it stays within `error`."""

    def sag(left: float, right: float) -> float:
        """The largest distance to the chord, where the tangent is parallel to it. The grid narrows in on that."""
        height = function(left)
        rise = (function(right) - height) / (right - left)
        low, high = left, right
        for _ in range(3):
            grid = np.linspace(low, high, 130)
            place = int(np.count_nonzero(slope(grid[1:-1]) > rise))
            low, high = grid[place], grid[place + 1]
        return float(max(function(p) - height - rise * (p - left) for p in (low, high)))

    def surplus(log_length: float) -> float:
        """In logarithms it is nearly linear, so the root takes few steps."""
        return np.log(max(sag(points[-1], min(points[-1] + np.exp(log_length), end)) / error, _LEAST_SAG))

    points = [start]
    with np.errstate(all="ignore"):
        while sag(points[-1], end) > error:
            if len(points) > _MOST_CHORDS:
                raise SizeLimitError(f"An error of {error:g} takes over {_MOST_CHORDS} pieces. Allow a larger one.")
            shortest = np.log(max(points[-1] * _NARROWEST_PIECE, _SHORTEST_CHORD))
            if (
                len(points) > 1
                and (near := (points[-1] - points[-2]) / 2) < end - points[-1]
                and surplus(np.log(near)) < 0
            ):
                shortest = np.log(near)
            length = (
                shortest
                if surplus(shortest) > 0
                else brentq(surplus, shortest, np.log(end - points[-1]), xtol=_LENGTH_ACCURACY)
            )
            if (point := points[-1] + np.exp(length - _LENGTH_MARGIN)) >= end:
                break
            points.append(point)
    x = np.append(points, end)
    return Polyline(x, function(x))
