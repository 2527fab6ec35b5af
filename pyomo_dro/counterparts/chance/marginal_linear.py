import numpy as np

from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.conic import Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, unless_linear, unless_single
from pyomo_dro.counterparts.norms import magnitudes
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class MarginalBox(Rule):
    """One affine row on marginal moments, as a linear constraint.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "the row holds on the box between each entry's worst lower and upper alpha-quantile. The entries may move "
        "together, so all can be at their worst at once."
    )
    latex = r"b(x) + \sum_j \max(a_j(x)\, \underline z_j, a_j(x)\, \overline z_j) \le 0"
    method = "linear"
    measures = (Chance,)
    sets = (MarginalMomentSet,)
    guarantee = Guarantee.EXACT
    source = f"{JIANG_GUAN}, Corollary 3 in closed form"
    rank = ranks.CLOSED_FORM

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_single(problem) or unless_linear(problem)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        ambiguity, row, alpha = problem.ambiguity, problem.rows, problem.alpha
        signs = np.array([[-1.0], [1.0]])
        means = np.clip(signs * np.sqrt(alpha * ambiguity.second_moment), *ambiguity.mean_range)
        low, high = means + signs * np.sqrt((1 - alpha) / alpha * np.maximum(ambiguity.second_moment - means**2, 0))
        exposures = row.slopes * ((high - low) / 2)
        worst = row.given((low + high) / 2) + magnitudes(program, exposures, "exposure").sum()
        program.nonnegative(-worst / exposures.magnitude(), "box")
