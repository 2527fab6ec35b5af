"""What a lifted set with hinges cannot take. Its worst expectation is that of any lifted set."""

import math
from collections.abc import Mapping

from pyomo_dro.ambiguity.lifting.regions import HingedSet
from pyomo_dro.conic import Cone
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, unless_within
from pyomo_dro.problems import RandomCost


@expectation_obstacle.register
def _(ambiguity: HingedSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if ambiguity.refusal and cost.maxima:
        return ambiguity.refusal
    orders = (run.order for run in ambiguity.regions[0].program.constraints if run.cone is Cone.SEMIDEFINITE)
    order = math.ceil(max(orders, default=0) * (cost.piece_count / 2) ** 0.25)  # memory grows as order^4
    return unless_affine_pieces(cost, options) or unless_within(order, "rows in its LMIs", options, "max_lmi_order")
