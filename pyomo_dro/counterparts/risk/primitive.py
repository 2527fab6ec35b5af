import numpy as np

from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation import CONTINUOUS_SETS, OPTIONS, expectation_obstacle, worst_expectation
from pyomo_dro.counterparts.notation import POLYLINE
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import RiskRule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import RDU, distortions, utilities
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.transport.slack import without_slack_support


def unless_piecewise_linear(measure: RDU) -> str | None:
    if not isinstance(measure.distortion, distortions.PiecewiseLinear) or not isinstance(
        measure.utility, utilities.PiecewiseLinear
    ):
        return "needs a piecewise-linear distortion and utility on this set; Scenarios and DivergenceBall take any"
    if not measure.is_convex:
        return "needs a concave distortion on this set; Scenarios and DivergenceBall take others"
    return None


def _integrand(problem: RiskProblem, cost: RandomCost, thresholds: Affine) -> RandomCost:
    return problem.loss(cost).over_thresholds(problem.measure.distortion.line, thresholds)


@register_rule
class ThroughPrimitive(RiskRule):
    """Any concave piecewise-linear distortion and utility, such as CVaR, on a moment, lifted or Wasserstein set.

    Problem: the worst rank-dependent value of the loss L(x, z).
    """

    result = (
        "for some thresholds t, the sum of the d_j p_j t_j plus the worst mean of s L and all the d_j max(L - t_j, 0) "
        "together is at most rho. The worst case over the set is written by duality."
    )
    latex = r"\min_t \sum_j d_j p_j t_j + \sup_P E_P\big[s L + \sum_j d_j (L - t_j)^+\big] \le \rho"
    symbols = POLYLINE
    method = "conic"
    measures = (RDU,)
    sets = CONTINUOUS_SETS
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER, Cone.SEMIDEFINITE)
    source = "Rockafellar and Uryasev, Optimization of Conditional Value-at-Risk, with the set's own duality"
    rank = ranks.COMPACT
    options = OPTIONS

    def obstacle(self, problem: RiskProblem) -> str | None:
        if (reason := unless_piecewise_linear(problem.measure)) is not None:
            return reason
        problem = without_slack_support(problem)
        thresholds = Affine.of(np.zeros(len(problem.measure.distortion.line) - 1))
        found = (
            expectation_obstacle(problem.ambiguity, _integrand(problem, c, thresholds), problem.options)
            for c in problem.costs
        )
        return next(filter(None, found), None)

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        problem, line = without_slack_support(problem), problem.measure.distortion.line
        thresholds = program.variables(len(line) - 1, "threshold") * problem.unit
        rarity = 1.0 if line.slopes[-1] else line.x[-2]
        mean = worst_expectation(problem.ambiguity, program, _integrand(problem, cost, thresholds), rarity)
        return (-np.diff(line.slopes) * line.x[1:-1]) @ thresholds + mean
