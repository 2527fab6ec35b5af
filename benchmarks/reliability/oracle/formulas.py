"""Divergences, distortions and safety factors, from their textbook definitions."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from benchmarks.reliability.spec import Ambiguity, Divergence, Gaussian, Independent, Measure, Moments, Scenarios

PHI = {
    "KL": lambda t: t * math.log(t) - t + 1,
    "Burg": lambda t: t - 1 - math.log(t),
    "ChiSquared": lambda t: (t - 1) ** 2 / t,
    "ModifiedChiSquared": lambda t: (t - 1) ** 2,
    "Variation": lambda t: abs(t - 1),
    "Hellinger": lambda t: (math.sqrt(t) - 1) ** 2,
}
INVERSE_S = ("Prelec", "TverskyKahneman")
_TINY = 1e-13


def _beyond(divergence: Divergence, p: float, q: float) -> float:
    """How far outside the ball it is to give an event the probability q in place of p."""
    phi = PHI[divergence.name]
    return p * phi(q / p) + (1 - p) * phi((1 - q) / (1 - p)) - divergence.size


def worst_probability(divergence: Divergence | None, p: float) -> float:
    """The largest probability in the ball of an event that has the probability p at its centre."""
    if divergence is None or not _TINY < p < 1 - _TINY:
        return p
    if _beyond(divergence, p, 1 - _TINY) <= 0:
        return 1.0
    return brentq(lambda q: _beyond(divergence, p, q), p, 1 - _TINY, xtol=1e-14)


def nominal_alpha(divergence: Divergence | None, alpha: float) -> float:
    """The probability at the centre whose worst case is alpha."""
    return brentq(lambda p: _beyond(divergence, p, alpha), _TINY, alpha, xtol=1e-14) if divergence else alpha


def bands(measure: Measure) -> tuple[np.ndarray, np.ndarray] | None:
    """The widths and slopes of a piecewise-linear distortion, from the worst tail on."""
    if measure.kind == "Expectation":
        return np.ones(1), np.ones(1)
    if measure.kind != "CVaR" and measure.shape != "Kinked":
        return None
    height = 1.0 if measure.kind == "CVaR" else measure.parameter
    widths = np.array([measure.alpha, 1 - measure.alpha])
    return widths, np.array([height, 1 - height]) / widths


def distorted(measure: Measure, p: np.ndarray) -> np.ndarray:
    """The distortion at probabilities above 0, without its margin."""
    p, r = np.minimum(p, 1.0), measure.parameter
    if (found := bands(measure)) is not None:
        return np.interp(p, np.append(0, np.cumsum(found[0])), np.append(0, np.cumsum(found[0] * found[1])))
    with np.errstate(divide="ignore"):
        return {
            "Gini": lambda: (1 + r) * p - r * p**2,
            "DualPower": lambda: 1 - (1 - p) ** r,
            "ProportionalHazard": lambda: p**r,
            "Wang": lambda: ndtr(ndtri(p) + r),
            "MaxMinVar": lambda: (1 - (1 - p) ** r) ** (1 / r),
            "Lookback": lambda: p**r * (1 - r * np.log(p)),
            "Prelec": lambda: 1 - np.exp(-((-np.log(1 - p)) ** r)),
            "TverskyKahneman": lambda: p**r / (p**r + (1 - p) ** r) ** (1 / r),
        }[measure.shape]()


def worst_tails(known: Scenarios, order: np.ndarray) -> np.ndarray:
    """The worst probabilities of the first 1, 2, ... scenarios in this order, each by itself, short of all of them.

    In a variation ball one distribution attains them all: it moves mass from the last scenarios to the first.
    """
    return np.array([worst_probability(known.divergence, p) for p in np.cumsum(known.probabilities[order])[:-1]])


def envelope_inverse(measure: Measure, p: np.ndarray) -> np.ndarray:
    return {"Reciprocal": 1 / p - 1, "Exponential": -np.log(p)}[measure.shape]


def mean_and_deviation(known: Ambiguity, measure: Measure) -> tuple[np.ndarray, np.ndarray] | None:
    """(m, R) if the risk of `a @ z` is `a @ m + |a @ R|`."""
    alpha, kind = measure.alpha, measure.kind
    if isinstance(known, Moments) and kind in ("VaR", "CVaR"):
        first, second = known.gamma1, known.gamma2
        inside = math.sqrt(first) + math.sqrt((second - first) * (1 - alpha) / alpha)
        return known.mean, known.root * (inside if first <= alpha * second else math.sqrt(second / alpha))
    if isinstance(known, Independent) and kind == "ellipsoid":
        return known.mean, np.diag(np.maximum(known.below, known.above)) * omega(alpha) * (1 + measure.margin)
    if isinstance(known, Independent) and set(known.kinds) == {"normal"}:
        known = Gaussian(known.mean, np.diag(known.above))
    if not isinstance(known, Gaussian):
        return None
    factor = {
        "Expectation": lambda: 0.0,
        "VaR": lambda: -ndtri(nominal_alpha(known.divergence, alpha)),
        "CVaR": lambda: math.exp(-(ndtri(alpha) ** 2) / 2) / math.sqrt(2 * math.pi) / alpha,
        "EVaR": lambda: omega(alpha),
    }[kind]()
    return known.mean, factor * known.root


def omega(alpha: float) -> float:
    return math.sqrt(-2 * math.log(alpha))
