import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, Independent
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts.chance.shared import bound_deviations
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import RDU, EVaR, VaR
from pyomo_dro.problems import RandomRows, RiskProblem
from pyomo_dro.problems.projections import LAWS, is_law
from pyomo_dro.worst_case.independent import has_normal_quantile
from pyomo_dro.worst_case.normal import has_normal_form, normal_factor, root_of


@register_rule
class NormalRisk(Rule):
    """An affine cost that is normally distributed, also in a ball around that, or the mean of any affine cost.

    It also takes the mean of a convex quadratic cost.

    Problem: the rank-dependent value, VaR or EVaR of a(x)'z + b(x).
    """

    result = (
        "mu' a(x) + b(x) + kappa sqrt(a(x)' Sigma a(x)) <= rho, where kappa is the measure's value for a standard "
        "normal variable. A square in an expectation adds its squared mean and its variance."
    )
    latex = r"\mu^\top a(x) + b(x) + \kappa \sqrt{a(x)^\top \Sigma\, a(x)} \le \rho"

    method = "socp"
    measures = (RDU, EVaR, VaR)
    sets = LAWS
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = "the normal distribution"

    def constants(self, problem: RiskProblem) -> dict[str, float]:
        return {r"\kappa": normal_factor(problem)}

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return is_law(ambiguity)

    def accepts(self, problem: RiskProblem) -> bool:
        served_elsewhere = EVaR if isinstance(problem.ambiguity, Independent) else VaR
        return super().accepts(problem) and not isinstance(problem.measure, served_elsewhere)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not all(has_normal_form(problem, cost) for cost in problem.costs):
            return "needs a cost that is affine in the random vector, and but for a mean, normal entries and no utility"
        if isinstance(problem.measure, VaR) and not has_normal_quantile(problem):
            return "needs an alpha up to 1/2 and no omega"
        if normal_factor(problem) < 0:
            return "is not convex for a measure that puts a normal variable below its mean"
        return "would ignore your oracle" if "oracle" in problem.options else None

    def build(self, problem: RiskProblem, program: Program) -> None:
        law, utility, factor = centre_of(problem.ambiguity), problem.measure.utility, normal_factor(problem)
        level = (problem.value + utility.intercepts[0]) / utility.slopes[0]
        for cost in problem.costs:
            row = cost.base
            if not row.is_linear:
                vector, mean = row.second_moments(law.mean, root_of(law))
                row = RandomRows.certain(mean + _squared_length(program, vector), row.dimension)
            bound_deviations(program, row.shifted(-level), law.mean, root_of(law) if factor else None, factor)


def _squared_length(program: Program, vector: Affine) -> Affine:
    """An upper bound on the sum of the squares."""
    if vector.is_constant:
        return Affine.of(vector.constant @ vector.constant)
    bound, unit = program.variables(1, "square", lower=0), vector.magnitude()
    program.rotated(bound, np.ones(1), vector / unit, "squares")
    return bound * unit**2
