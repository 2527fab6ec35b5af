"""The value-at-risk of a cost in which no variable multiplies a random entry."""

from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.chance.threshold import Threshold, on_scenarios
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_few_pieces
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import unless_without_omega
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import VaR
from pyomo_dro.problems import ChanceProblem, RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.thresholds import random_part

_ROWS = Threshold()


@register_rule
class RiskThreshold(Rule):
    """A cost that is a function of the variables plus one of the random vector.

    Problem: the worst VaR of g(z) + b(x).
    """

    result = "b(x) plus the worst value-at-risk of g(z), a number that is found once."
    latex = r"b(x) + \sup_P \mathrm{VaR}_\alpha(g(z)) \le \rho"
    symbols = Threshold.symbols | {"g": "the random part of the cost, which holds no variable"}
    method, guarantee, source, rank = Threshold.method, Threshold.guarantee, Threshold.source, Threshold.rank
    measures = (VaR,)
    sets = Threshold.sets
    options = {"max_pieces": OPTIONS["max_pieces"]}

    def serves(self, ambiguity: object) -> bool:
        return _ROWS.serves(ambiguity)

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        if is_finite(problem.ambiguity) or self.obstacle(problem) is not None:
            return Guarantee.EXACT
        found = [_ROWS.guarantee_for(own) for own in _constraints(problem) if own.is_random]
        return max(found, key=lambda guarantee: guarantee.weakness, default=Guarantee.EXACT)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if (obstacle := unless_without_omega(problem)) is not None:
            return obstacle
        for cost in problem.costs:
            if _in_scenarios(problem, cost) is not None:
                continue
            if not all(leaf.slopes.is_constant for leaf in cost.leaves()):
                return "needs coefficients of the random entries that hold no variable"
            if (obstacle := cost.function_obstacle or unless_few_pieces(cost, problem.options)) is not None:
                return obstacle
        return next(filter(None, (_ROWS.obstacle(own) for own in _constraints(problem) if own.is_random)), None)

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            if (random := _in_scenarios(problem, cost)) is not None:
                any_row = RandomRows(Affine.of([1.0] * len(problem.entries)), Affine.of(0.0))
                level = on_scenarios(problem.below(any_row, 0.0), random)
                program.nonnegative(problem.value - cost.base.intercepts - level, "quantile")
        for below in _constraints(problem):
            program.nonnegative(-below.certain, "certain")
            if below.is_random:
                _ROWS.build(below, program)


def _in_scenarios(problem: RiskProblem, cost: RandomCost) -> RandomCost | None:
    """On scenarios, the random part may be any function."""
    return random_part(cost) if is_finite(problem.ambiguity) and (cost.function_obstacle or cost.maxima) else None


def _constraints(problem: RiskProblem) -> list[ChanceProblem]:
    costs = (cost for cost in problem.costs if _in_scenarios(problem, cost) is None)
    return [problem.below(cost.pieces(), problem.value) for cost in costs]
