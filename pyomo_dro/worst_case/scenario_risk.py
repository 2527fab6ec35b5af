"""Rank-dependent risks over finitely many scenarios: their values, and their cuts."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import DivergenceBall
from pyomo_dro.ambiguity.divergence import FINITE_SETS, centre_of, is_known
from pyomo_dro.conic import Affine, stack
from pyomo_dro.conic.lazy import Separation
from pyomo_dro.measures import RDU, Choquet, EVaR, Expectation, VaR, WorstCase, divergences
from pyomo_dro.measures.utilities import Exponential
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import Gradient, outcomes
from pyomo_dro.tolerances import ROUNDING, SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.entropic_ranking import EntropicOracle
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, risk_evaluator
from pyomo_dro.worst_case.ranking import Ranked, RankOracle

_LARGEST_ANCHOR = 20  # A coefficient above exp of this would make a solver ignore the others in its row.
_ZERO_PAYOFF = 1e-10  # A payoff this close to 0 is rounding, even where all are that small.
_CLOSED_GAP = 2e-6  # Relative to the range of the losses: twice the gap to which the global search is run.
_CLEAR_VIOLATION = 1e-3  # Relative to the spread. A cut that is violated by this much needs no closer anchor.
_MARGINS = 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-12  # From where tangents continue a function, as `outcomes` takes it.
_REMEMBERED = 200_000  # Scenarios, over all the answers that a separator keeps.
_LEAST_SPREAD = 1e-3  # The scale of exponential losses that hardly vary, as a share of their size.


def tolerant_losses(problem: RiskProblem, costs: np.ndarray) -> np.ndarray:
    """The loss of each cost. A payoff that a solver's rounding has put just below a domain's end at 0 counts as 0."""
    utility = problem.measure.utility
    if utility.needs_positive_payoff:
        costs = np.where(costs <= SOLVER_ZERO * np.abs(costs).max() + _ZERO_PAYOFF, np.minimum(costs, 0), costs)
    return -utility(-costs)


def as_expectation(problem: RiskProblem) -> RiskProblem:
    """On known probabilities, EVaR is the worst expectation over a Kullback-Leibler ball of radius log(1 / alpha)."""
    if not isinstance(problem.measure, EVaR) or not is_known(problem.ambiguity):
        return problem
    whole, own = (
        DivergenceBall(centre_of(known), divergences.KL(), problem.measure.rarity)
        for known in (problem.whole, problem.ambiguity)
    )
    return replace(problem, measure=Expectation(), whole=whole, ambiguity=own)


def oracle_of(problem: RiskProblem) -> RankOracle | EntropicOracle:
    return (EntropicOracle if isinstance(problem.measure, EVaR) else RankOracle)(problem.measure, problem.ambiguity)


@risk_evaluator((RDU, Choquet, EVaR), FINITE_SETS)
def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    problem = as_expectation(problem)
    oracle, centre = oracle_of(problem), centre_of(problem.whole)
    losses = tolerant_losses(problem, outcomes(cost, oracle.samples, x)[0])
    if not np.isfinite(losses).all():
        return Evaluation(math.inf)
    ranked, probabilities = problem.evaluations.get(losses.tobytes()) or oracle(losses), np.zeros(len(centre))
    probabilities[oracle.scenarios] = ranked.probabilities
    open_gap = 0.0 if problem.measure.is_convex or ranked.error <= _CLOSED_GAP * np.ptp(losses) else ranked.error
    value = float(ranked.weights @ losses - ranked.penalty + open_gap)
    return Evaluation(value, not open_gap, Distribution(centre.samples, probabilities))


@risk_evaluator((RDU, Choquet, VaR, EVaR, WorstCase), type(None))
def certain_loss(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    return Evaluation(float(tolerant_losses(problem, outcomes(cost, np.zeros((1, 0)), x)[0])[0]))


class RiskSeparator:
    """Cuts on `risk(x) <= value` in the decisions alone: the tangent of the worst case's weighted losses."""

    def __init__(self, problem: RiskProblem, cost: RandomCost) -> None:
        self.problem, self.cost = as_expectation(problem), cost
        self.oracle = oracle_of(self.problem)
        self.ranked: Ranked | None = None
        self._margin, self._recent = 1e-2, dict[bytes, Ranked]()

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        """A steep function in the cost is continued by tangents, ever nearer to its end until the cut is deep."""
        exact = outcomes(self.cost, self.oracle.samples, x)
        if self.cost.function_obstacle is None:
            return self._separation(x, accuracy, *exact)
        for margin in _MARGINS:
            costs, gradient = outcomes(self.cost, self.oracle.samples, x, margin)
            found = self._separation(x, accuracy, costs, gradient)
            if np.array_equal(costs, exact[0]):
                return found
            if found.excess > _CLEAR_VIOLATION * found.spread:
                break
        excess = risk(self.problem, self.cost, x).value - float(self.problem.value.at(x)[0])
        return Separation(found.cuts, excess, found.spread if math.isfinite(excess) else 0.0)

    def _separation(self, x: np.ndarray, accuracy: float, costs: np.ndarray, gradient: Gradient) -> Separation:
        problem, utility = self.problem, self.problem.measure.utility
        level, top = float(problem.value.at(x)[0]), float(costs.max())

        def tangent(value: float, weights: np.ndarray) -> Affine:
            slope = gradient(weights)
            return Affine.from_matrix(slope[None, :], value - slope @ x)

        if isinstance(utility, Exponential) and top > utility.scale:
            return self._through_logarithm(costs / utility.scale, level, accuracy, tangent)
        # Near the end of its domain, the loss is continued by a tangent. That lies below it, and has moderate numbers.
        for _ in range(12):
            ceiling = -self._margin * (float(np.abs(costs).max()) or problem.unit)
            anchors = np.minimum(costs, ceiling) if utility.needs_positive_payoff else costs
            slopes = utility.slope(-anchors)
            losses = -utility(-anchors) + slopes * (costs - anchors)
            ranked = self.ranked = self._ranked(losses, accuracy)
            value, clipped = float(ranked.weights @ losses - ranked.penalty), top > anchors.max()
            spread = max(float(losses.std()), problem.least_spread * float(np.median(slopes[:: 1 + len(slopes) // 99])))
            if not clipped or value > level + _CLEAR_VIOLATION * spread or top > 0:
                break
            self._margin = max(self._margin / 10, ROUNDING)
        cuts = [problem.value - tangent(value, ranked.weights * slopes)]
        if clipped:
            cuts.append(-tangent(top, 1.0 * (np.arange(len(costs)) == costs.argmax())))
        value = risk(problem, self.cost, x).value if clipped else value + ranked.error
        return Separation(stack(cuts), value - level, spread if math.isfinite(value) else 0.0)

    def _ranked(self, losses: np.ndarray, accuracy: float) -> Ranked:
        """A search tree asks about the same decisions again and again, with other values of the risk's own variable."""
        found = self._recent.pop(key := losses.tobytes(), None)
        if found is None or found.error > max(accuracy, TIGHT * np.ptp(losses)):
            found = self.oracle(losses, accuracy)
        self._recent[key] = found
        if len(self._recent) * len(losses) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return found

    def _through_logarithm(
        self, powers: np.ndarray, level: float, accuracy: float, tangent: Callable[[float, np.ndarray], Affine]
    ) -> Separation:
        """For exponential losses, whose own tangents soon outgrow a solver's range.

        The logarithm g of their weighted mean is convex too, and exp(g) is above its tangent at any anchor. An anchor
        near the master's level gives a deeper cut than one at g, in numbers of that level's size.
        """
        shift = max(float(powers.max()) - 2 * _LARGEST_ANCHOR, 0.0)  # It prevents overflow, and keeps the ranking.
        by_order = is_known(self.problem.ambiguity)  # Then only the order counts, and underflow would lose it.
        ranked = self.ranked = self.oracle(powers if by_order else np.exp(powers - shift), accuracy * math.exp(-shift))
        with np.errstate(divide="ignore"):
            terms = powers + np.log(np.maximum(ranked.weights, 0))
        logarithm = float(np.logaddexp.reduce(terms))
        anchor = min(logarithm, math.log1p(max(level + ranked.penalty, 0.0)) + 1, _LARGEST_ANCHOR + 1)
        size, shares = math.exp(anchor), np.exp(terms - logarithm)
        below = tangent(size * (1 + logarithm - anchor), size * shares / self.problem.measure.utility.scale)
        error = ranked.error * math.exp(min(shift, 200))
        value = math.expm1(logarithm) + error - ranked.penalty if logarithm < 200 else math.inf
        spread = size * max(float(np.exp(np.minimum(powers - logarithm, 10)).std()), _LEAST_SPREAD)
        return Separation(self.problem.value + 1 + ranked.penalty - below, value - level, spread)
