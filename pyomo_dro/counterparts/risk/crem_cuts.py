from functools import partial

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, Scenarios
from pyomo_dro.ambiguity.draws import is_drawn
from pyomo_dro.conic import Program
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation.scenarios import possible_samples
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CREM
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.sampling import DrawnRisk
from pyomo_dro.worst_case.quadrature import separate
from pyomo_dro.worst_case.recourse.measures import cost_oracle


@register_rule
class TargetCuts(Rule):
    """A CREM on many draws from a known distribution.

    Problem: the least k > 0 with E U(payoff / k) >= 0 for every P in the set, or the least that meets an envelope.
    """

    result = "a CREM is convex in the draws' costs c and grows in proportion to them. Its tangents are added as cuts."
    latex = r"w^\top \big(c(x_t) + \nabla c(x_t)(x - x_t)\big) \le \rho \quad t = 1, 2, \dots"
    symbols = {"t": "the number of an iteration", "w": "the gradient of the measure in the costs at that solution"}
    method = "cutting_plane"
    measures = (CREM,)
    sets = (Scenarios, DivergenceBall)
    guarantee = Guarantee.EXACT
    iterative = True
    source = CHOW_CUI_LONG
    rank = ranks.SAMPLE_CUTS

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and is_drawn(ambiguity)

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and isinstance(problem, DrawnRisk)

    def obstacle(self, problem: RiskProblem) -> str | None:
        return "needs a cost without other functions" if any(own.function_obstacle for own in problem.costs) else None

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            oracle = cost_oracle(problem, problem.ambiguity, problem.unit)
            cuts = partial(separate, problem, cost, possible_samples(problem.ambiguity), oracle)
            program.lazy.append(LazyRows(np.arange(program.width), cuts, problem.value_column))
