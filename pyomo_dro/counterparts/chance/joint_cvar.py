from typing import ClassVar

from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, bound_tail, excess
from pyomo_dro.counterparts.expectation import CONTINUOUS_SETS, OPTIONS, expectation_obstacle
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem


@register_rule
class WorstTail(Rule):
    """Any rows on a moment, lifted or Wasserstein set, on a mixture, or on scenarios within bounds.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "the worst CVaR of the largest row is at most 0: sup E[max(0, f_1 + y, ..., f_K + y)] <= alpha y for some y "
        ">= 0. It depends on how the rows are scaled against one another."
    )
    latex = r"\sup_P E_P\big[(\max_k f_k(x, z) + y)^+\big] \le \alpha y,\quad y \ge 0"
    symbols = {"y": "a new variable, how far below 0 the tail of the rows starts"}
    method = "cvar"
    measures = (Chance,)
    sets: ClassVar[tuple[type, ...]] = (*CONTINUOUS_SETS, *REWEIGHTED_SETS)
    guarantee = Guarantee.SAFE
    cones = (Cone.SECOND_ORDER, Cone.SEMIDEFINITE)
    source = f"{JIANG_GUAN}, Proposition 2"
    rank = ranks.GENERAL
    options = OPTIONS

    def guarantee_for(self, problem: ChanceProblem) -> Guarantee:
        return (
            Guarantee.EXACT if len(problem.rows) == 1 and isinstance(problem.ambiguity, MOMENT_SETS) else self.guarantee
        )

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return expectation_obstacle(problem.ambiguity, excess(problem.rows), problem.options)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        bound_tail(problem, program)
