import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, Scenarios
from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS, centre_of
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation import CONTINUOUS_SETS, OPTIONS, expectation_obstacle, worst_expectation
from pyomo_dro.counterparts.expectation.scenarios import possible_samples, worst_mean
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CREM, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds

CHOW_CUI_LONG = "Chow, Cui and Long, Target Oriented Distributionally Robust Optimization"


@register_rule
class CREMPerspective(Rule):
    """A utility-based CREM in one program.

    Problem: the least k > 0 with E U(payoff / k) >= 0 for every P in the set.
    """

    result = (
        "rho >= 0, and the worst E[-rho u(-c / rho)] is at most 0. That is convex in x and rho together, and the "
        "worst case is written by duality. On a moment set it takes second-order cones only."
    )
    latex = r"\sup_P E_P[-\rho\, u(-c(x, z)/\rho)] \le 0,\quad \rho \ge 0"
    method = "conic"
    measures = (CREM,)
    sets = (*CONTINUOUS_SETS, Scenarios, DivergenceBall, *REWEIGHTED_SETS)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER, Cone.SEMIDEFINITE)
    source = f"{CHOW_CUI_LONG}, Theorem 3 and Proposition 4"
    rank = ranks.COMPACT
    options = OPTIONS

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and super().serves(centre_of(ambiguity))

    def obstacle(self, problem: RiskProblem) -> str | None:
        utility = problem.measure.utility
        if not problem.measure.has_utility:
            return "has a one-shot form only for a utility, or for the reciprocal envelope"
        if isinstance(centre_of(problem.ambiguity), Scenarios):
            costs = problem.costs
        elif isinstance(utility, utilities.PiecewiseLinear):
            costs = tuple(cost.through(utility.slopes, np.zeros(len(utility.slopes))) for cost in problem.costs)
        else:
            return "needs a piecewise-linear utility on this set"
        return next(
            filter(None, (expectation_obstacle(problem.ambiguity, cost, problem.options) for cost in costs)), None
        )

    def build(self, problem: RiskProblem, program: Program) -> None:
        ambiguity, utility, k = problem.ambiguity, problem.measure.utility, problem.value
        program.nonnegative(k, "scale")
        for cost in problem.costs:
            if isinstance(centre_of(ambiguity), Scenarios):
                losses = utility.loss(program, outcome_bounds(cost, possible_samples(ambiguity), program), k)
                mean = worst_mean(ambiguity, program, losses)
            else:
                mean = worst_expectation(ambiguity, program, cost.through(utility.slopes, k * -utility.intercepts))
            program.nonnegative(-mean / problem.unit, "target")


@register_rule
class CertainTarget(Rule):
    """A target for a payoff without randomness.

    Problem: the CREM or PEM of a certain payoff.
    """

    result = "c(x) <= 0 and rho >= 0. A payoff that is not random must meet its target, and then has no risk."
    latex = r"c(x) \le 0,\quad \rho \ge 0"
    method = "certain"
    measures = (EnvelopingMeasure,)
    sets = (type(None),)
    guarantee = Guarantee.EXACT
    source = f"{CHOW_CUI_LONG}, Definition 3"

    def build(self, problem: RiskProblem, program: Program) -> None:
        program.nonnegative(problem.value, "scale")
        for cost in problem.costs:
            program.nonnegative(-outcome_bounds(cost, np.zeros((1, 0)), program), "target")
