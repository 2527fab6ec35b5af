"""Intersections of boxes, budget sets and upright ellipsoids around one centre.

Any entry of a point may move to that centre, so a function is largest on the slice along the entries that it holds.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.base import UncertaintySet
from pyomo_dro.ambiguity.uncertainty.box import Box
from pyomo_dro.ambiguity.uncertainty.budget import Budget
from pyomo_dro.ambiguity.uncertainty.cone_table import ConeTable
from pyomo_dro.ambiguity.uncertainty.ellipsoid import Ellipsoid
from pyomo_dro.ambiguity.uncertainty.matrices import owners, with_data
from pyomo_dro.ambiguity.uncertainty.maxima import Maximizer
from pyomo_dro.conic import Program


def slicing_centre(parts: Sequence[UncertaintySet], count: int, pairs: int) -> np.ndarray | None:
    """The centre, if the parts are such sets, and `count` functions that hold `pairs` entries in all gain by it."""
    if 2 * pairs > count * parts[0].dimension:
        return None
    if not all(isinstance(part, Box | Budget) or (isinstance(part, Ellipsoid) and part._is_upright) for part in parts):
        return None
    centre = next(part.mean for part in parts if not isinstance(part, Box))
    ends = (part.ranges if isinstance(part, Box) else (part.mean, part.mean) for part in parts)
    return centre if all(((lower <= centre) & (centre <= upper)).all() for lower, upper in ends) else None


def reaches(parts: Sequence[UncertaintySet], centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest step of each entry from the centre."""
    ends = np.array([part.ranges - centre if isinstance(part, Box) else (-part.spread, part.spread) for part in parts])
    return ends[:, 0].max(axis=0), ends[:, 1].min(axis=0)


def best_steps(parts: Sequence[UncertaintySet], centre: np.ndarray, slopes: sparse.csr_array) -> sparse.csr_array:
    """For each row of `slopes` the step from the centre to its maximum. Each entry moves with the sign of its slope."""
    least, most = reaches(parts, centre)
    limits = np.where(slopes.data > 0, most[slopes.indices], least[slopes.indices]) * (slopes.data != 0)
    moves = with_data(slopes, limits)
    moves.eliminate_zeros()
    if not moves.nnz:
        return moves
    program, rows, lengths = Program(), owners(moves), np.diff(moves.indptr)
    shares = program.variables(moves.nnz, "share", 0, 1)
    for part in parts:
        if isinstance(part, Budget):
            used = shares * (np.abs(moves.data) / part.deviation[moves.indices])
            program.nonnegative(part.budget - used.scatter(rows, len(lengths)))
        elif isinstance(part, Ellipsoid):
            used = shares * (moves.data / part.spread[moves.indices])
            for length in np.unique(lengths[lengths > 1]):
                program.second_order(np.ones(np.count_nonzero(lengths == length)), used[lengths[rows] == length])
    gains = sparse.csr_array(((limits * slopes.data)[limits != 0], np.arange(moves.nnz), moves.indptr))
    best = Maximizer(ConeTable.of(program)).maximize(gains, np.zeros(moves.nnz))[1]
    return with_data(moves, moves.data * best.sum(axis=0))
