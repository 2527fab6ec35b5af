"""EVaR to within a factor, by a nominal problem at each of a few break points."""

import math

import numpy as np

from pyomo_dro.algorithms.discrete.nominal import Bounds, Nominal
from pyomo_dro.algorithms.discrete.parametric import LEAST_TAU, Parametric, TauSearch
from pyomo_dro.ambiguity import Independent
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Guarantee, ranks, register_rule
from pyomo_dro.counterparts.entropic import LONG_QI
from pyomo_dro.engines import Status
from pyomo_dro.inputs.scalars import number
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.separable import Separable, separable
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, FINEST_GAP
from pyomo_dro.worst_case.entropic import premiums


def next_break_point(
    terms: Independent, slopes: np.ndarray, beta: float, tau: float, end: float, share: float = 1.0
) -> float:
    """The farthest point up to which every entry's chord from tau stays within 1 + beta of its C.

    Only a `share` of the means counts towards C.
    """
    means = share * slopes * terms.mean
    if terms.is_normal:  # Corollary 2
        least = (means / (slopes * terms.spread) ** 2).min()
        bracket = math.sqrt((1 + beta) / tau) - math.sqrt(2 * beta * least + beta / tau)
        return min(1 / bracket**2, end) if bracket > 0 else end

    def misfits(active: np.ndarray, right: float) -> np.ndarray:
        """The entries whose chord is too high somewhere. The excess is concave, so bisect on its slope."""
        own = terms.marginal(active)
        first, last = (premiums(own, slopes[active], point)[0] for point in (tau, right))
        rise, low, high = (last - first) / (right - tau), np.full(len(active), tau), np.full(len(active), right)
        for _ in range(12):
            middle = np.sqrt(low * high)
            values, entropies = premiums(own, slopes[active], middle)
            rising = rise + (1 + beta) * entropies > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return active[first + rise * (middle - tau) - (1 + beta) * values > beta * means[active]]

    good, bad, active = tau, end, misfits(np.arange(len(slopes)), end)
    while len(active) and math.log(bad / good) > 0.01 * math.log(bad / tau):
        middle = math.sqrt(good * bad)
        failing = misfits(active, middle)
        good, bad, active = (good, middle, failing) if len(failing) else (middle, bad, active)
    return good if len(active) else end


def _share_left(problem: RiskProblem, nominal: Nominal) -> float | None:
    """A share of the random terms' mean that the whole mean cost never falls below, or None if that may be negative."""
    program, mean = nominal.rest.program, problem.ambiguity.mean @ problem.costs[0].base.slopes
    random = mean.renumbered(nominal.part.columns)
    for share in (*0.5 ** np.arange(30), 0.0):
        rest = Affine.from_matrix(nominal.costs[None, :], nominal.offset) - share * random
        rounding = ACCUMULATED_ROUNDING * rest.magnitude()
        if rest.range(program.lower, program.upper)[0][0] >= -rounding:
            return float(share)
    return None


@register_rule
class Breakpoints(Parametric):
    """EVaR of a binary problem's cost, to within a factor 1 + beta.

    Problem: the least over x and tau > 0 of sum_i C_i(tau) x_i + tau log(1 / alpha).
    """

    result = "a nominal problem at each break point of chords that stay within 1 + beta of every C_j."
    latex = (
        r"\min_{\tau > 0} \big( \tau \log \frac1\alpha + \min_x \sum_j C_j(\tau) x_j "
        r"\big),\quad C_j(\tau) = \tau \log E\, e^{z_j / \tau}"
    )
    symbols = {**Parametric.symbols, r"\beta": "the share by which the result may exceed the least risk"}
    method = "breakpoints"
    guarantee = Guarantee.SAFE
    source = f"{LONG_QI}, Propositions 2 to 4 and Corollary 2"
    rank = ranks.USUAL
    leaves_gap = True
    options = {"oracle": None, "beta": 1e-3}

    def obstacle(self, problem: RiskProblem) -> str | None:
        form = separable(problem)
        negative = isinstance(form, Separable) and (form.slopes * problem.ambiguity.mean[form.entries]).min() < 0
        return super().obstacle(problem) or ("needs mean costs of at least 0 for its guarantee" if negative else None)

    def remark(self, problem: RiskProblem) -> str:
        beta = self.option(problem, "beta")
        return f"Its EVaR is within a factor 1 + {beta:g} of the least, if no mean cost is negative."

    def search(self, problem: RiskProblem, nominal: Nominal) -> Bounds:
        beta, rarity = number(self.option(problem, "beta"), "beta", at_least=FINEST_GAP), problem.measure.rarity
        search = TauSearch(nominal, problem.ambiguity, rarity)
        guess, share = search.solve(math.inf), _share_left(problem, nominal)
        end = (nominal.upper - search.values[math.inf]) / rarity
        if end > 0 and len(search.slopes):
            # Below the floor, moving tau up to it costs less than beta. Proposition 4 may allow a later start.
            floor = max(beta * search.values[math.inf] / rarity, LEAST_TAU * end)
            tau = min(guess, end)
            while tau > floor:
                tau /= 1.5
                if (
                    nominal.solve(search.spread_out(premiums(search.terms, search.slopes, tau)[1]), alone=True)[0]
                    >= rarity
                ):
                    break
            tau = min(max(tau, floor), end)
            while True:
                search.solve(tau)
                yield search.values[math.inf]
                if tau >= end:
                    break
                tau = next_break_point(search.terms, search.slopes, beta, tau, end, share or 0.0)
        proven = -math.inf if share is None else nominal.upper / (1 + beta)
        yield max(search.weakest()[0], proven)
        return Status.OPTIMAL
