"""The worst expectation on a Wasserstein ball of any order."""

from collections.abc import Mapping

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.expectation.primitive import (
    expectation_obstacle,
    unless_affine_pieces,
    unless_within,
    worst_expectation,
)
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.transport.bounds import expectation_bound, most_listed
from pyomo_dro.problems.transport.parts import blocks, has_sums, only_steepness_matters, split
from pyomo_dro.problems.transport.steepness import needs_no_list


@expectation_obstacle.register
def _(ambiguity: WassersteinBall, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if not cost.is_linear:
        return unless_affine_pieces(cost, options)
    if not ambiguity.is_exact and has_sums(cost):
        return None
    listed = list(blocks(split(ambiguity, cost))) if ambiguity.radius else []
    size, what = len(ambiguity) * len(cost.leaves()), "variables"
    if only_steepness_matters(ambiguity):
        listed = [block for block in listed if block.multiplied and not needs_no_list(block)]
    elif ambiguity.has_support and listed:
        size = len(ambiguity) * sum(block.cost.piece_count * block.ball.dimension for block in listed)
        what = "multipliers' terms for the support"
    count = sum(block.multiplied for block in listed)
    pieces = unless_within(count, "pieces to multiply out its maxima", options, "max_pieces")
    return pieces or unless_within(size, what, options, "max_variables")


@worst_expectation.register
def _(ambiguity: WassersteinBall, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    return expectation_bound(ambiguity, program, cost, most_listed(ambiguity), defer=True)
