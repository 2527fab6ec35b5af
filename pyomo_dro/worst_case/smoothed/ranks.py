"""A law-invariant risk of given losses, smoothed where two of them tie.

Such a risk is the largest of some spectral risks, each less a penalty (Kusuoka, *On law invariant coherent risk
measures*). For one spectrum the smoothing is an isotonic regression. The measure's own oracle supplies better spectra.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, isotonic_regression

from pyomo_dro.worst_case.entropic_ranking import EntropicOracle
from pyomo_dro.worst_case.ranking import RankOracle

# Where the worst scenarios tie, many spectra are equally bad. Parting the ties slightly, by the logarithms of their
# densities, makes the oracle answer with the steepest one of that shape.
_TIE_BREAK, _LEAST_DENSITY = 1e-5, 1e-6
_MOST_SPECTRA = 6  # for one point. If more are needed, the smoothing is too wide
_SHARE_ACCURACY = 1e-3


class _Spectrum(NamedTuple):
    """The `weights` of the worst outcomes up to each nominal probability in `tails`."""

    tails: np.ndarray
    weights: np.ndarray
    penalty: float

    def densities(self, shares: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(np.cumsum(shares), self.tails, self.weights), prepend=0.0) / shares


def _spectrum(shares: np.ndarray, densities: np.ndarray, penalty: float) -> _Spectrum:
    return _Spectrum(np.append(0, np.cumsum(shares)), np.append(0, np.cumsum(shares * densities)), penalty)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The smoothed risk is `weights @ losses - penalty - drift / 2`. The weights are always among the measure's own.

    In the `order` from the worst, the scenarios tie in blocks that begin at `starts`, at the `levels`.
    """

    weights: np.ndarray
    penalty: float
    drift: float
    order: np.ndarray
    starts: np.ndarray
    levels: np.ndarray


class SmoothedRanks:
    """`p` holds the nominal probabilities, all positive. A tie spans about `width` times the step in the densities."""

    def __init__(self, oracle: RankOracle | EntropicOracle, p: np.ndarray, losses: np.ndarray, spread: float) -> None:
        self.oracle, self.p, self.centre = oracle, p, np.ones(len(p))
        self.response, self.is_settled = np.zeros(len(p)), True
        self._spectrum = self._ask(losses, spread / 100)
        first = np.diff(self._spectrum.weights)
        self.width = spread / float(np.sqrt(first**2 @ (1 / np.maximum(np.diff(self._spectrum.tails), p.min())))) / 2

    def quickly(self, losses: np.ndarray) -> Ranking:
        """For the spectrum that was found last."""
        order, shares, shifted = self._sorted(losses)
        return self._ranking(order, shares, shifted, self._spectrum.densities(shares), self._spectrum.penalty)

    def fully(self, losses: np.ndarray, accuracy: float) -> Ranking:
        """For the best spectrum, found by the method of Frank and Wolfe. It also sets the `response`."""
        order, shares, shifted = self._sorted(losses)
        own, penalty = self._spectrum.densities(shares), self._spectrum.penalty
        for _ in range(_MOST_SPECTRA):
            levels, asked = self._regression(shares, shifted, own)[0], np.empty(len(order))
            lifts = np.maximum(shifted - levels, 0)
            asked[order] = levels + _TIE_BREAK * lifts.max() * np.log(lifts / lifts.max() + _LEAST_DENSITY)
            other = self._ask(asked, accuracy / 10)
            change, charge = other.densities(shares) - own, other.penalty - penalty

            def rise(share: float, own: np.ndarray = own, change: np.ndarray = change, charge: float = charge) -> float:
                return float(self._regression(shares, shifted, own + share * change)[0] @ (shares * change)) - charge

            gain = float(levels @ (shares * change)) - charge
            if rise(1.0) >= -accuracy / 10:
                share = 1.0
            else:
                share = brentq(rise, 0, 1, xtol=_SHARE_ACCURACY) if gain > 0 else 0.0
            own, penalty = own + share * change, penalty + share * charge
            if is_settled := gain <= accuracy or not share:
                break
        self.is_settled &= is_settled
        self._spectrum = _spectrum(shares, own, penalty)
        return self._ranking(order, shares, shifted, own, penalty)

    def _ask(self, losses: np.ndarray, accuracy: float) -> _Spectrum:
        ranked = self.oracle(losses, accuracy)
        self.response, densities = self.oracle.response(ranked), ranked.weights / self.p
        order = np.argsort(-densities)
        return _spectrum(self.p[order], densities[order], ranked.penalty)

    def _sorted(self, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shifted = losses - self.p @ losses + self.width * self.centre  # without the mean, which would cost digits
        order = np.argsort(-shifted)
        return order, self.p[order], shifted[order]

    def _regression(self, shares: np.ndarray, shifted: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = isotonic_regression(shifted - self.width * own, weights=shares, increasing=False)
        return found.x, found.blocks[:-1]

    def _ranking(
        self, order: np.ndarray, shares: np.ndarray, shifted: np.ndarray, own: np.ndarray, penalty: float
    ) -> Ranking:
        levels, starts = self._regression(shares, shifted, own)
        weights = np.empty(len(order))
        weights[order] = shares * np.maximum(shifted - levels, 0)
        weights /= weights.sum()
        drift = self.width * float(self.p @ (weights / self.p - self.centre) ** 2)
        return Ranking(weights, penalty, drift, order, starts, levels[starts])

    def root(self, ranking: Ranking, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roots of the two parts of the Hessian, for losses with these gradients: of the ties, and of the response.

        A shift or a stretch of all the losses moves no weights in a ball, so the response leaves those out.
        """
        order, starts = ranking.order, ranking.starts
        sizes, shares, rates = np.diff(starts, append=len(order)), self.p[order], self.response[order]
        tied, blocks = np.repeat(sizes > 1, sizes), np.flatnonzero(sizes > 1)
        means, members = jacobian[order[starts]], jacobian[order[tied]]
        if len(blocks):
            firsts = np.cumsum(sizes[blocks]) - sizes[blocks]
            totals = np.add.reduceat(shares[tied, None] * members, firsts)
            means[blocks] = totals / np.add.reduceat(shares[tied], firsts)[:, None]
        ties = (members - means[blocks].repeat(sizes[blocks], axis=0)) * np.sqrt(shares[tied] / self.width)[:, None]
        roots = np.sqrt(np.add.reduceat(rates, starts))
        roots, levels, means = roots[roots > 0], ranking.levels[roots > 0], means[roots > 0]
        idle = [roots] if ranking.penalty else [roots, roots * (levels - levels[:1])]
        basis, response = np.linalg.qr(np.transpose(idle))[0], means * roots[:, None]
        return ties, response - basis @ (basis.T @ response)
