"""The worst expectation of a cost that holds a lifted or piecewise rule on a Wasserstein ball.

It is the least `radius * price + mean(tops)`, where each sample's top bounds every piece of the cost, less the price
times the distance, on that sample's case. At order 2 that is the squared distance over the radius.
A sample's rows hold only its own coefficients of a rule.
"""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity.lifting.ball import LiftedBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.primitive import (
    expectation_obstacle,
    unless_affine_pieces,
    unless_within,
    worst_expectation,
)
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.counterparts.robust.unions import by_case
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.sparse_rows import SparseRows


@expectation_obstacle.register
def _(ambiguity: LiftedBall, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    size = cost.piece_count * ambiguity.union.points.dimension
    return unless_affine_pieces(cost, options) or unless_within(size, "multipliers", options, "max_variables")


@worst_expectation.register
def _(ambiguity: LiftedBall, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    union, pieces, distances = ambiguity.union, cost.pieces(), ambiguity.distances.tocoo()
    rows, count = by_case(union, SparseRows.of(pieces)), len(pieces)
    unit = rows.slopes.magnitude()
    price = program.variables(1, "price", lower=0) * (unit / ambiguity.length)
    tops = program.variables(union.count, "largest") * unit
    prices, levels = price.repeat(count * union.count), tops.tile(count)
    if ambiguity.order == 2:  # the price of a squared distance lies above each of its tangents
        rates, gains = (program.variables(len(levels), name, lower=0) for name in ("tangent", "gain"))
        program.rotated(2 * gains, prices * (2 * ambiguity.length / unit), rates, "gain")
        prices, levels = (
            rates * (unit / ambiguity.length),
            levels - gains * (unit * ambiguity.radius / ambiguity.length),
        )
    cases = (np.arange(count)[:, None] * union.count + distances.row).ravel()
    priced = SparseRows.collect(
        np.append(rows.owners, cases),
        np.append(rows.entries, np.tile(distances.col, count)),
        stack([rows.slopes, prices[cases] * np.tile(-distances.data, count)]),
        rows.intercepts - levels,
        rows.dimension,
    )
    require(union.points, program, priced)
    return ambiguity.radius * price + tops.sum() / union.count
