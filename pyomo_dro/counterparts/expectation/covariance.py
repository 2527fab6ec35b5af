"""The worst expectation on `MomentSet` and `MomentPolytope`, in the smallest cones that the pieces allow."""

import math
from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity import MomentPolytope, MomentSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.majorant import least_majorant, lmi_obstacle
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_few_pieces, worst_expectation
from pyomo_dro.counterparts.norms import bound_length
from pyomo_dro.problems import RandomCost, RandomRows


@expectation_obstacle.register
def _(ambiguity: MomentSet | MomentPolytope, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if (obstacle := unless_few_pieces(cost, options)) is not None:
        return obstacle
    pieces = cost.pieces()
    if pieces.is_linear and (len(pieces) == 1 or (isinstance(ambiguity, MomentSet) and pieces.common_direction())):
        return None
    return lmi_obstacle(ambiguity, pieces, options, len(pieces))


@worst_expectation.register
def _(ambiguity: MomentPolytope, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    pieces = cost.pieces()
    if len(pieces) > 1 or not pieces.is_linear:
        return least_majorant(ambiguity, program, pieces, rarity)
    means = stack(pieces.given(mean) for mean in ambiguity.means)
    bound = program.variables(1, "expectation")
    program.nonnegative(bound - means / means.magnitude(), "vertices")
    return bound * means.magnitude()


@worst_expectation.register
def _(ambiguity: MomentSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    """Pieces that are multiples of one random term see only its mean and deviation, and the worst case grows with that.

    This leaves a problem in one dimension (Chow, Cui and Long, Theorem 3).
    """
    pieces = cost.pieces()
    common = pieces.common_direction() if pieces.is_linear else None
    if common is None:
        return least_majorant(ambiguity, program, pieces, rarity)
    direction, multiples = common
    means, shift = pieces.given(ambiguity.mean), math.sqrt(min(ambiguity.gamma1, ambiguity.gamma2))
    if len(pieces) == 1 and not shift:
        return means
    exposure = direction.mapped(ambiguity.root)
    if exposure.is_constant:
        deviation = Affine.of(np.linalg.norm(exposure.constant))
    else:
        deviation = program.variables(1, "deviation") * exposure.magnitude()
        bound_length(program, exposure, deviation, "exposure")
    if len(pieces) == 1:
        return means + shift * deviation
    standard = MomentSet(0, 1, ambiguity.gamma1, ambiguity.gamma2)
    return least_majorant(standard, program, RandomRows(deviation * multiples, means), rarity, in_cones=True)
