from scipy import sparse

from pyomo_dro.ambiguity import Gaussian, Independent
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts.chance.shared import bound_deviations
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CVaR, EVaR, Expectation, VaR
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.independent import has_normal_quantile, normal_factor


@register_rule
class NormalRisk(Rule):
    """An affine cost that is normally distributed, or the mean of any on independent entries.

    Problem: the mean, VaR, CVaR or EVaR of a(x)'z + b(x).
    """

    result = (
        "mu' a(x) + b(x) + kappa sqrt(a(x)' Sigma a(x)) <= rho, where kappa is the measure's value for a standard "
        "normal variable."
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
        if not problem.is_linear or any(cost.maxima for cost in problem.costs):
            return "needs a cost that is affine in the random vector"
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
            bound_deviations(
                program, cost.base.shifted(-problem.value), known.mean, root, normal_factor(problem.measure)
            )
