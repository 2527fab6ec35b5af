"""An adaptive search over EVaR's parameter tau.

For a given tau the problem is nominal. Its value N(tau) is concave in the costs, so between two solved values of tau it
is at least a mix of their values, with the weight that the most convex entry allows.
"""

import math
from bisect import insort

import numpy as np

from pyomo_dro.algorithms.discrete.nominal import Bounds, Decomposition, Nominal
from pyomo_dro.ambiguity import Independent
from pyomo_dro.counterparts import register_rule
from pyomo_dro.counterparts.entropic import LONG_QI
from pyomo_dro.engines import Status
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.entropic import entropic_premium, premiums

LEAST_TAU = 1e-9  # of the largest tau of interest: a geometric search cannot start at 0


class TauSearch:
    """`lattice`, if given, holds values of tau among which an optimal one is known to be."""

    def __init__(self, nominal: Nominal, known: Independent, rarity: float, lattice: np.ndarray | None = None) -> None:
        self.nominal, self.known, self.rarity, self.lattice = nominal, known, rarity, lattice
        self.risky = np.flatnonzero((nominal.form.slopes != 0) & known.is_random[nominal.form.entries])
        self.terms, self.slopes = known.marginal(nominal.form.entries[self.risky]), nominal.form.slopes[self.risky]
        self.taus: list[float] = []
        self.values: dict[float, float] = {}
        self._bounds: dict[tuple[float, float], tuple[float, float]] = {}

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """One value for each state, from one for each risky state."""
        extra = np.zeros(len(self.nominal.form.slopes))
        extra[self.risky] = values
        return extra

    def solve(self, tau: float) -> float:
        """Solve the nominal problem at tau. Returns the best tau for its solution."""
        self.values[tau], states = self.nominal.solve(self.spread_out(premiums(self.terms, self.slopes, tau)[0]))
        insort(self.taus, tau)
        return entropic_premium(self.known, self.nominal.form.slopes[states], self.rarity)[1]

    def run(self) -> Bounds:
        tau = self.solve(math.inf)
        while True:
            bound, (left, right), trial = self.weakest()
            yield bound
            if bound >= self.nominal.target:
                return Status.OPTIMAL
            if left * 1.02 < tau < right / 1.02:  # a step of Frank and Wolfe's method
                trial = tau
            if self.lattice is not None:
                inside = self.lattice[(self.lattice > left) & (self.lattice < right)]
                trial = float(inside[np.abs(inside - trial).argmin()])
            if trial in self.values:
                return Status.FAILED
            tau = self.solve(trial)

    def weakest(self) -> tuple[float, tuple[float, float], float]:
        """The least lower bound over the intervals between solved values, its interval, and where to solve next."""
        first, found = self.taus[0], []
        if first > 0:
            largest = (self.nominal.upper - self.values[math.inf]) / self.rarity
            bounded = np.isfinite(self.terms.reach(self.slopes)).all()
            trial = largest / 2 if math.isinf(first) else 0.0 if bounded and len(self.taus) > 3 else first / 3
            found.append((self.values[first], (0.0, first), trial))
        for left, right in zip(self.taus, self.taus[1:], strict=False):
            if (left, right) not in self._bounds:
                self._bounds[left, right] = self._between(left, right)
            found.append((self._bounds[left, right][0], (left, right), self._bounds[left, right][1]))
        if self.lattice is not None:
            found = [item for item in found if ((self.lattice > item[1][0]) & (self.lattice < item[1][1])).any()]
        return min(found, default=(self.nominal.upper, (0.0, 0.0), 0.0))

    def _between(self, left: float, right: float) -> tuple[float, float]:
        """For each entry, `N(right) + share(tau) (N(left) - N(right)) + rarity tau` is convex. Bound the least."""
        target, floor, rise = self.nominal.target, self.values[right], max(self.values[left] - self.values[right], 0)
        end = min(right, (self.nominal.upper - floor) / self.rarity)
        high, low = (premiums(self.terms, self.slopes, tau)[0] for tau in (left, right))
        active = np.flatnonzero(high > low)
        if end <= left or not len(active):
            return floor + rise * (not len(active)) + self.rarity * left, left
        if self.terms.is_normal:  # all have the same share
            active = active[:1]

        def at(tau: np.ndarray) -> np.ndarray:
            values, entropies = premiums(self.terms.marginal(active), self.slopes[active], tau)
            weight = rise / (high - low)[active]
            return np.array(
                [tau, floor + weight * (values - low[active]) + self.rarity * tau, self.rarity - weight * entropies]
            )

        start = max(left, LEAST_TAU * end)
        lefts, rights = (at(np.full(len(active), tau)) for tau in (start, end))
        settled, least, place = math.inf, math.inf, math.sqrt(start * end)
        for _ in range(40):
            with np.errstate(all="ignore"):
                crossing = (rights[1] - lefts[1] + lefts[2] * lefts[0] - rights[2] * rights[0]) / (lefts[2] - rights[2])
            inner = lefts[1] + lefts[2] * (crossing - lefts[0])
            bounds = np.where(lefts[2] >= 0, lefts[1], np.where(rights[2] <= 0, rights[1], inner))
            open_ = (lefts[2] < 0) & (rights[2] > 0) & (bounds < min(target, least))
            settled = min(settled, bounds[~open_].min(initial=math.inf))
            if not open_.any() or (least < target and least - bounds.min() < 0.2 * (target - least)):
                break
            active, lefts, rights = active[open_], lefts[:, open_], rights[:, open_]
            middle = at(np.sqrt(lefts[0] * rights[0]))
            if middle[1].min() < least:
                least, place = middle[1].min(), middle[0, middle[1].argmin()]
            lefts, rights = np.where(middle[2] < 0, middle, lefts), np.where(middle[2] < 0, rights, middle)
        return min(settled, bounds.min()) - self.rarity * (start - left), float(place)


@register_rule
class Parametric(Decomposition):
    """EVaR of a binary problem's cost, to a proven gap.

    Problem: the least over x and tau > 0 of sum_i C_i(tau) x_i + tau log(1 / alpha), where C_i is entry i's
    certainty equivalent.
    """

    result = "a nominal problem at each of a few values of tau, chosen where a lower bound from the others is least."
    latex = (
        r"\min_{\tau > 0} \big( \tau \log \frac1\alpha + \min_x \sum_j C_j(\tau) x_j "
        r"\big),\quad C_j(\tau) = \tau \log E\, e^{z_j / \tau}"
    )
    symbols = {
        "C_j": "the certainty equivalent of an entry's cost",
    }
    method = "parametric"
    source = f"{LONG_QI}, Proposition 1"

    def premium(self, problem: RiskProblem, slopes: np.ndarray) -> float:
        return entropic_premium(problem.ambiguity, slopes, problem.measure.rarity)[0]

    def search(self, problem: RiskProblem, nominal: Nominal) -> Bounds:
        return TauSearch(nominal, problem.ambiguity, problem.measure.rarity).run()
