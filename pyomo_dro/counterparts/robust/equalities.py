"""Rows that are constant on an affine space, by matching coefficients."""

import numpy as np
from scipy import linalg, sparse

from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.robust.terms import (
    NEAR,
    by_pattern,
    combined,
    equal_to_zero,
    level_at,
    only,
    slope_units,
)
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT


def constant_on_hull(support: UncertaintySet, program: Program, rows: SparseRows) -> Affine:
    """Make each row constant on the set's hull, with independent equations, and return those constants."""
    origin, basis = support.hull
    basis = sparse.csr_array(basis, copy=True)
    basis.eliminate_zeros()
    # An entry with a direction of its own moves freely, so its slope is 0 whatever the others are.
    alone = np.bincount(basis.indices, minlength=basis.shape[1]) == 1
    free = abs(basis) @ alone.astype(float) > 0
    tied = only(rows, (~free & (np.diff(basis.indptr) > 0))[rows.entries])
    slopes = rows.slopes[free[rows.entries]]
    if len(tied.owners):
        directions = basis.toarray()
        _, matrix = by_pattern(tied, lambda entries: _echelon(directions[entries]))
        slopes = stack([slopes, combined(matrix, tied.slopes)])
    equal_to_zero(program, slopes, slope_units(slopes), "slope")
    return level_at(rows, np.where(free & (np.abs(origin) <= NEAR * support.spread), 0.0, origin))


def _echelon(directions: np.ndarray) -> np.ndarray:
    """Independent rows in reduced echelon form that span the columns of `directions`, in which no row is 0."""
    sizes = np.linalg.norm(directions, axis=1)
    triangle, order = linalg.qr(directions.T / sizes, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > TIGHT)
    reduced = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank], check_finite=False)
    reduced[np.abs(reduced) <= ACCUMULATED_ROUNDING] = 0
    return reduced[:, np.argsort(order)] * sizes / sizes[order[:rank], None]
