"""Polylines below and above a concave distortion, and below and above the exponential function."""

import math

import numpy as np

from pyomo_dro.measures.distortions import Distortion, PiecewiseLinear
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.slope_norms import slope_norm, squared_slopes

_NEAR_ONE = 1 - 1e-9  # a distortion may have no slope at 1 itself
_GRADE = 4  # the ratio of neighbouring knots next to 0
_LEAST_MATCHED = 1e-4  # A solver does not resolve a narrower first band.


def chords(distortion: Distortion, knots: np.ndarray) -> Polyline:
    return Polyline(knots, distortion(knots)).concave_hull()


def tangents(distortion: Distortion, knots: np.ndarray, first: float = math.inf) -> Polyline:
    """They start above 0, unless the `first` is a line through 0 of this slope."""
    if isinstance(distortion, PiecewiseLinear):
        return distortion.line
    points = np.clip(knots, knots[1] / 4, _NEAR_ONE)
    slopes = distortion.slope(points)
    levels = distortion(points) - slopes * points
    if math.isfinite(first):
        slopes[0], levels[0] = first, 0.0
    return Polyline.below_lines(np.append(slopes, 0), np.append(levels, 1))


def bracket(distortion: Distortion, error: float, is_graded: bool = False) -> tuple[Polyline, Polyline]:
    """Chords and tangents within `error` of h. Where h is vertical at 0, the tangents start above it.

    If `is_graded`, the first chord's slope is nearly h'(0) too. That counts where a little probability can move far.
    """
    knots, first = distortion.chords(error).x, slope_norm(distortion, math.inf)
    while is_graded and math.isfinite(first) and first - distortion(knots[1]) / knots[1] > _GRADE * error:
        knots = np.insert(knots, 1, knots[1] / _GRADE)
    return chords(distortion, knots), tangents(distortion, knots, first)


def matched_bracket(distortion: Distortion, error: float) -> tuple[Polyline, Polyline]:
    """Chords and tangents for an h that is vertical at 0, on a set that limits only second moments.

    There a band's error is its width times the square of its change in slope, which the knots even out. Up to the
    first knot, both get one piece that matches the integrals of h' and of its square. That makes no bound.
    """
    end = max(error, _LEAST_MATCHED)
    grid = np.append(np.geomspace(end, 0.1, 2000)[:-1], np.linspace(0.1, _NEAR_ONE, 2000))
    shares = np.append(0, np.cumsum(np.cbrt(np.diff(distortion.slope(grid)) ** 2 * np.diff(grid))))
    count = math.ceil(shares[-1] ** 1.5 / math.sqrt(8 * error)) + 1
    knots = np.concatenate([[0], np.interp(np.linspace(0, shares[-1], count + 1), shares, grid)[:-1], [1]])
    height, slope = float(distortion(end)), float(distortion.slope(knots[1:2])[0])
    excess = height - slope * end
    squares = squared_slopes(distortion, end) - 2 * slope * height + slope**2 * end
    width, first = excess**2 / squares, slope + squares / excess
    below = Polyline(np.insert(knots, 1, width), np.insert(distortion(knots), 1, first * width))
    return below.concave_hull(), tangents(distortion, knots, first)


def exponential_nodes(step: float, last: float) -> np.ndarray:
    """Points up to `last`, this far apart from 0 on. Below 0 the function is small, and they spread out."""
    roots = np.arange(1 - step / 2, step / 4, -step / 2)[::-1]
    nodes = np.append(2 * np.log(roots), np.arange(0, last, step))
    return np.append(nodes[nodes < last - step / 4], last)


def exponential_lines(nodes: np.ndarray, above: bool) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and intercepts of lines whose largest lies below exp, or above it up to the last node."""
    values = np.exp(nodes)
    slopes = values[:-1] * np.expm1(np.diff(nodes)) / np.diff(nodes) if above else values
    return np.append(0, slopes), np.append(values[0] * above, values[: len(slopes)] - slopes * nodes[: len(slopes)])
