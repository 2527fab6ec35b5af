"""The worst expectation on `MarginalMomentSet`.

The quadratic that lies above every piece is separable here, so each LMI falls apart into one three-dimensional
cone for each entry (Jiang and Guan, Corollary 3).
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.counterparts.expectation.rules import above, rules_are_exact, unless_small_rules
from pyomo_dro.counterparts.norms import magnitudes
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Group, alone, entries_of, in_blocks


@expectation_obstacle.register
def _(ambiguity: MarginalMomentSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    return unless_small_rules(cost, options) if cost.wants_rules else unless_affine_pieces(cost, options)


@rules_are_exact.register
def _(ambiguity: MarginalMomentSet, cost: RandomCost, is_mean: bool) -> bool:
    """The set is a product, and so the largest excess of a sum over the quadratic is found entry by entry."""
    return in_blocks(cost, np.arange(ambiguity.dimension), Program()).are_apart


@worst_expectation.register
def _(ambiguity: MarginalMomentSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    sums = in_blocks(cost, np.arange(ambiguity.dimension), program).sums if cost.wants_rules else []
    pieces = RandomRows.stack([own.base for own in sums]) if sums else cost.pieces()
    maxima = {k: alone(*own.maxima) for k, own in enumerate(sums) if own.maxima}
    if len(pieces) == 1 and not maxima:
        lowest, highest = ambiguity.mean_range
        return (
            pieces.given(ambiguity.mean) + magnitudes(program, pieces.slopes * ((highest - lowest) / 2), "drift").sum()
        )
    risky = np.flatnonzero(ambiguity.spread > 0)
    centre, spread = ambiguity.nearest_mean, ambiguity.spread[risky]
    basis = sparse.csr_array((spread, (risky, np.arange(len(risky)))), shape=(len(centre), len(risky)))
    white = pieces.substituted(centre, basis)
    maxima = {k: own.substituted(centre, basis) for k, own in maxima.items()}
    unit = stack([white.slopes, *(leaf.slopes for own in maxima.values() for leaf in own.leaves())]).magnitude()
    white, count, size = white.scaled(1 / unit), len(white), len(risky)

    # With z = centre + spread w the set says lower <= E w <= upper and E w^2 + 2 tilt E w <= 1.
    lower, upper = ((end - centre)[risky] / spread for end in ambiguity.mean_range)
    tilt = centre[risky] / spread
    curvature, slope = program.variables(size, "curvature", lower=0), program.variables(size, "slope")
    level, drift = program.variables(1, "level"), program.variables(size, "drift")
    for end in (lower, upper):
        program.nonnegative(drift - (slope - 2 * tilt * curvature) * end, "mean")
    bends = Affine.of(np.zeros(count * size))
    if maxima:
        rule, nothing = partial(_separable_rule, program, math.sqrt(rarity)), np.zeros(2 * size + 1)
        rules = [
            above(maxima[k].scaled(1 / unit), _coefficients, rule) if k in maxima else Affine.of(nothing)
            for k in range(count)
        ]
        white = white.plus(RandomRows(stack(own[:size] for own in rules), stack(own[-1] for own in rules)))
        bends = stack(own[size:-1] for own in rules)
    dips = program.variables(count * size, "dip", lower=0)
    # A rare event lies far from the mean. The units `flat` and `depths` keep the cones' entries near 1 there.
    flat, owners = math.sqrt(rarity), np.arange(count).repeat(size)
    sloping = np.bincount(owners, white.slopes.absolute().at(np.ones(program.width)), count) > 0
    depths = np.where(sloping, 1 / flat, flat).repeat(size)
    gaps = (flat * slope.tile(count) - white.slopes) / (2 * np.sqrt(flat * depths))
    program.rotated(dips, curvature.tile(count) - bends, gaps, "entry")
    program.nonnegative(flat * level - white.intercepts - (dips * depths).scatter(owners, count), "above")
    return unit * flat * (level + curvature.sum() + drift.sum())


def _coefficients(row: RandomRows) -> Affine:
    """Those of a separable quadratic: its slopes, its curvatures in units of `flat`, and its level."""
    return stack([row.slopes, np.zeros(row.dimension), row.intercepts])


def _separable_rule(program: Program, flat: float, group: Group, choices: list[Affine]) -> Affine:
    size, used = len(choices[0]) // 2, entries_of(group)
    places = np.concatenate([used, size + used, [2 * size]])
    rule = program.variables(len(places), "rule")
    for choice in choices:
        room, dips = rule - choice[places], program.variables(len(used), "dip", lower=0)
        if len(used):
            program.rotated(dips, room[len(used) : -1], room[: len(used)] / 2, "rule_entry")
        program.nonnegative(room[-1] - dips.sum() / flat, "rule_above")
    return rule.scatter(places, 2 * size + 1)
