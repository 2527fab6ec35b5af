"""Rows that the real points of a lifted set meet, and the hull of its box does not.

That hull holds the chord of each hinge, on which a piecewise rule is affine. So without such rows, a piecewise rule
would never have a better worst case than an affine one.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dro.ambiguity.lifting.corners import Corners
from pyomo_dro.ambiguity.uncertainty import Budget, Ellipsoid, UncertaintySet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.tolerances import TIGHT

Knots = Mapping[int, Sequence[float]]


class Use(NamedTuple):
    """An entry uses `rate * (z - start)` of a capacity, and at most `most`."""

    entry: int
    rate: float
    start: float
    most: float


def bound_budget(program: Program, corners: Corners, knots: Knots, budget: Budget) -> None:
    """With all knots at the centre this is the exact hull."""
    program.nonnegative(
        budget.budget - _distances(corners, np.unique(corners.entries), budget.mean, budget.deviation).sum()
    )
    uses = [
        Use(entry, sign / budget.deviation[entry], budget.mean[entry], min(budget.budget, 1.0))
        for entry in knots
        for sign in (1, -1)
    ]
    program.nonnegative(stack(_knapsack_cuts(corners, knots, uses, budget.budget)))


def bound_ellipsoid(program: Program, corners: Corners, entries: np.ndarray, ellipsoid: Ellipsoid) -> None:
    """The entries lie in an ellipsoid whose axes are theirs. Without correlations that is the set itself."""
    stretch = np.linalg.norm(ellipsoid.radius * ellipsoid.root[:, entries] / ellipsoid.spread[entries], 2)
    program.second_order(stretch, _distances(corners, entries, ellipsoid.mean, ellipsoid.spread))


def _distances(corners: Corners, entries: np.ndarray, centre: np.ndarray, units: np.ndarray) -> Affine:
    """How far these entries are from the centre, which is linear in the weights if that is a corner."""
    sides = (corners.beyond(entry, centre[entry], 1) + corners.beyond(entry, centre[entry], -1) for entry in entries)
    return stack(sides) / units[entries]


def bound_linear_rows(program: Program, corners: Corners, knots: Knots, base: UncertaintySet, region: Program) -> None:
    """Cuts from each of the set's linear rows in z alone, read as a capacity that the entries share."""
    sides = {Cone.NONNEGATIVE: (1,), Cone.ZERO: (1, -1)}
    rows = stack(run.rows * sign for run in region.constraints for sign in sides.get(run.cone, ()))
    low, high = base.ranges
    matrix, cuts = rows.matrix(region.width), list[Affine]()
    for row in np.flatnonzero(np.diff(matrix.indptr) > 1):
        part = slice(*matrix.indptr[row : row + 2])
        entries, rates = matrix.indices[part], -matrix.data[part]
        if entries.max() >= base.dimension:
            continue
        starts = np.where(rates > 0, low[entries], high[entries])
        capacity, most = (
            rows.constant[row] - rates @ (starts - base.mean[entries]),
            np.abs(rates) * (high - low)[entries],
        )
        if np.isfinite(capacity):
            uses = [Use(*fields) for fields in zip(entries, rates, starts, most, strict=True) if fields[0] in knots]
            cuts += _knapsack_cuts(corners, knots, uses, capacity)
    program.nonnegative(stack(cuts))


def _knapsack_cuts(corners: Corners, knots: Knots, uses: list[Use], capacity: float) -> Iterator[Affine]:
    """Bounds on the sum of what the entries use beyond their first knots, beyond their second, and so on.

    If m entries pass their knots, that sum is at most the m largest rooms beyond them, and at most the capacity less
    the m smallest uses at them.
    """
    passed = [
        (
            use,
            sorted(
                (use.rate * (knot - use.start), knot) for knot in knots[use.entry] if use.rate * (knot - use.start) > 0
            ),
        )
        for use in uses
    ]
    passed = [(use, own) for use, own in passed if own]
    if len({use.entry for use, _ in passed}) < 2:
        return
    for level in range(max(len(own) for _, own in passed)):
        costs, places = np.array([own[min(level, len(own) - 1)] for _, own in passed]).T
        rooms = np.array([use.most for use, _ in passed]) - costs
        most = np.minimum(np.cumsum(-np.sort(-rooms)), capacity - np.cumsum(np.sort(costs))).max()
        if most < (1 - TIGHT) * rooms.sum():
            beyond = stack(
                abs(use.rate) * corners.beyond(use.entry, knot, np.sign(use.rate))
                for (use, _), knot in zip(passed, places, strict=True)
            )
            yield (max(most, 0) - beyond.sum()) / rooms.max()
