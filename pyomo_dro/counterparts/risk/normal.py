import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import Gaussian, Independent
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts.chance.shared import bound_deviations
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CVaR, EVaR, Expectation, VaR
from pyomo_dro.problems import RandomRows, RiskProblem
from pyomo_dro.worst_case.independent import has_normal_quantile, normal_factor


@register_rule
class NormalRisk(Rule):
    """An affine cost that is normally distributed, or the mean of any on independent entries.

    On a Gaussian it also takes the mean of a convex quadratic cost.

    Problem: the mean, VaR, CVaR or EVaR of a(x)'z + b(x).
    """

    result = (
        "mu' a(x) + b(x) + kappa sqrt(a(x)' Sigma a(x)) <= rho, where kappa is the measure's value for a standard "
        "normal variable. A square in an expectation adds its squared mean and its variance."
    )
    latex = r"\mu^\top a(x) + b(x) + \kappa \sqrt{a(x)^\top \Sigma\, a(x)} \le \rho"
    method = "socp"
    measures = (Expectation, CVaR, EVaR, VaR)
    sets = (Gaussian, Independent)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = "the normal distribution"

    def constants(self, problem: RiskProblem) -> dict[str, float]:
        return {r"\kappa": normal_factor(problem.measure)}

    def accepts(self, problem: RiskProblem) -> bool:
        served_elsewhere = VaR if isinstance(problem.ambiguity, Gaussian) else EVaR
        return super().accepts(problem) and not isinstance(problem.measure, served_elsewhere)

    def obstacle(self, problem: RiskProblem) -> str | None:
        takes_squares = isinstance(problem.ambiguity, Gaussian) and isinstance(problem.measure, Expectation)
        if not (problem.is_linear or takes_squares) or any(cost.maxima for cost in problem.costs):
            return "needs a cost that is affine in the random vector" + ", or convex quadratic" * takes_squares
        if isinstance(problem.ambiguity, Gaussian) or isinstance(problem.measure, Expectation):
            return None
        if not (has_normal_quantile(problem) if isinstance(problem.measure, VaR) else problem.ambiguity.is_normal):
            return (
                "needs normal entries, and for VaR an alpha up to 1/2 and no omega; "
                "EVaR bounds VaR and CVaR on any entries"
            )
        return "would ignore your oracle" if "oracle" in problem.options else None

    def build(self, problem: RiskProblem, program: Program) -> None:
        known = problem.ambiguity
        root = known.root if isinstance(known, Gaussian) else sparse.diags_array(known.spread * known.is_random).tocsr()
        for cost in problem.costs:
            row = cost.base
            if not row.is_linear:
                vector, level = row.second_moments(known.mean, root)
                row = RandomRows.certain(level + _squared_length(program, vector), row.dimension)
            bound_deviations(program, row.shifted(-problem.value), known.mean, root, normal_factor(problem.measure))


def _squared_length(program: Program, vector: Affine) -> Affine:
    """An upper bound on the sum of the squares."""
    if vector.is_constant:
        return Affine.of(vector.constant @ vector.constant)
    bound, unit = program.variables(1, "square", lower=0), vector.magnitude()
    program.rotated(bound, np.ones(1), vector / unit, "squares")
    return bound * unit**2
