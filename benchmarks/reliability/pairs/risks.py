"""A component's true risk at one decision."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from benchmarks.reliability.oracle.definitions import entropic, least_root, lines_at
from benchmarks.reliability.oracle.formulas import nominal_alpha, worst_probability
from benchmarks.reliability.pairs import banded, finite, laws, weighted
from benchmarks.reliability.spec import (
    Ambiguity,
    Component,
    Gaussian,
    Laws,
    Marginals,
    Measure,
    Mixture,
    Moments,
    Polytope,
    Scenarios,
    Wasserstein,
)

MEAN = Measure("Expectation")
_GRID = (1001, 7001, 20001)
_ROUNDING = 1e-8  # of a conic solve


def risk(part: Component, x: np.ndarray, level: int = 2) -> float:
    known, measure, lines = part.ambiguity, part.measure, lines_at(part, x)
    if is_infinite(known, measure, lines):
        return math.inf
    if laws.is_known(known):
        ball = getattr(known, "divergence", None)
        if measure.kind != "VaR":
            return weighted.risk(measure, *laws.outcomes(known, lines, level), ball)
        above, alpha = laws.exceedance(known, lines, level), nominal_alpha(ball, measure.alpha)
        return _root(lambda t: above(t) - alpha)
    if finite.is_finite(known):
        costs = laws.costs_at(finite.members(known)[0], lines)
        return _on_points(known, measure, costs**2 if part.squared else costs)
    if isinstance(known, Wasserstein) and known.order == math.inf:
        return weighted.risk(measure, _moved(known, lines), np.full(len(known.samples), 1 / len(known.samples)))
    if measure.kind == "VaR":
        return _root(lambda t: known.radius**known.order - _price_of_failing(known, lines, t, measure.alpha))
    if measure.kind == "EVaR" and getattr(known, "order", 1) == 2:
        return _entropic_on_a_grid(known, measure.alpha, lines, level)
    if measure.kind == "EVaR":
        return finite.worst(known, measure, laws.costs_at(finite.members(known)[0], lines))
    if measure.kind == "CREM":
        last = np.eye(lines.shape[1])[-1]
        return least_root(lambda k: banded.worst(known, MEAN, np.vstack([lines, -k * last]), 0) - _ROUNDING)
    return banded.worst(known, measure, lines, level)


def violation(part: Component, x: np.ndarray, slack: float = 0.0, level: int = 2) -> float:
    """The worst probability that the cost is above its limit plus `slack`, on or around a known distribution."""
    nominal = laws.exceedance(part.ambiguity, lines_at(part, x), level)(part.limit + slack)
    return worst_probability(getattr(part.ambiguity, "divergence", None), nominal)


def is_infinite(known: Ambiguity, measure: Measure, lines: np.ndarray) -> bool:
    """By the heaviest tail that the set allows, in a direction in which the cost rises."""
    if measure.terms:
        return any(is_infinite(known, term, lines) for _, term in measure.terms)
    if measure.kind == "VaR" or not lines[:, :-1].any():
        return False
    exponential = measure.kind == "EVaR" or measure.utility == "exponential"
    steep = measure.shape in ("ProportionalHazard", "Wang")
    beyond_squares = exponential or (measure.shape == "ProportionalHazard" and measure.parameter <= 0.5)
    match known:
        case Mixture():
            return any(is_infinite(part, measure, lines) for part in known.parts)
        case Moments() | Polytope() | Marginals():
            return beyond_squares
        case Wasserstein(box=None):
            return {1: exponential or steep, 2: beyond_squares, math.inf: False}[known.order]
        case Gaussian() if known.divergence:  # a chi-squared ball can put a fixed probability anywhere
            return known.divergence.name == "ChiSquared" or (known.divergence.name == "KL" and exponential)
        case Laws():
            pairs = zip(known.entries, lines[:, :-1].T, strict=True)
            return exponential and any({"t": a.any(), "lognorm": a.max() > 0}.get(law.name) for law, a in pairs)
    return False


def _root(falling: Callable[[float], float]) -> float:
    return brentq(falling, -100, 100, xtol=1e-9, maxiter=500)


def _on_points(known: Ambiguity, measure: Measure, costs: np.ndarray) -> float:
    if isinstance(known, Scenarios) and known.divergence is None:
        return weighted.risk(measure, costs, known.probabilities)
    if measure.kind == "CREM":
        return least_root(lambda k: finite.worst(known, MEAN, np.maximum(costs, -k)) - _ROUNDING)
    if measure.kind == "VaR":
        return next(t for t in np.sort(costs)[::-1] if finite.worst(known, MEAN, 1.0 * (costs >= t)) > measure.alpha)
    return finite.worst(known, measure, costs)


def _moved(known: Wasserstein, lines: np.ndarray) -> np.ndarray:
    """The largest cost within the radius of each sample. With a support, the norm is the largest entry."""
    if known.box is None:
        gains = known.radius * np.linalg.norm(lines[:, :-1], known.dual_norm, axis=1)
        return laws.costs_at(known.samples, np.column_stack([lines[:, :-1], lines[:, -1] + gains]))
    ends = np.clip(known.samples[:, None] + known.radius * np.sign(lines[:, :-1]), *known.box)
    return ((ends * lines[:, :-1]).sum(axis=2) + lines[:, -1]).max(axis=1)


def _entropic_on_a_grid(known: Wasserstein, alpha: float, lines: np.ndarray, level: int) -> float:
    """For one bounded entry at order 2. At a price for the squared distance, each sample moves to its best point."""
    points = np.vstack([np.linspace(*known.box, _GRID[level]), known.samples])
    costs, spare = laws.costs_at(points, lines), known.radius**2 - (points.T - known.samples) ** 2

    def log_mean(tau: float) -> float:
        values = np.exp((costs - costs.max()) / tau)
        found = minimize_scalar(lambda s: (values + math.exp(s) * spare).max(axis=1).mean(), bounds=(-25, 8))
        return math.log(found.fun)

    return costs.max() + entropic(log_mean, alpha)


def _price_of_failing(known: Wasserstein, lines: np.ndarray, t: float, alpha: float) -> float:
    """What it takes to move the nearest share alpha of the samples to a cost of t, without a support."""
    size, values = len(known.samples), known.samples @ lines[:, :-1].T + lines[:, -1]
    steepness = np.maximum(np.linalg.norm(lines[:, :-1], known.dual_norm, axis=1), 1e-12)
    distances = np.sort(np.maximum((t - values) / steepness, 0).min(axis=1))
    return np.clip(alpha * size - np.arange(size), 0, 1) @ distances**known.order / size
