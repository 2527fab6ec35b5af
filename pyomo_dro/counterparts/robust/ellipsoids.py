"""Rows that hold on an ellipsoid: one second-order cone each."""

import numpy as np
from scipy import linalg

from pyomo_dro.conic import Program
from pyomo_dro.counterparts.many_norms import bound_lengths
from pyomo_dro.counterparts.robust.boxes import on_box
from pyomo_dro.counterparts.robust.terms import by_pattern, combined, summed
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING


def on_ellipsoid(program: Program, rows: SparseRows, center: np.ndarray, root: np.ndarray) -> None:
    """`a'center + |root a|`, on the points `center + root' u` with `|u| <= 1`."""
    if (np.count_nonzero(root, axis=1) <= 1).all():
        owners, slopes = rows.owners, rows.slopes * np.linalg.norm(root, axis=0)[rows.entries]
    else:
        owners, matrix = by_pattern(rows, lambda entries: _triangle(root[:, entries]))
        slopes = combined(matrix, rows.slopes)
    size = rows.dimension
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    rows = SparseRows.collect(owners, places, slopes, summed(rows.given(center)), size)
    lengths = np.diff(rows.starts)
    on_box(program, rows[lengths <= 1], -np.ones(size), np.ones(size))
    for length in np.unique(lengths[lengths > 1]):
        own = rows[lengths == length]
        bound_lengths(program, own.slopes, -own.intercepts, "worst_case")


def _triangle(root: np.ndarray) -> np.ndarray:
    """A factor of `root' root` with as many rows as its rank, and with the zeros of a Cholesky factor."""
    root = root[root.any(axis=1)]
    if not len(root):
        return root
    sizes = np.linalg.norm(root, axis=0)
    triangle, order = linalg.qr(root / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True, check_finite=False)
    triangle = triangle[: np.count_nonzero(np.abs(np.diag(triangle)) > ACCUMULATED_ROUNDING), np.argsort(order)]
    return np.where(np.abs(triangle) > ROUNDING, triangle, 0) * sizes
