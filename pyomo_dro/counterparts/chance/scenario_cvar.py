from dataclasses import replace

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.chance.perturbed import PerturbedRule, perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, bound_tail, excess
from pyomo_dro.counterparts.expectation import OPTIONS, expectation_obstacle
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class ScenarioTail(PerturbedRule):
    """Any rows on scenarios, without integers.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "the CVaR of the largest row at the level alpha', under the nominal probabilities p, is at most 0: the mean "
        "of max(0, f_1 + y, ..., f_K + y) is at most alpha' y for some y >= 0."
    )
    latex = r"\sum_i p_i (\max_k f_k(x, z_i) + y)^+ \le \alpha' y,\quad y \ge 0"
    symbols = {"y": "a new variable, how far below 0 the tail of the rows starts"}
    method = "cvar"
    centres = (Scenarios,)
    guarantee = Guarantee.SAFE
    source = f"{JIANG_GUAN}, Theorem 2, with the CVaR bound of Nemirovski and Shapiro"
    options = {"max_variables": OPTIONS["max_variables"]}

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return expectation_obstacle(problem.ambiguity, excess(problem.rows), problem.options)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        centre = centre_of(problem.ambiguity)
        # Below the least probability, every level gives the largest row, and a tiny one would scale badly.
        level = max(perturbed_alpha(problem), centre.probabilities[centre.probabilities > 0].min() / 2)
        bound_tail(replace(problem, ambiguity=centre, measure=Chance(level)), program)
