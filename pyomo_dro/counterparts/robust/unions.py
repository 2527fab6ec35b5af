"""Rows on a union, as one row for each of its cases."""

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.union import Union
from pyomo_dro.conic import Affine
from pyomo_dro.problems.sparse_rows import SparseRows


def by_case(union: Union, rows: SparseRows) -> SparseRows:
    """Row k in case s, in the place `k * union.count + s`, as a function of the union's `points`."""
    count = union.count
    moves, levels = union.basis[rows.entries].tocoo(), sparse.csr_array(union.origins.T)[rows.entries].tocoo()
    at_origins = _times(rows.slopes, levels).scatter(rows.owners[levels.row] * count + levels.col, len(rows) * count)
    owners = rows.owners[moves.row] * count + union.owners[moves.col]
    intercepts = rows.intercepts.repeat(count) + at_origins
    return SparseRows.collect(owners, moves.col, _times(rows.slopes, moves), intercepts, union.points.dimension)


def _times(slopes: Affine, terms: sparse.coo_array) -> Affine:
    return slopes[terms.row] * terms.data if terms.nnz else Affine.of(np.zeros(0))
