"""The rules that write a worst case on a support down: exactly, or with a decision rule for each maximum."""

from typing import Any, ClassVar

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.base import far_origin
from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_few_pieces, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import cost_range, losses_of
from pyomo_dro.counterparts.robust.distant import require_lazily
from pyomo_dro.counterparts.robust.support import require, require_equal
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import RDU, Chance, EVaR, Robust, VaR, WorstCase
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import Problem, RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds
from pyomo_dro.problems.robust import RobustProblem, as_robust, on_support
from pyomo_dro.worst_case.largest_cost import QUADRATIC

BEN_TAL_DEN_HERTOG_VIAL = (
    "Ben-Tal, den Hertog and Vial, Deriving Robust Counterparts of Nonlinear Uncertain Inequalities"
)
SUPPORT = {"Z": "the support: the points at which the constraint must hold"}
_MOST_COEFFICIENTS = 20_000  # of the rules for one cost's maxima, beyond which each sees only its own entries
_ON_ANY_SET = Robust, WorstCase
_ON_A_SUPPORT = Chance, RDU, VaR, EVaR, EnvelopingMeasure


class SupportRule(Rule):
    """A rule for robust constraints and `WorstCase`, and on an uncertainty set for every measure."""

    measures: ClassVar[tuple[type, ...]] = _ON_ANY_SET
    sets: ClassVar[tuple[type, ...]] = (AmbiguitySet,)
    options: ClassVar[dict[str, Any]] = {name: OPTIONS[name] for name in ("max_pieces", "max_variables")}
    symbols: ClassVar[dict[str, str]] = SUPPORT

    def obstacle(self, problem: Problem) -> str | None:
        if isinstance(problem.whole.support, Points):
            return None
        return next((cost.function_obstacle or QUADRATIC for cost in costs_of(problem) if not cost.is_linear), None)

    def method_for(self, problem: Problem) -> str:
        return getattr(problem, "policy", "") or self.method

    def guarantee_for(self, problem: Problem) -> Guarantee:
        is_exact = not getattr(problem, "policy", "") and problem.whole.support.is_exact
        return self.guarantee if is_exact else Guarantee.SAFE

    def remark(self, problem: Problem) -> str:
        if getattr(problem, "policy", ""):
            return "A decision that may be any function of what it sees can do better: dro.policy_gap bounds how much."
        return "" if problem.whole.support.is_exact else "It holds on a convex set around the lifted support."

    def build(self, problem: Any, program: Program) -> None:
        if not isinstance(problem, RiskProblem):
            robust = as_robust(problem)
            require_equal(robust.whole, program, robust.rows[robust.equal])
            return self.hold(robust, program, None)
        level, epigraph = _level(problem, program)
        return self.hold(on_support(problem, [cost.shifted(-level) for cost in problem.costs]), program, epigraph)

    def hold(self, problem: RobustProblem, program: Program, risk: RiskProblem | None) -> None:
        """Make the inequalities and the costs hold. They are those of the `risk`, less its value, if that is given."""
        require_lazily(problem.without_equalities(), program)
        for cost in problem.costs:
            if isinstance(problem.whole, Points):
                values = outcome_bounds(cost, np.unique(problem.whole.samples[:, problem.entries], axis=0), program)
                program.nonnegative(-values / values.magnitude(), "worst_case")
            else:
                require(problem.whole, program, problem.sparse(self.pieces(problem, cost, program)))

    def pieces(self, problem: RobustProblem, cost: RandomCost, program: Program) -> RandomRows:
        """Rows that are at most 0 only where the cost is."""
        return cost.pieces()


def costs_of(problem: Any) -> tuple[RandomCost, ...]:
    """What may hold maxima or squares."""
    return problem.costs if isinstance(problem, RiskProblem | RobustProblem) else (RandomCost(problem.rows),)


def _level(problem: RiskProblem, program: Program) -> tuple[Affine, RiskProblem | None]:
    """What the costs must stay below, and the problem itself if that is its value."""
    if isinstance(problem.measure, EnvelopingMeasure):  # a loss anywhere can be certain, and then the risk is infinite
        program.nonnegative(problem.value, "risk")
        return Affine.of(0.0), None
    if problem.measure.utility == WorstCase.utility:
        return problem.value, problem
    level = program.variables(1, "largest_cost") * problem.unit
    program.nonnegative(problem.value - losses_of(problem, level, lambda: _range(problem), program), "risk")
    return level, None


def _range(problem: RiskProblem) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the largest cost: it is at least that at the centre, and at most that at the tips of a diamond."""
    support, size = problem.whole.support, len(problem.entries)
    centre = support.mean[problem.entries]
    reach = np.abs(np.array(support.ranges)[:, problem.entries] - centre).max(axis=0)
    if not np.isfinite(reach).all():
        raise UnsupportedError("A utility that is not concave needs a bounded set. Intersect it with a dro.Box.")
    points = centre + np.vstack([np.zeros(size), np.diag(size * reach), np.diag(-size * reach)])
    low, high = np.max([cost_range(problem, cost, points) for cost in problem.costs], axis=0)
    return low[:1], high.max(keepdims=True)


@register_rule
class Dual(SupportRule):
    """Rows that are affine in the random vector, or a few sums of maxima of such, on any support.

    Problem: a(x)'z + b(x) <= 0 for all z in Z.
    """

    result = (
        "the largest a(x)'z on Z, plus b(x), is at most 0. That is a closed form on a box, a budget set and an "
        "ellipsoid, one row for each scenario, and else the dual of the set's conic rows. An equality matches "
        "coefficients on the space that Z spans. Sums of maxima are multiplied out."
    )
    latex = r"\max_{z \in Z} a(x)^\top z + b(x) \le 0"
    method = "dual"
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER, Cone.SEMIDEFINITE)
    source = BEN_TAL_DEN_HERTOG_VIAL
    rank = ranks.COMPACT

    def obstacle(self, problem: Problem) -> str | None:
        support, costs = problem.whole.support, costs_of(problem)
        if isinstance(support, Points):
            count = sum(len(cost.maxima) for cost in costs) * len(support.samples)
            return unless_within(count, "variables", problem.options, "max_variables")
        found = (unless_few_pieces(cost, problem.options) for cost in costs)
        return super().obstacle(problem) or next(filter(None, found), None)


@register_rule
class RuleForEachMaximum(SupportRule):
    """Sums of many maxima on any support.

    Problem: the sum over k of the largest f_ki(x, z) over i is at most 0 for all z in Z.
    """

    result = (
        "each maximum gets a new affine function y_k(z) that lies above all its choices f_ki on Z. "
        "The sum of those is at most 0 on Z."
    )
    latex = r"\sum_k y_k(z) \le 0, \quad f_{ki}(x, z) \le y_k(z) \quad \forall z \in Z"
    symbols = SUPPORT | {
        "k": "the index of a maximum",
        "i": "the index of one of its choices",
        "f_{ki}": "that choice",
        "y_k": "an affine function of the random vector, whose coefficients are new variables",
    }
    method = "decision_rule"
    guarantee = Guarantee.SAFE
    cones = Dual.cones
    source = (
        "Gorissen and den Hertog, Robust Counterparts of Inequalities Containing Sums of Maxima of Linear Functions"
    )
    rank = ranks.COMPACT

    def obstacle(self, problem: Problem) -> str | None:
        if isinstance(problem.whole.support, Points) or not any(cost.maxima for cost in costs_of(problem)):
            return "is for sums of maxima on a set that is not finite"
        return super().obstacle(problem)

    def remark(self, problem: Problem) -> str:
        return "Each maximum is bounded by an affine rule. On a bounded set, method='cutting_plane' is exact."

    def pieces(self, problem: RobustProblem, cost: RandomCost, program: Program) -> RandomRows:
        spread, origin = problem.whole.spread[problem.entries], far_origin(problem.whole)[problem.entries]
        sees_all = len(cost.leaves()) * len(spread) <= _MOST_COEFFICIENTS
        found: list[RandomRows] = []

        def above(cost: RandomCost) -> RandomRows:
            total = cost.base
            for group in cost.maxima:
                choices = RandomRows.stack([above(choice) for choice in group])
                rule = _affine_rule(program, choices, origin, spread, sees_all)
                found.append(choices.plus(rule[np.zeros(len(choices), dtype=int)].scaled(-1.0)))
                total = total.plus(rule)
            return total

        if len(cost.maxima) == 1:  # the outermost choices can be rows of their own
            outer = [cost.base.plus(above(choice)) for choice in cost.maxima[0]]
            return RandomRows.stack([*outer, *found])
        return RandomRows.stack([above(cost), *found])


def _affine_rule(
    program: Program, choices: RandomRows, origin: np.ndarray, spread: np.ndarray, sees_all: bool
) -> RandomRows:
    """A row with new variables as its coefficients, in the units of these choices.

    The intercept's variable is the value at `origin`, so that it need not cancel the slopes on a set far from 0.
    """
    seen = np.arange(len(spread)) if sees_all else choices.used_entries()
    seen = seen[spread[seen] > 0]
    unit = stack([choices.slopes * np.tile(spread, len(choices))]).magnitude()
    slopes = program.variables(len(seen), "rule_slope") * (unit / spread[seen])
    intercept = program.variables(1, "rule_intercept") * unit - (slopes * origin[seen]).sum()
    return RandomRows(slopes.scatter(seen, len(spread)), intercept)


@register_rule
class DualOnSet(Dual):
    """Any chance constraint or risk on an uncertainty set, whose worst distribution sits at its worst point.

    Problem: a(x)'z + b(x) <= 0 for all z in Z, where a risk is the loss at the largest cost.
    """

    measures = _ON_A_SUPPORT
    sets = (UncertaintySet,)


@register_rule
class RuleForEachMaximumOnSet(RuleForEachMaximum):
    """The risk of a sum of many maxima on an uncertainty set, whose worst distribution sits at its worst point.

    Problem: the sum over k of the largest f_ki(x, z) over i stays below a level for all z in Z.
    """

    measures = _ON_A_SUPPORT[1:]
    sets = (UncertaintySet,)


@register_rule
class CertainRobust(Rule):
    """A robust constraint without randomness.

    Problem: b(x) <= 0, or b(x) = 0.
    """

    result = "b(x) <= 0. No row is random, so each is an ordinary constraint."
    latex = r"b(x) \le 0"
    method = "certain"
    measures = (Robust,)
    sets = (type(None),)
    guarantee = Guarantee.EXACT
    source = "the definition"

    def build(self, problem: RobustProblem, program: Program) -> None:
        values = problem.rows.intercepts
        if problem.equal.any():
            program.zero(values[problem.equal], "certain")
        if not problem.equal.all():
            program.nonnegative(-values[~problem.equal], "certain")
