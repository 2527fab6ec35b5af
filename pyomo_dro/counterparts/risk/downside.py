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
    """A bound on VaR from an ellipsoid of deviations.

    Problem: a level that the cost a(x)'z + b(x) exceeds with probability at most alpha.
    """

    result = "mu' a(x) + b(x) plus Omega times the Euclidean length of the sigma_j a_j(x) is at most rho."
    latex = r"\mu^\top a(x) + b(x) + \Omega \sqrt{\sum_j \sigma_j^2 a_j(x)^2} \le \rho"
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
    """A bound on VaR from a budget of deviations.

    Problem: a level that the cost a(x)'z + b(x) exceeds with probability at most alpha.
    """

    result = "mu' a(x) + b(x) plus the Gamma largest of the sigma_j |a_j(x)| is at most rho. Duality makes that linear."
    latex = r"\mu^\top a(x) + b(x) + \max_{0 \le w \le 1,\ \sum w \le \Gamma} \sum_j w_j \sigma_j |a_j(x)| \le \rho"
    symbols = {
        r"\Gamma": "the budget: the safety factor times the square root of the number of random entries in the cost",
        "w": "the share of its deviation that each entry takes",
    }
    method = "budget"
    source = f"{BERTSIMAS_SIM}, model C"

    def constants(self, problem: RiskProblem) -> dict[str, float]:
        return {r"\Gamma": fixed_budget(problem)}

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
