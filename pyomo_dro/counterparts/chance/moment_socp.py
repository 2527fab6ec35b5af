import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.deviations import DeviationRule
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, unless_linear, unless_single
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class MomentCone(DeviationRule):
    """One affine row on a moment set, as one second-order cone.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "mu'a + b + kappa sqrt(a' Sigma a) <= 0, where kappa is sqrt(gamma_2 / alpha) if gamma_1 / gamma_2 > alpha, "
        "and otherwise sqrt(gamma_1) + sqrt((1 - alpha) / alpha (gamma_2 - gamma_1))."
    )
    latex = r"\mu^\top a(x) + b(x) + \kappa \sqrt{a(x)^\top \Sigma\, a(x)} \le 0"
    method = "socp"
    measures = (Chance,)
    sets = (MomentSet,)
    guarantee = Guarantee.EXACT
    takes_batches = True
    source = f"{JIANG_GUAN}, Theorem 1 in closed form"
    rank = ranks.CLOSED_FORM

    def constants(self, problem: ChanceProblem) -> dict[str, float]:
        return {r"\kappa": self.safety_factor(problem)}

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_single(problem) or unless_linear(problem)

    def safety_factor(self, problem: ChanceProblem) -> float:
        return problem.ambiguity.safety_factor(problem.alpha)

    def root(self, ambiguity: MomentSet) -> np.ndarray | sparse.csr_array:
        return ambiguity.root
