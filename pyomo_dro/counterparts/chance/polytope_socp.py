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
        "some u, y >= 0 satisfy a' cov_i a + (mean_i'a + b + u + y)^2 <= 4 alpha u y for every vertex i. The best "
        "quadratic in the LMIs depends on z only through the row r, and is (r + u + y)^2 / 4u."
    )
    latex = (
        r"a(x)^\top \Sigma_i a(x) + (\mu_i^\top a(x) + b(x) + u + y)^2 \le 4 \alpha u y "
        r"\;\; \forall i,\quad u, y \ge 0"
    )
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
        factors = program.variables(2, "factor", lower=0)  # u and y, times 2 sqrt(alpha)
        shift = factors.sum() / (2 * math.sqrt(problem.alpha))
        for mean, cov in zip(ambiguity.means, ambiguity.covs, strict=True):
            vector = stack([row.slopes_times(factor(cov)), row.given(mean) + shift])
            program.rotated(factors[0], factors[1], vector, "vertex")
