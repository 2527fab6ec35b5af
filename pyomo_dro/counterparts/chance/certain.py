from pyomo_dro.conic import Program
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class CertainRows(Rule):
    """Rows without randomness.

    Problem: P(b(x) <= 0) >= 1 - alpha.
    """

    result = "b(x) <= 0. No row is random, so each is an ordinary constraint."
    latex = r"b(x) \le 0"
    method = "certain"
    measures = (Chance,)
    sets = (type(None),)
    guarantee = Guarantee.EXACT
    source = "the definition"

    def build(self, problem: ChanceProblem, program: Program) -> None:
        return None
