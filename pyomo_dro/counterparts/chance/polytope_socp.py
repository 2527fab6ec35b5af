import math

from pyomo_dro.ambiguity import MomentPolytope
from pyomo_dro.conic import Cone, Program, stack
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, unless_linear, unless_single
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.inputs.covariance import factor
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class PolytopeCones(Rule):
    """One affine row on a moment polytope, as one second-order cone for each vertex.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "some w, y >= 0 satisfy a(x)' Sigma_i a(x) + (mu_i' a(x) + b(x) + w + y)^2 <= 4 alpha w y for every i. That "
        "is one second-order cone for each vertex."
    )
    latex = (
        r"a(x)^\top \Sigma_i a(x) + (\mu_i^\top a(x) + b(x) + w + y)^2 \le 4 \alpha w y \;\; \forall i,\quad w, y \ge "
        "0"
    )
    symbols = {
        "i": "the index of a vertex of the polytope",
        r"\mu_i": "the mean at that vertex",
        r"\Sigma_i": "the covariance at that vertex",
        "w": "a new variable, the width of a parabola that lies above the row's tail",
        "y": "a new variable, how far below 0 the tail of the row starts",
    }
    method = "socp"
    measures = (Chance,)
    sets = (MomentPolytope,)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = f"{JIANG_GUAN}, Corollary 2 reduced to one dimension"
    rank = ranks.CLOSED_FORM

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_single(problem) or unless_linear(problem)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        ambiguity = problem.ambiguity
        row = problem.rows.scaled(1 / (problem.rows.slopes * ambiguity.spread).magnitude())
        factors = program.variables(2, "factor", lower=0)  # w and y, times 2 sqrt(alpha)
        shift = factors.sum() / (2 * math.sqrt(problem.alpha))
        for mean, cov in zip(ambiguity.means, ambiguity.covs, strict=True):
            vector = stack([row.slopes_times(factor(cov)), row.given(mean) + shift])
            program.rotated(factors[0], factors[1], vector, "vertex")
