"""Value-at-risk on bounded independent entries, by the robust models that have a finite form."""

import numpy as np

from pyomo_dro.ambiguity.independent import NORMAL
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.norms import bound_length, magnitudes
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.evar import IndependentRule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import VaR
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.downside import fixed_budget

BERTSIMAS_SIM = "Bertsimas and Sim, Robust Discrete Optimization and Downside Risk Measures"


class DownsideRule(IndependentRule):
    measures = (VaR,)
    guarantee = Guarantee.SAFE
    rank = ranks.GENERAL

    def obstacle(self, problem: RiskProblem) -> str | None:
        if np.any((problem.ambiguity.kinds == NORMAL) & problem.ambiguity.is_random):
            return "needs bounded entries, not normal ones"
        return super().obstacle(problem)


@register_rule
class Ellipsoid(DownsideRule):
    """Model A.

    Problem: a level that the cost a(x)'z + b(x) exceeds with probability at most alpha.
    """

    result = "mean'a + b + Omega |sigma * a|, with Omega = sqrt(2 log(1 / alpha))."
    latex = r"\mu^\top a(x) + b(x) + \Omega \sqrt{a(x)^\top \Sigma\, a(x)} \le \rho"
    method = "ellipsoid"
    cones = (Cone.SECOND_ORDER,)
    source = f"{BERTSIMAS_SIM}, model A"

    def build(self, problem: RiskProblem, program: Program) -> None:
        known = problem.ambiguity
        for cost in problem.costs:
            room = (problem.value - cost.base.given(known.mean)) / problem.measure.safety_factor
            bound_length(program, cost.base.slopes * known.spread, room, "deviation")


@register_rule
class Budget(DownsideRule):
    """Model C.

    Problem: a level that the cost a(x)'z + b(x) exceeds with probability at most alpha.
    """

    result = "mean'a + b plus the Gamma = Omega sqrt(m) largest of the sigma_j |a_j|, by linear duality."
    latex = (
        r"\mu^\top a(x) + b(x) + \max_{0 \le w \le 1,\ \sum w \le \Omega \sqrt{n}} \sum_j "
        r"w_j \sigma_j |a_j(x)| \le \rho"
    )
    method = "budget"
    source = f"{BERTSIMAS_SIM}, model C"

    def build(self, problem: RiskProblem, program: Program) -> None:
        known = problem.ambiguity
        for cost in problem.costs:
            exposures = cost.base.slopes * known.spread
            unit = exposures.magnitude()
            threshold, excess = (
                program.variables(1, "threshold", lower=0),
                program.variables(len(exposures), "excess", lower=0),
            )
            program.nonnegative(excess + threshold - magnitudes(program, exposures / unit, "exposure"), "budget")
            room = (problem.value - cost.base.given(known.mean)) / unit
            program.nonnegative(room - fixed_budget(problem) * threshold - excess.sum(), "risk")
