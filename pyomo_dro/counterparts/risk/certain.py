import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import RiskRule, loss_bounds
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import RiskMeasure
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RandomCost, RiskProblem


@register_rule
class CertainCost(RiskRule):
    """A cost without randomness.

    Problem: the risk of a certain cost c(x).
    """

    result = "-u(-c(x)) <= rho. The cost is not random, so its risk is its loss."
    latex = r"-u(-c(x)) \le \rho"
    method = "certain"
    measures = (RiskMeasure,)
    sets = (type(None),)
    guarantee = Guarantee.EXACT
    source = "the definition"

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and not isinstance(problem.measure, EnvelopingMeasure)

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        return loss_bounds(problem, cost, np.zeros((1, 0)), program)
