"""What a lifted set with hinges cannot take. Its worst expectation is that of any lifted set."""

import math
from collections.abc import Mapping

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.regions import HingedSet
from pyomo_dro.conic import Cone
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_within
from pyomo_dro.problems import RandomCost


@expectation_obstacle.register
def _(ambiguity: HingedSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if ambiguity.refusal and cost.maxima:
        return ambiguity.refusal
    orders = (run.order for run in ambiguity.regions[0].program.constraints if run.cone is Cone.SEMIDEFINITE)
    count = len(cost.leaves()) if cost.wants_rules else cost.piece_count
    order = math.ceil(max(orders, default=0) * (count / 2) ** 0.25)  # memory grows as order^4
    obstacle = expectation_obstacle.dispatch(LiftedSet)(ambiguity, cost, options)
    return obstacle or unless_within(order, "rows in its LMIs", options, "max_lmi_order")
