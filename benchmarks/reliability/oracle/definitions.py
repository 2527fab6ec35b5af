"""A component's risk at one decision, from its definition: by sorting, closed forms and primal worst cases."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr

from benchmarks.reliability.oracle import formulas, primal
from benchmarks.reliability.spec import (
    EXPONENTIAL_SCALE,
    LINES,
    Ambiguity,
    Component,
    Gaussian,
    Independent,
    Measure,
    Moments,
    Scenarios,
    Wasserstein,
)
from benchmarks.reliability.tolerances import PROBABILITY

_OUT_OF_REACH = 1e5  # a CREM beyond this counts as infinite
ROUNDING = 1e-8  # the accuracy of a primal worst case
_MEAN = Measure("Expectation")


def lines_at(component: Component, x: np.ndarray) -> np.ndarray:
    """The cost at x is the largest `line @ [z, 1]`."""
    return component.pieces @ np.append(x, 1)


def risk(component: Component, x: np.ndarray, slack: float = ROUNDING) -> float:
    """A CREM or PEM can jump to infinity where the target is just missed, so its condition may fail by `slack`."""
    known, measure, lines = component.ambiguity, component.measure, lines_at(component, x)
    if len(lines) == 1 and (form := formulas.mean_and_deviation(known, measure)) is not None:
        return float(lines[0, :-1] @ form[0] + lines[0, -1] + np.linalg.norm(lines[0, :-1] @ form[1]))
    if isinstance(known, Independent):
        return _independent(known, measure, lines[0, :-1]) + lines[0, :-1] @ known.mean + lines[0, -1]
    if isinstance(known, Scenarios):
        return _on_scenarios(known, measure, _outcomes(known.samples, lines).max(axis=1), slack)
    if measure.kind in ("CREM", "PEM"):
        return _target(known, measure, lines, slack)
    if measure.kind != "VaR":
        return primal.worst_expectation(known, _loss_lines(measure, lines, 1.0), measure)
    if isinstance(known, Wasserstein):
        return _transported_quantile(known, measure.alpha, lines)
    # On a moment set, the worst VaR of one row is its worst CVaR.
    return primal.worst_expectation(known, lines, Measure("CVaR", measure.alpha))


def holds(component: Component, x: np.ndarray, slack: float) -> bool:
    """Whether the risk is at most its limit plus `slack`."""
    known, alpha, level = component.ambiguity, component.measure.alpha, component.limit + slack
    if component.measure.kind != "VaR" or isinstance(known, Scenarios | Independent):
        return risk(component, x, slack) <= level
    lines = lines_at(component, x)
    if len(lines) == 1 and isinstance(known, Gaussian | Moments):
        return risk(component, x) <= level
    lines[:, -1] -= level
    if isinstance(known, Gaussian):  # the union bound, since only Bonferroni's method is drawn for joint rows
        deviations = np.maximum(np.linalg.norm(lines[:, :-1] @ known.root, axis=1), 1e-100)
        return ndtr(_outcomes(known.mean, lines) / deviations).sum() <= alpha
    return primal.worst_violation(known, lines) <= alpha + PROBABILITY


def is_closed_form(component: Component) -> bool:
    """Whether `risk` needs no conic solve."""
    known, measure = component.ambiguity, component.measure
    if isinstance(known, Scenarios):
        return known.divergence is None or measure.kind in ("VaR", "PEM") or measure.shape in formulas.INVERSE_S
    if isinstance(known, Moments) and len(component.pieces) == 1:
        return measure.kind in ("VaR", "CVaR") or _is_ratio(known, measure)
    return isinstance(known, Gaussian | Independent)


def _outcomes(samples: np.ndarray, lines: np.ndarray) -> np.ndarray:
    return samples @ lines[:, :-1].T + lines[:, -1]


def _loss_lines(measure: Measure, lines: np.ndarray, k: float) -> np.ndarray:
    """The pieces of `-k U(-cost / k)`."""
    last = np.eye(lines.shape[1])[-1]
    return np.concatenate([a * lines - b * k * last for a, b in zip(*LINES[measure.utility], strict=True)])


def _losses(measure: Measure, costs: np.ndarray, k: float = 1.0) -> np.ndarray:
    if measure.utility == "exponential":
        return k * np.expm1(np.minimum(costs / (k * EXPONENTIAL_SCALE), 200))
    return np.max([a * costs - b * k for a, b in zip(*LINES[measure.utility], strict=True)], axis=0)


def least_root(excess: Callable[[float], float]) -> float:
    """The least k >= 0 with `excess(k) <= 0`, for a function that changes its sign at most once."""
    low, high = ROUNDING, 1.0
    if excess(low) <= 0:
        return 0.0
    while excess(high) > 0:
        if high > _OUT_OF_REACH:
            return math.inf
        low, high = high, 10 * high
    return brentq(excess, low, high, xtol=ROUNDING, rtol=ROUNDING)


def _is_ratio(known: Ambiguity, measure: Measure) -> bool:
    default = (measure.kind, measure.utility) == ("CREM", "capped") or measure.shape == "Reciprocal"
    return default and isinstance(known, Moments) and not known.gamma1


def _target(known: Ambiguity, measure: Measure, lines: np.ndarray, slack: float) -> float:
    if len(lines) == 1 and _is_ratio(known, measure):
        mean, variance = -_outcomes(known.mean, lines)[0], known.gamma2 * np.sum((lines[0, :-1] @ known.root) ** 2)
        return max(variance / (4 * (mean + slack)) - slack, 0) if mean + slack > 0 else math.inf
    return least_root(lambda k: primal.worst_expectation(known, _loss_lines(measure, lines, k)) - slack)


def _on_scenarios(known: Scenarios, measure: Measure, costs: np.ndarray, slack: float) -> float:
    order, p = np.argsort(-costs), known.probabilities
    if measure.kind == "VaR":
        return costs[order[np.sum(formulas.worst_tails(known, order) <= measure.alpha)]]
    if measure.kind == "EVaR":
        top = costs.max()
        return top + entropic(lambda tau: math.log(p @ np.exp((costs - top) / tau)), measure.alpha)
    if measure.kind == "PEM":
        room = formulas.envelope_inverse(measure, np.append(formulas.worst_tails(known, order), 1))
        missed = costs[order] > slack
        return math.inf if (room[missed] <= 0).any() else (costs[order][missed] / room[missed]).max(initial=0)
    if measure.kind == "CREM" and measure.shape:
        return _under_envelope(measure, costs[order], p[order])
    if measure.kind == "CREM":
        return least_root(lambda k: _ranked(known, _MEAN, np.minimum(_losses(measure, costs, k), 1e3)) - slack)
    return _ranked(known, measure, _losses(measure, costs))


def _under_envelope(measure: Measure, costs: np.ndarray, p: np.ndarray) -> float:
    """The largest ratio of a tail's mean cost to the theta at which the envelope allows that tail."""
    if costs @ p > 0:
        return math.inf
    tails, sums = np.append(0, np.cumsum(p)), np.append(0, np.cumsum(costs * p))
    grid = np.union1d(tails[1:-1], np.linspace(0, 1, 20_000)[1:-1])
    return max(0, (np.interp(grid, tails, sums) / grid / formulas.envelope_inverse(measure, grid)).max())


def _ranked(known: Scenarios, measure: Measure, losses: np.ndarray) -> float:
    margin = measure.margin * np.ptp(losses)
    if known.divergence is not None and measure.shape not in formulas.INVERSE_S:
        return primal.worst_ranked(known, measure, losses) + margin
    order = np.argsort(-losses)
    weights = formulas.distorted(measure, formulas.worst_tails(known, order))
    return losses.min() - np.diff(losses[order]) @ weights + margin


def entropic(log_mean: Callable[[float], float], alpha: float) -> float:
    """The least `tau (log_mean(tau) - log alpha)`."""

    def value(log_tau: float) -> float:
        return math.exp(log_tau) * (log_mean(math.exp(log_tau)) - math.log(alpha))

    return minimize_scalar(value, bounds=(-22, 12), method="bounded", options={"xatol": 1e-7}).fun


def _independent(known: Independent, measure: Measure, slopes: np.ndarray) -> float:
    """The risk of `slopes @ z` above its mean. A VaR is replaced by Chernoff's bound, as in the library."""
    if measure.kind in ("budget", "adaptive_budget"):
        sizes = np.sort(np.abs(slopes) * np.maximum(known.below, known.above))[::-1]
        count = len(sizes) if measure.kind == "budget" else np.count_nonzero(sizes)
        return sizes @ np.clip(formulas.omega(measure.alpha) * math.sqrt(count) - np.arange(len(sizes)), 0, 1)

    def log_mean(kind: str, s: float, below: float, above: float) -> float:
        if kind == "normal":
            return (s * above) ** 2 / 2
        if kind == "uniform":
            t = abs(s) * above
            return t + math.log(-math.expm1(-2 * t) / (2 * t)) if t > 1e-4 else t * t / 6
        # The worst bounded entry sits at its two ends.
        return np.logaddexp(math.log(above) - s * below, math.log(below) + s * above) - math.log(below + above)

    entries = [entry for entry in zip(known.kinds, slopes, known.below, known.above, strict=True) if entry[1]]
    return entropic(lambda tau: sum(log_mean(kind, a / tau, *ends) for kind, a, *ends in entries), measure.alpha)


def _transported_quantile(known: Wasserstein, alpha: float, lines: np.ndarray) -> float:
    """The level to which the radius just moves the nearest share alpha of the samples, without a support."""
    values, size = _outcomes(known.samples, lines), len(known.samples)
    steepness = np.maximum(np.linalg.norm(lines[:, :-1], known.dual_norm, axis=1), 1e-12)
    shares = np.clip(alpha * size - np.arange(size), 0, 1) / size

    def spare(level: float) -> float:
        return known.radius - shares @ np.sort(np.maximum((level - values) / steepness, 0).min(axis=1))

    return brentq(spare, values.min() - 1, values.max() + 1 + known.radius * steepness.max() / alpha, xtol=1e-12)
