"""The worst expectation on `MarginalMomentSet`.

The quadratic that lies above every piece is separable here, so each LMI falls apart into one three-dimensional
cone for each entry (Jiang and Guan, Corollary 3).
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.counterparts.norms import magnitudes
from pyomo_dro.problems import RandomCost


@expectation_obstacle.register
def _(ambiguity: MarginalMomentSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    return unless_affine_pieces(cost, options)


@worst_expectation.register
def _(ambiguity: MarginalMomentSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    pieces = cost.pieces()
    if len(pieces) == 1:
        lowest, highest = ambiguity.mean_range
        return (
            pieces.given(ambiguity.mean) + magnitudes(program, pieces.slopes * ((highest - lowest) / 2), "drift").sum()
        )
    risky = np.flatnonzero(ambiguity.spread > 0)
    centre, spread = ambiguity.nearest_mean, ambiguity.spread[risky]
    basis = sparse.csr_array((spread, (risky, np.arange(len(risky)))), shape=(len(centre), len(risky)))
    white = pieces.substituted(centre, basis)
    unit = white.slopes.magnitude()
    white, count, size = white.scaled(1 / unit), len(white), len(risky)

    # With z = centre + spread w the set says lower <= E w <= upper and E w^2 + 2 tilt E w <= 1.
    lower, upper = ((end - centre)[risky] / spread for end in ambiguity.mean_range)
    tilt = centre[risky] / spread
    curvature, slope = program.variables(size, "curvature", lower=0), program.variables(size, "slope")
    level, drift = program.variables(1, "level"), program.variables(size, "drift")
    for end in (lower, upper):
        program.nonnegative(drift - (slope - 2 * tilt * curvature) * end, "mean")
    dips = program.variables(count * size, "dip", lower=0)
    # A rare event lies far from the mean. The units `flat` and `depths` keep the cones' entries near 1 there.
    flat, owners = math.sqrt(rarity), np.arange(count).repeat(size)
    sloping = np.bincount(owners, white.slopes.absolute().at(np.ones(program.width)), count) > 0
    depths = np.where(sloping, 1 / flat, flat).repeat(size)
    gaps = (flat * slope.tile(count) - white.slopes) / (2 * np.sqrt(flat * depths))
    program.rotated(dips, curvature.tile(count), gaps, "entry")
    program.nonnegative(flat * level - white.intercepts - (dips * depths).scatter(owners, count), "above")
    return unit * flat * (level + curvature.sum() + drift.sum())
