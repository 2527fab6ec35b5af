from pyomo_dro.ambiguity import MomentPolytope, MomentSet
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, bound_tail, unless_single
from pyomo_dro.counterparts.expectation.majorant import least_majorant, lmi_obstacle
from pyomo_dro.counterparts.expectation.primitive import OPTIONS
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class MomentLMI(Rule):
    """One affine or convex quadratic row on a moment set or polytope, as two LMIs.

    Problem: P(z'M(x)z + a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "some y >= 0 and quadratic q satisfy q(z) >= 0 and q(z) >= f(x, z) + y for every z, and the worst E[q] is at "
        "most alpha y. Each of the first two conditions is a linear matrix inequality (LMI)."
    )
    latex = r"q(z) \ge 0,\quad q(z) \ge f(x, z) + y \;\; \forall z;\quad \sup_P E_P[q] \le \alpha y,\quad y \ge 0"
    symbols = {
        "q": "a quadratic function, whose coefficients are new variables",
        "y": "a new variable, how far below 0 the tail of the row starts",
    }
    method = "lmi"
    measures = (Chance,)
    sets = (MomentSet, MomentPolytope)
    guarantee = Guarantee.EXACT
    cones = (Cone.SEMIDEFINITE, Cone.SECOND_ORDER)
    source = f"{JIANG_GUAN}, Theorem 1 and Corollaries 1 and 2"
    options = {"max_lmi_order": OPTIONS["max_lmi_order"]}

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_single(problem) or lmi_obstacle(problem.ambiguity, problem.rows, problem.options, 2)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        bound_tail(
            problem, program, lambda known, into, cost, rarity: least_majorant(known, into, cost.pieces(), rarity)
        )
