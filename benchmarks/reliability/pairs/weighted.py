"""Measures of weighted outcomes, and their worst cases in a ball where the outcomes are too many for a program."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.definitions import entropic, least_root
from benchmarks.reliability.oracle.formulas import distorted
from benchmarks.reliability.spec import EXPONENTIAL_SCALE, Divergence, Measure

_GAP = 1e-8
_CELLS = 4000  # more outcomes than this are merged before a ball's worst case is sought


def slope(measure: Measure, p: np.ndarray) -> np.ndarray:
    """The derivative of a distortion, or of a sum of them."""
    r = measure.parameter
    return {
        "Expectation": lambda: np.ones_like(p),
        "CVaR": lambda: (p < measure.alpha) / measure.alpha,
        "Sum": lambda: sum(weight * slope(term, p) for weight, term in measure.terms),
        "Gini": lambda: 1 + r - 2 * r * p,
        "DualPower": lambda: r * np.maximum(1 - p, 0) ** (r - 1),
        "ProportionalHazard": lambda: r * p ** (r - 1),
        "Wang": lambda: np.exp(-r * ndtri(p) - r * r / 2),
    }[measure.shape or measure.kind]()


def risk(measure: Measure, costs: np.ndarray, p: np.ndarray, ball: Divergence | None = None) -> float:
    if measure.kind == "Sum" and ball is None:
        return sum(weight * risk(term, costs, p) for weight, term in measure.terms)
    if ball is not None:
        costs, p = _merged(costs, p)

    def mean(values: np.ndarray) -> float:
        return float(_tilted(values, p, ball) @ values)

    if measure.kind == "Expectation":
        return mean(costs)
    if measure.utility == "exponential":  # the index of Aumann and Serrano
        return least_root(lambda k: math.log(mean(np.exp(np.clip(costs / (k * EXPONENTIAL_SCALE), -300, 300)))))
    if measure.kind == "CREM":
        return least_root(lambda k: mean(np.maximum(costs, -k)) - 1e-12)
    if measure.kind == "EVaR":
        top = costs.max()
        return top + entropic(lambda tau: math.log(mean(np.exp((costs - top) / tau))), measure.alpha)
    order = np.argsort(-costs)
    costs, p = costs[order], p[order]
    if measure.kind == "VaR":
        return costs[np.sum(np.cumsum(p) <= measure.alpha)]
    if ball is None:
        return _ranked(measure, costs, p)
    if measure.kind == "RDU":
        return _ascent(measure, costs, p, ball)
    # A CVaR, perhaps beside the mean, in the form of Rockafellar and Uryasev.
    weights = {term.kind: (weight, term.alpha) for weight, term in measure.terms or [(1, measure)]}
    (share, alpha), rest = weights["CVaR"], weights.get("Expectation", [0])[0]
    return minimize_scalar(
        lambda t: share * t + mean(rest * costs + share / alpha * np.maximum(costs - t, 0)),
        bounds=(costs[-1], costs[0]),
        options={"xatol": 1e-8},
    ).fun


def _merged(costs: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean cost and probability. Finer grids keep more cells."""
    if len(p) <= _CELLS:
        return costs, p
    cells = (np.interp(costs, (costs.min(), costs.max()), (0, min(len(p), _CELLS + len(p) // 30)))).astype(int)
    mass, total = np.bincount(cells, p), np.bincount(cells, p * costs)
    return total[mass > 0] / mass[mass > 0], mass[mass > 0]


def _ranked(measure: Measure, costs: np.ndarray, p: np.ndarray) -> float:
    """For costs in falling order."""
    return float(np.diff(distorted(measure, np.cumsum(p)), prepend=0) @ costs)


def _tilted(values: np.ndarray, p: np.ndarray, ball: Divergence | None) -> np.ndarray:
    """The member with the largest mean. Its density is exponential in the value for KL, and else a ramp."""
    mean = p @ values if ball else 0.0
    if ball is None or (deviation := math.sqrt(p @ (values - mean) ** 2)) == 0:
        return p
    scores = (values - mean) / deviation

    def density(log_rate: float) -> np.ndarray:
        rate = math.exp(log_rate)
        own = np.exp(rate * (scores - scores.max())) if ball.name == "KL" else np.maximum(rate * scores + 1 - rate, 0)
        return own / (p @ own)

    def beyond(log_rate: float) -> float:
        own = density(log_rate)
        return p @ (own * np.log(np.maximum(own, 1e-300)) if ball.name == "KL" else (own - 1) ** 2) - ball.size

    # The ramp is 0 below the score 1 - 1 / rate, which has to stay below the largest.
    high = 5.0 if ball.name == "KL" or scores.max() >= 1 else -math.log(1 - scores.max() * (1 - 1e-9))
    if ball.name != "KL" and beyond(0.0) > 0:
        high = 0.0
    return p * density(high if beyond(high) <= 0 else brentq(beyond, -200, high, xtol=1e-10))


def _ascent(measure: Measure, costs: np.ndarray, p: np.ndarray, ball: Divergence) -> float:
    """Frank and Wolfe's method on the probabilities, which bounds its own gap."""
    q, steps = p, -np.diff(costs, append=costs[-1])
    for _ in range(300):
        gradient = np.cumsum((steps * slope(measure, np.cumsum(q)))[::-1])[::-1]
        way = _tilted(gradient, p, ball) - q
        if gradient @ way < _GAP:
            return _ranked(measure, costs, q)
        tails, moves = np.cumsum(q), np.cumsum(way)

        def rise(s: float, tails: np.ndarray = tails, moves: np.ndarray = moves) -> float:
            return (steps * moves) @ slope(measure, tails + s * moves)

        q = q + way * (1 if rise(1) >= 0 else brentq(rise, 0, 1, xtol=1e-3))
    raise Undecided("the ascent in a ball did not end")
