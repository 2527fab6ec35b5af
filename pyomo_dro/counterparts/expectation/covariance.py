"""The worst expectation on `MomentSet` and `MomentPolytope`, in the smallest cones that the pieces allow."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MomentPolytope, MomentSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.majorant import least_majorant, lmi_obstacle
from pyomo_dro.counterparts.expectation.primitive import (
    OPTIONS,
    expectation_obstacle,
    unless_few_pieces,
    worst_expectation,
)
from pyomo_dro.counterparts.expectation.rules import rules_are_exact
from pyomo_dro.counterparts.norms import bound_length
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Blocks, alone, by_block, in_blocks, linked


@expectation_obstacle.register
def _(ambiguity: MomentSet | MomentPolytope, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if cost.wants_rules:
        return _rules_obstacle(ambiguity, cost, options)
    if (obstacle := unless_few_pieces(cost, options)) is not None:
        return obstacle
    pieces = cost.pieces()
    if pieces.is_linear and (len(pieces) == 1 or (isinstance(ambiguity, MomentSet) and pieces.common_direction())):
        return None
    return lmi_obstacle(ambiguity, pieces, options, len(pieces))


@worst_expectation.register
def _(ambiguity: MomentPolytope, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    if cost.wants_rules:
        return _by_rules(ambiguity, program, cost, rarity)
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
    if cost.wants_rules:
        return _by_rules(ambiguity, program, cost, rarity)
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


@rules_are_exact.register
def _(ambiguity: MomentSet | MomentPolytope, cost: RandomCost, is_mean: bool) -> bool:
    """Uncorrelated blocks can each have their own worst distribution, if they need not share a shift or a tail."""
    blocks = _blocks(ambiguity, cost, Program())
    return blocks.are_pieces or (blocks.are_apart and is_mean and len(blocks.sums) == 1 and _is_centred(ambiguity))


def _is_centred(ambiguity: MomentSet | MomentPolytope) -> bool:
    return isinstance(ambiguity, MomentSet) and not ambiguity.gamma1


def _blocks(ambiguity: MomentSet | MomentPolytope, cost: RandomCost, program: Program) -> Blocks:
    factors, entries = sparse.coo_array(ambiguity.root).coords
    return in_blocks(cost, linked(factors, entries, ambiguity.dimension), program)


def _terms(ambiguity: MomentSet | MomentPolytope, blocks: Blocks, program: Program) -> list[RandomCost] | None:
    """Costs whose worst expectations are added up, where that is as good as rules, or is all that fits."""
    if blocks.are_pieces:
        return [RandomCost.largest(blocks.sums)]
    if ambiguity.dimension < OPTIONS["max_lmi_order"] and not (len(blocks.sums) == 1 and _is_centred(ambiguity)):
        return None
    terms = by_block(blocks.sums, program)
    return None if any(own.adds_maxima for own in terms) else terms


def _rules_obstacle(
    ambiguity: MomentSet | MomentPolytope, cost: RandomCost, options: Mapping[str, object]
) -> str | None:
    blocks = _blocks(ambiguity, cost, Program())
    if (terms := _terms(ambiguity, blocks, Program())) is not None:
        return next(filter(None, (expectation_obstacle(ambiguity, own, options) for own in terms)), None)
    leaves = RandomRows.stack([leaf for own in blocks.sums for leaf in own.leaves()])
    inner = (RandomRows.stack(alone(group).leaves()) for own in blocks.sums for group in own.maxima)
    found = (lmi_obstacle(ambiguity, rows, options, len(rows)) for rows in inner)
    return lmi_obstacle(ambiguity, leaves, options, len(blocks.sums)) or next(filter(None, found), None)


def _by_rules(ambiguity: MomentSet | MomentPolytope, program: Program, cost: RandomCost, rarity: float) -> Affine:
    blocks = _blocks(ambiguity, cost, program)
    if (terms := _terms(ambiguity, blocks, program)) is not None:
        return stack(worst_expectation(ambiguity, program, own, rarity) for own in terms).sum()
    maxima = {k: alone(*own.maxima) for k, own in enumerate(blocks.sums) if own.maxima}
    return least_majorant(
        ambiguity, program, RandomRows.stack([own.base for own in blocks.sums]), rarity, maxima=maxima
    )
