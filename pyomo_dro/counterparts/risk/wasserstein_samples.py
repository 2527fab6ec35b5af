"""Risks on a Wasserstein ball that become risks on its samples, for the rules of `Scenarios` to serve."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.ambiguity.tree import indicators
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.big_m import unless_rules_are_bounded
from pyomo_dro.counterparts.expectation import OPTIONS, expectation_obstacle
from pyomo_dro.counterparts.registry import accepting, first_rule, register_rule
from pyomo_dro.counterparts.risk.bilinear import Bilinear
from pyomo_dro.counterparts.risk.cutting_plane import RiskCuts
from pyomo_dro.counterparts.risk.excesses import largest_excesses
from pyomo_dro.counterparts.risk.piecewise import PiecewiseAbove
from pyomo_dro.counterparts.risk.shared import cost_range, missing_bounds
from pyomo_dro.counterparts.risk.subsets import AllSubsets
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.errors import ModelError
from pyomo_dro.measures import CREM, PEM, RDU, Choquet, EVaR, VaR, distortions
from pyomo_dro.problems import Decisions, RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.projections import is_convex
from pyomo_dro.problems.transport.bounds import most_listed, sample_bounds
from pyomo_dro.problems.transport.parts import has_sums, split
from pyomo_dro.problems.transport.slack import without_slack_support
from pyomo_dro.problems.transport.steepness import steepness_bound
from pyomo_dro.worst_case.transport_closed_forms import has_premium, has_worst_samples, premium_rate

_SMALL = 4000  # samples times the pieces of the distortion, up to which one program beats cuts
_ENTROPIC_PIECES = 10  # as many as an exponential cone is worth
_MOST_INTERPOLATED = 300  # samples, beyond which a piece of the distortion for each makes too large a program


class OnSamples(Rule):
    """A rule that poses a problem on scenarios, and leaves that to the best rule for it."""

    sets: ClassVar[tuple[type, ...]] = (WassersteinBall,)
    guarantee = Guarantee.EXACT
    cones: ClassVar[tuple[Cone, ...]] = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER)
    options = {**OPTIONS, **PiecewiseAbove.options, **AllSubsets.options, **RiskCuts.options, **Bilinear.options}

    def costs(self, problem: RiskProblem, program: Program) -> tuple[RandomCost, ...]:
        """Add variables and rows under which the risk of these costs on the scenarios bounds the problem's."""
        raise NotImplementedError

    def outline(self, problem: RiskProblem) -> RiskProblem:
        """The problem on the scenarios but for its costs and its variables, from which a rule can be chosen."""
        raise NotImplementedError

    def inner_rule(self, problem: RiskProblem) -> Rule | None:
        posed = self.outline(problem)
        return first_rule(posed, lambda rule: rule.is_automatic(posed) and (self.iterative or not rule.iterative))

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not problem.is_linear:
            return next(filter(None, (expectation_obstacle(problem.ambiguity, cost, {}) for cost in problem.costs)))
        if (rule := self.inner_rule(problem)) is not None:
            return None if rule.iterative == self.iterative else "is not needed where the samples' risk is one program"
        posed = self.outline(problem)
        found = (rule.obstacle(posed) for rule in accepting(posed) if self.iterative or not rule.iterative)
        return next(filter(None, found), "has no finite form of this measure on the samples; SolverFactory('dro') has")

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        rule = self.inner_rule(problem)
        inner = self.guarantee if rule is None else rule.guarantee_for(self.outline(problem))
        return inner if inner is not Guarantee.EXACT or _lists_pieces(problem) else Guarantee.SAFE

    def remark(self, problem: RiskProblem) -> str:
        rule = self.inner_rule(problem)
        ruled = "" if _lists_pieces(problem) else " Its maxima are bounded by decision rules."
        return "" if rule is None else f"The risk on the samples takes method {rule.method!r}.{ruled}"

    def posed(self, problem: RiskProblem, program: Program) -> RiskProblem:
        """The problem on the scenarios. Its decisions are all the variables of the program, to which this adds."""
        costs, own = self.costs(problem, program), problem.decisions
        decisions = Decisions(
            program.lower,
            program.upper,
            program.integer,
            lambda j: own.name_of(j) if j < len(own) else problem.name,
        )
        return replace(self.outline(problem), decisions=decisions, costs=costs, value_column=problem.value_column)

    def build(self, problem: RiskProblem, program: Program) -> None:
        rule = self.inner_rule(problem)
        assert rule is not None
        rule.build(self.posed(problem, program), program)

    def measure(self, problem: RiskProblem) -> Any:
        """For one program, a smooth distortion becomes the polyline that equals it at the samples' tails."""
        measure, size = problem.measure, len(problem.ambiguity)
        if self.iterative or not _is_smooth(problem) or not measure.distortion.is_concave or size > _MOST_INTERPOLATED:
            return measure
        tails = np.linspace(0, 1, size + 1)
        return RDU(distortions.PiecewiseLinear(np.column_stack([tails, measure.distortion(tails)])), measure.utility)


@register_rule
class WorstSamples(OnSamples):
    """Any measure on a Wasserstein ball of order infinity, in which each sample moves by at most the radius.

    Problem: the worst risk of a cost that is piecewise affine in the random vector.
    """

    result = (
        "w_i is at least the cost c wherever sample z_i can move, which is written by duality. The risk R of those, "
        "as equally likely scenarios, is at most rho."
    )
    latex = r"R(w) \le \rho, \quad c(x, z) \le w_i \quad \forall z : \|z - z_i\| \le r"
    symbols = {"R": "the measure on equally likely scenarios", "w_i": "a bound on the worst cost of that sample"}
    method = "samples"
    measures: ClassVar[tuple[type, ...]] = (RDU, EVaR, VaR, CREM, PEM, Choquet)
    adds_integers = True
    source = "Bertsimas, Shtern and Sturt, A Data-Driven Approach to Multistage Stochastic Linear Optimization"

    def serves(self, ambiguity: object) -> bool:
        return isinstance(ambiguity, WassersteinBall) and ambiguity.moves_are_limited

    def sets_for(self, measure: type) -> tuple[type, ...]:
        """A message that names only the kind of set must hold for every order."""
        return () if issubclass(measure, PEM | Choquet) else super().sets_for(measure)

    def accepts(self, problem: RiskProblem) -> bool:
        return has_worst_samples(problem)

    def rank_for(self, problem: RiskProblem) -> int:
        """After the rules that serve the ball directly, but before their loops and their lists of many pieces."""
        if isinstance(problem.measure, VaR) and any(map(has_sums, problem.costs)):
            # A search with integers is not worth its time where it would only give another bound.
            return ranks.COMPACT if _lists_pieces(problem) else ranks.LAST_RESORT + 1
        return ranks.SAMPLE_CUTS + 1 if is_small(problem) and not _needs_bounds(problem) else ranks.IMPROVEMENT

    def obstacle(self, problem: RiskProblem) -> str | None:
        unbounded = unless_rules_are_bounded(problem.decisions) if _needs_bounds(problem) else None
        return super().obstacle(problem) or unbounded

    def outline(self, problem: RiskProblem) -> RiskProblem:
        size, known = len(problem.ambiguity), indicators(problem.ambiguity.empirical)
        cost, ones = RandomCost(RandomRows(Affine.variables(np.arange(size)), Affine.of(0.0))), np.ones(size + 1)
        return replace(
            problem,
            measure=self.measure(problem),
            method="auto",
            whole=known,
            ambiguity=known,
            entries=np.arange(size),
            mentioned=np.arange(size),
            costs=(cost,) * len(problem.costs),
            decisions=Decisions(-ones, ones, ones < 0),
            value_column=size,
        )

    def costs(self, problem: RiskProblem, program: Program) -> tuple[RandomCost, ...]:
        ball, found = _ball(problem), []
        for cost in problem.costs:
            worst = sample_bounds(ball, program, cost, Affine.of(0.0), most_listed(ball), defer=False)
            found.append(RandomCost(_bounded(problem, cost, worst, program)))
        return tuple(found)


@register_rule
class RadiusPremium(OnSamples):
    """Any concave distortion on a Wasserstein ball without a support. At order 2 the loss must be affine.

    Problem: the worst rank-dependent value of a loss L that is the largest of the pieces a_k(x)'z + b_k(x).
    """

    result = (
        "the risk R of the loss L on the samples, plus r times the norm s of the distortion's slope times the largest "
        "|a_k(x)|_*, is at most rho."
    )
    latex = r"R(L(x, z)) + r \, s \max_k \|a_k(x)\|_* \le \rho"
    symbols = {
        "R": "the risk under the samples' own distribution",
        "s": "the largest slope of the distortion at order 1, and the root of its mean square at order 2",
        "k": "the index of an affine piece of the loss",
        "a_k": "the coefficients of the random entries in that piece",
    }
    method = "closed_form"
    measures = (RDU,)
    source = "Wu, Li and Mao, On Generalization and Regularization via Wasserstein Distributionally Robust Optimization"

    def accepts(self, problem: RiskProblem) -> bool:
        return has_premium(problem)

    def rank_for(self, problem: RiskProblem) -> int:
        if not is_small(problem):
            return ranks.IMPROVEMENT
        return ranks.CLOSED_FORM if problem.ambiguity.order == 2 else ranks.SAMPLE_CUTS + 1

    def outline(self, problem: RiskProblem) -> RiskProblem:
        known = {"whole": problem.whole.empirical, "ambiguity": problem.ambiguity.empirical}
        measure = RDU(self.measure(problem).distortion)
        return replace(problem, measure=measure, method="auto", **known)

    def costs(self, problem: RiskProblem, program: Program) -> tuple[RandomCost, ...]:
        ball, found = _ball(without_slack_support(problem)), []
        for loss in (problem.loss(cost) for cost in problem.costs):
            steepness = steepness_bound(split(ball, loss, most_listed(ball)), program, most_listed(ball))
            if math.isinf(rate := premium_rate(problem)):  # then only a loss that does not vary has a finite risk
                program.nonnegative(-steepness, "steepness")
            found.append(loss if math.isinf(rate) else loss.shifted(rate * steepness))
        return tuple(found)


def is_small(problem: RiskProblem) -> bool:
    """Whether the risk on the samples is better written down than cut."""
    size, measure = len(problem.ambiguity), problem.measure
    if _is_smooth(problem) and not any(cost.maxima for cost in problem.costs):
        return False  # cuts then need no variable for any sample
    pieces = size if _is_smooth(problem) else len(problem.measure.distortion.line) if isinstance(measure, RDU) else 1
    return size * (_ENTROPIC_PIECES if isinstance(measure, EVaR) else pieces) <= max(
        _SMALL, len(problem.decisions) ** 2
    )


def _is_smooth(problem: RiskProblem) -> bool:
    return isinstance(problem.measure, RDU) and not isinstance(problem.measure.distortion, distortions.PiecewiseLinear)


def _needs_bounds(problem: RiskProblem) -> bool:
    return not is_convex(problem.measure)


def _lists_pieces(problem: RiskProblem) -> bool:
    """Whether the sums of maxima are few enough to be taken exactly."""
    costs = (problem.loss(cost) if has_premium(problem) else cost for cost in problem.costs)
    return not any(has_sums(cost) and expectation_obstacle(problem.ambiguity, cost, problem.options) for cost in costs)


def _ball(problem: RiskProblem) -> WassersteinBall:
    return problem.ambiguity if _lists_pieces(problem) else problem.ambiguity.with_rules()


def _bounded(problem: RiskProblem, cost: RandomCost, worst: Affine, program: Program) -> RandomRows:
    """The worst costs as slopes of the samples' indicators: variables with bounds, where the measure needs those.

    For a VaR they are the excesses over it, whose bounds are far tighter.
    """
    ball, unit = problem.ambiguity, problem.unit
    if not _needs_bounds(problem):
        return RandomRows(worst, Affine.of(0.0))
    if isinstance(problem.measure, VaR):
        level, high = problem.value, largest_excesses(replace(problem, ambiguity=ball.empirical), cost)
        low = np.zeros(len(ball))
    else:
        level, (low, high) = Affine.of(0.0), cost_range(problem, cost, ball.samples)
    reach = ball.radius * np.linalg.norm(_largest_slopes(problem, cost), ball.dual_norm)
    if not np.isfinite(reach):
        raise ModelError(f"Its big-M needs {missing_bounds(problem, cost)}")
    named = program.variables(len(ball), "worst_cost", low / unit, (high + reach) / unit) * unit
    program.nonnegative((named + level - worst) / unit, "worst_cost")
    return RandomRows(named, level)


def _largest_slopes(problem: RiskProblem, cost: RandomCost) -> np.ndarray:
    """A bound on the size of each entry's slope, over the pieces and the decisions."""
    matrix, used = cost.base.slopes.compressed()
    region, rates, levels = problem.decisions.region().restricted(used), matrix.toarray(), cost.base.slopes.constant
    own = np.maximum(region.maxima(rates) + levels, region.maxima(-rates) - levels)
    return own + sum(np.max([_largest_slopes(problem, choice) for choice in group], axis=0) for group in cost.maxima)
