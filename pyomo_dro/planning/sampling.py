"""What the results and `explain` say of a problem that is solved on draws."""

from typing import NamedTuple

from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import is_drawn
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.counterparts import Guarantee, Rule
from pyomo_dro.counterparts.risk.sampling import SampledRisk
from pyomo_dro.problems import Problem
from pyomo_dro.problems.sampling import DrawnRisk


class Promise(NamedTuple):
    """What a method gives for the problem as the user has stated it."""

    method: str
    guarantee: Guarantee
    remark: str


def promise(rule: Rule, problem: Problem) -> Promise:
    """A rule speaks only of the problem that it was handed, which may be a sample of the stated one."""
    own = Promise(rule.method_for(problem), rule.guarantee_for(problem), rule.remark(problem))
    if not is_drawn(problem.whole) or own.guarantee is Guarantee.RELAXATION:
        return own
    count = f"{len(centre_of(problem.whole)):,} " if is_finite(problem.whole) else ""
    how = f"It is solved on {count}quasi-random draws by the method {own.method!r}, which is {own.guarantee} there."
    method = SampledRisk.method if isinstance(problem, DrawnRisk) else own.method
    return Promise(method, Guarantee.ESTIMATE, f"{how} {own.remark}".strip())
