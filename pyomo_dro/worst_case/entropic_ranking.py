"""The worst entropic value-at-risk over a set of probabilities, for given losses."""

import math
from functools import cache

import numpy as np
from scipy import special
from scipy.optimize import brentq

from pyomo_dro.ambiguity.divergence import DivergencePenalty, FiniteSet
from pyomo_dro.measures import EVaR, Expectation
from pyomo_dro.worst_case.ranking import Ranked, RankOracle

_LOG_TAUS = -25.0, 12.0  # The range of the scale, relative to that of the losses. Its ends stand for 0 and infinity.
_FIRST_STEP = 0.25
_ACCURACY = 1e-10  # in the logarithms that are sought


class EntropicOracle:
    """It answers as a `RankOracle` does. The weights are the worst probabilities q, tilted by `exp(loss / tau)`.

    For a given tau, q maximises the mean of those exponentials. The best tau makes the weights' Kullback-Leibler
    divergence from q equal to log(1 / alpha).
    """

    def __init__(self, measure: EVaR, ambiguity: FiniteSet) -> None:
        self.rarity, self.mean = measure.rarity, RankOracle(Expectation(), ambiguity)
        self.scenarios, self.samples = self.mean.scenarios, self.mean.samples
        self.has_penalty = isinstance(ambiguity, DivergencePenalty)
        self._log_tau = -2.0
        self._strength = self._scale = 0.0  # of the last answer: 1 / tau, and the mean of the exponentials

    def __call__(self, losses: np.ndarray, accuracy: float = 0.0) -> Ranked:
        if not (span := float(np.ptp(losses))):
            return self.mean(losses)
        drops = losses - losses.max()

        @cache
        def surplus(log_tau: float) -> float:
            worst, weights = self._tilted(drops, span * math.exp(log_tau))
            return float(special.rel_entr(weights, worst.probabilities).sum()) - self.rarity

        # The surplus falls as tau grows. Steps that widen from the last answer soon bracket its root.
        (low, high), near = _LOG_TAUS, self._log_tau
        step = math.copysign(_FIRST_STEP, surplus(near))
        while (best := min(max(near + step, low), high)) != near and surplus(best) * step > 0:
            near, step = best, 4 * step
        best = self._log_tau = best if best == near else brentq(surplus, near, best, xtol=_ACCURACY)
        self._strength = math.exp(-best) / span * (best > low)
        worst, weights = self._tilted(drops, span * math.exp(best))
        return Ranked(np.argsort(-losses), worst.probabilities, weights, worst.penalty)

    def response(self, ranked: Ranked) -> np.ndarray:
        """Both the tilt and the probabilities move a weight. The latter follow the exponentials of the losses."""
        return self._strength * (ranked.weights + self._scale * self.mean.response(ranked))

    def _tilted(self, drops: np.ndarray, tau: float) -> tuple[Ranked, np.ndarray]:
        powers = np.exp(drops / tau)
        values = powers * (tau * self._normaliser(powers, tau) if self.has_penalty else 1)
        worst = self.mean(values)
        self._scale = float(worst.probabilities @ values)
        if not (total := worst.probabilities @ powers):  # the worst scenario has been given no probability
            powers = np.exp(np.minimum(drops - drops[worst.probabilities > 0].max(), 0) / tau)
            total = worst.probabilities @ powers
        return worst, worst.probabilities * powers / total

    def _normaliser(self, powers: np.ndarray, tau: float) -> float:
        """Against a penalty the size of the values matters: their worst mean must be 1."""

        def excess(log_factor: float) -> float:
            values = math.exp(log_factor) * powers
            return float(self.mean(tau * values).probabilities @ values) - 1

        high = 1.0
        while excess(high) < 0 and high < 200:
            high *= 2
        return math.exp(0 if excess(0) >= 0 else high if high > 200 else brentq(excess, 0, high, xtol=_ACCURACY))
