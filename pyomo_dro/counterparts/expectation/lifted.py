"""The worst expectation on a `LiftedSet` (Chow, Cui and Long, Proposition 3), by conic duality on each region."""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.duality import support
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
            largest = support(program, region.program, coordinates, stack([piece.slopes, prices])) + piece.given(
                ambiguity.mean
            )
            program.nonnegative(allowances[list(region.within)].sum() - largest, "region")
    highest, lowest = np.array([[region.highest, region.lowest] for region in regions[1:]]).reshape(-1, 2).T
    return unit * (level + highest @ caps - lowest @ floors)
