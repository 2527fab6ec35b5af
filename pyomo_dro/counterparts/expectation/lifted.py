"""The worst expectation on a `LiftedSet` (Chow, Cui and Long, Proposition 3), by conic duality on each region."""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.duality import in_dual_cone
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.problems import RandomCost


@expectation_obstacle.register
def _(ambiguity: LiftedSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    return unless_affine_pieces(cost, options)


@worst_expectation.register
def _(ambiguity: LiftedSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    pieces, regions = cost.pieces(), ambiguity.regions
    unit = (pieces.slopes * np.tile(ambiguity.spread, len(pieces))).magnitude()
    prices = stack(
        [program.variables(len(ambiguity.equal), "price"), program.variables(len(ambiguity.at_least), "price", lower=0)]
    )
    level = program.variables(1, "level")
    caps, floors = (program.variables(len(regions) - 1, name, lower=0) for name in ("cap", "floor"))
    allowances = stack([level, caps - floors])
    coordinates = stack([ambiguity.deviations, ambiguity.equal, ambiguity.at_least])
    for region in regions:
        for piece in pieces.scaled(1 / unit).each():
            largest = _largest(program, region.program, coordinates, stack([piece.slopes, prices]))
            largest += piece.given(ambiguity.mean)
            program.nonnegative(allowances[list(region.within)].sum() - largest, "region")
    highest, lowest = np.array([[region.highest, region.lowest] for region in regions[1:]]).reshape(-1, 2).T
    return unit * (level + highest @ caps - lowest @ floors)


def _largest(program: Program, region: Program, coordinates: Affine, direction: Affine) -> Affine:
    """A bound on `direction'coordinates` over the region, by duality.

    Every row keeps its multiplier. That of a distant cap, if it were solved for, would be a tiny term times a huge one.
    """
    gradient, level = direction.mapped(coordinates.matrix(region.width).T), coordinates.constant @ direction
    for block in region.constraints:
        signed = block.cone is Cone.NONNEGATIVE
        multipliers = program.variables(len(block.rows), "multiplier", lower=0 if signed else -np.inf)
        if not signed:
            in_dual_cone(program, block, multipliers)
        gradient += multipliers.mapped(block.rows.matrix(region.width).T)
        level += block.rows.constant @ multipliers
    program.zero(gradient, "stationarity")
    return level
