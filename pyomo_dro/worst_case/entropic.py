"""Entropic value-at-risk and Chernoff's bound, for sums of independent entries (Long and Qi)."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.ambiguity import Independent

_TAU_ACCURACY = 1e-11  # The error allowed in the logarithm of tau. It leaves an error far below any solver's.


def premiums(known: Independent, slopes: np.ndarray, tau: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each term's `tau log E exp(slope (z - mean) / tau)`, and minus its derivative in tau, an entropy."""
    if np.ndim(tau) == 0 and not 0 < tau < math.inf:
        return (
            (np.zeros(len(slopes)), np.zeros(len(slopes)))
            if tau
            else (known.reach(slopes), np.full(len(slopes), np.inf))
        )
    values, derivatives = known.cumulant(slopes / tau)
    return tau * values, np.maximum(slopes / tau * derivatives - values, 0)


def _temperature(
    known: Independent, slopes: np.ndarray, surplus: Callable[[np.ndarray, np.ndarray, float], float]
) -> float:
    """Where a function of the premiums and entropies, which falls as tau grows, is 0."""
    scale = float(np.linalg.norm(slopes * known.spread))

    def at(log_tau: float) -> float:
        return surplus(*premiums(known, slopes, scale * math.exp(log_tau)), scale * math.exp(log_tau))

    if not scale or at(-22) <= 0:
        # At tau = 0 the premium of a normal entry is infinite, however small its slope.
        return 0.0 if np.isfinite(known.reach(slopes)).all() else scale * math.exp(-22)
    return scale * math.exp(25 if at(25) >= 0 else brentq(at, -22, 25, xtol=_TAU_ACCURACY))


def entropic_premium(known: Independent, slopes: np.ndarray, rarity: float) -> tuple[float, float]:
    """The EVaR of `slopes'z` at the level `exp(-rarity)`, less its mean; and the tau that attains it."""
    used = np.flatnonzero(slopes)
    known, slopes = known.marginal(used), slopes[used]
    tau = _temperature(known, slopes, lambda _, entropies, __: entropies.sum() - rarity)
    return float(premiums(known, slopes, tau)[0].sum() + tau * rarity), tau


def chernoff_bound(known: Independent, slopes: np.ndarray, margin: float) -> float:
    """A bound on the probability that `slopes'z` exceeds its mean by the margin."""
    if margin <= 0:
        return 1.0
    tau = _temperature(known, slopes, lambda values, entropies, tau: (values + tau * entropies).sum() - margin)
    return math.exp(min(premiums(known, slopes, tau)[0].sum() - margin, 0) / tau) if tau else 0.0
