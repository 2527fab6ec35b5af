from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, bound_tail, unless_linear, unless_single
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class MarginalCones(Rule):
    """One affine row on marginal moments, as two small cones for each entry.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "some y >= 0 and quadratic q satisfy q(z) >= 0 and q(z) >= f(x, z) + y for every z, and the worst E[q] is at "
        "most alpha y. That takes two small cones for each entry."
    )
    latex = r"q(z) \ge 0,\quad q(z) \ge f(x, z) + y \;\; \forall z;\quad \sup_P E_P[q] \le \alpha y,\quad y \ge 0"
    symbols = {
        "q": "a sum of one quadratic function for each entry, whose coefficients are new variables",
        "y": "a new variable, how far below 0 the tail of the row starts",
    }
    method = "socp"
    measures = (Chance,)
    sets = (MarginalMomentSet,)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = f"{JIANG_GUAN}, Corollary 3"

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_single(problem) or unless_linear(problem)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        bound_tail(problem, program)
