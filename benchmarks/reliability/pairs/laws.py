"""The cost under a known distribution: as many weighted outcomes, and as the probability of exceeding a level."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from benchmarks.reliability.spec import Ambiguity, Gaussian, Kernel, Law, Laws, Mixture, Scenarios

_LINE = ((2001, 10), (8001, 14), (32001, 20))  # the points of the trapezoidal rule, and their reach in deviations
_PLANE = ((10946, 6765, 7.5), (121393, 75025, 9), (514229, 317811, 11))  # Fibonacci lattices, and their reach
_WHITE = Laws((Law("norm"),) * 2)
_COUNTS = np.arange(150.0)


def is_known(known: Ambiguity) -> bool:
    """Whether it is a known distribution, or a ball around a normal one."""
    if isinstance(known, Mixture):
        fixed = isinstance(known.weights, Scenarios) and known.weights.divergence is None
        return fixed and all(map(is_known, known.parts))
    return isinstance(known, Gaussian | Kernel | Laws)


def one_form(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A direction, and the lines as functions of `direction @ z`, if they vary in no other."""
    _, sizes, directions = np.linalg.svd(lines[:, :-1])
    if len(sizes) > 1 and sizes[1] > 1e-12 * sizes[0]:
        return None
    direction = directions[0] * np.sign(directions[0, np.abs(directions[0]).argmax()])
    return direction, np.column_stack([lines[:, :-1] @ direction, lines[:, -1]])


def costs_at(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    return (lines[:, :-1] @ points.T + lines[:, -1:]).max(axis=0)


def outcomes(known: Ambiguity, lines: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Costs and their probabilities."""
    if isinstance(known, Mixture):
        costs, weights = zip(*(outcomes(part, lines, level) for part in known.parts), strict=True)
        return np.concatenate(costs), np.concatenate(list(map(np.multiply, weights, known.weights.probabilities)))
    if (found := _on_a_line(known, lines)) is not None:
        known, lines = found
    points, weights = _points(known, level)
    return costs_at(points, lines), weights


def exceedance(known: Ambiguity, lines: np.ndarray, level: int) -> Callable[[float], float]:
    """The probability that the cost is above a number."""
    if isinstance(known, Mixture):
        parts = [exceedance(part, lines, level) for part in known.parts]
        return lambda t: known.weights.probabilities @ [part(t) for part in parts]
    if (found := _on_a_line(known, lines)) is not None:
        return _outside(_cdf(found[0]), found[1][:, 0], found[1][:, 1:], np.ones(1))
    if (normals := _normals(known)) is None:
        return _given_one_entry(known, lines, level)
    slopes = lines[:, :-1] @ normals[1]
    white = [np.column_stack([slopes, lines[:, :-1] @ centre + lines[:, -1]]) for centre in normals[0]]
    parts = [_given_one_entry(_WHITE, own, level) for own in white]
    return lambda t: np.mean([part(t) for part in parts])


def _given_one_entry(known: Laws, lines: np.ndarray, level: int) -> Callable[[float], float]:
    """The mean, over the entry that matters less, of the probability given that entry."""
    inner = int(np.abs(lines[:, :-1]).sum(axis=0).argmax())
    points, weights = _points(_alone(known.entries[1 - inner]), level)
    intercepts = np.outer(lines[:, 1 - inner], points) + lines[:, -1:]
    return _outside(_cdf(_alone(known.entries[inner])), lines[:, inner], intercepts, weights)


def _outside(cdf: Callable, slopes: np.ndarray, intercepts: np.ndarray, weights: np.ndarray) -> Callable:
    """A convex cost is at most t on an interval. `intercepts` has a column for each weight."""
    rising, falling = slopes > 1e-12, slopes < -1e-12

    def probability(t: float) -> float:
        high = ((t - intercepts[rising]) / slopes[rising, None]).min(axis=0, initial=np.inf)
        low = ((t - intercepts[falling]) / slopes[falling, None]).max(axis=0, initial=-np.inf)
        inside = np.maximum(cdf(high) - cdf(np.nextafter(low, -np.inf)), 0)
        return 1 - weights @ (inside * (intercepts[~(rising | falling)] <= t).all(axis=0))

    return probability


@lru_cache(maxsize=8)
def _alone(law: Law) -> Laws:
    return Laws((law,))


@lru_cache(maxsize=8)
def frozen(law: Law) -> Any:
    return getattr(stats, law.name)(*law.shapes, loc=law.loc, **({} if law.scale == 1 else {"scale": law.scale}))


def _normals(known: Ambiguity) -> tuple[np.ndarray, np.ndarray] | None:
    """The centres and the covariance's root, of an even mixture of normal distributions."""
    if isinstance(known, Gaussian):
        return known.mean[None], known.root
    if isinstance(known, Kernel):
        return known.samples, np.diag(known.bandwidth)
    if all(law.name == "norm" for law in known.entries):
        return np.array([[law.loc for law in known.entries]]), np.diag([law.scale for law in known.entries])
    return None


def _on_a_line(known: Ambiguity, lines: np.ndarray) -> tuple[Kernel | Laws, np.ndarray] | None:
    if (normals := _normals(known)) is None:
        return (known, lines) if len(known.entries) == 1 else None
    if (found := one_form(lines)) is None:
        return None
    return Kernel(normals[0] @ found[0][:, None], np.linalg.norm(found[0] @ normals[1])[None]), found[1]


def _cdf(known: Kernel | Laws) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(known, Laws):
        return ndtr if known.entries[0] is _WHITE.entries[0] else frozen(known.entries[0]).cdf
    return lambda w: ndtr((w - known.samples) / known.bandwidth).mean(axis=0)


def _scores(dimension: int, level: int) -> tuple[np.ndarray, float]:
    """Evenly spread points between -1 and 1, and how many deviations that is to stand for."""
    if dimension == 1:
        return np.linspace(-1, 1, _LINE[level][0])[:, None], _LINE[level][1]
    count, step, reach = _PLANE[level]
    return 2 * (np.outer(np.arange(count), [1, step]) % count + 0.5) / count - 1, reach


@lru_cache(maxsize=12)
def _points(known: Ambiguity, level: int) -> tuple[np.ndarray, np.ndarray]:
    if (normals := _normals(known)) is not None:
        centres = np.linalg.solve(normals[1], normals[0].T).T
        scores, reach = _scores(centres.shape[1], level)
        white = (centres.max(axis=0) + centres.min(axis=0)) / 2 + scores * (np.ptp(centres, axis=0) / 2 + reach)
        points, weights = white @ normals[1].T, sum(np.exp(-((white - c) ** 2).sum(axis=1) / 2) for c in centres)
    elif known.entries[0].name == "poisson":
        points, weights = _COUNTS[:, None], frozen(known.entries[0]).pmf(_COUNTS)
    else:
        scores, reach = _scores(len(known.entries), level)
        points = np.column_stack([_quantiles(law, reach * s) for law, s in zip(known.entries, scores.T, strict=True)])
        weights = np.exp(-((reach * scores) ** 2).sum(axis=1) / 2)
    kept = (weights > 1e-100) & np.isfinite(points).all(axis=1)
    return points[kept], weights[kept] / weights[kept].sum()


def _quantiles(law: Law, scores: np.ndarray) -> np.ndarray:
    """At normal scores. SciPy's are slow, so they are interpolated."""
    knots = np.linspace(scores.min(), scores.max(), 2001)
    tails = ndtr(-np.abs(knots))
    values = np.where(knots < 0, frozen(law).ppf(tails), frozen(law).isf(tails))
    return np.sinh(CubicSpline(knots, np.arcsinh(values))(scores))
