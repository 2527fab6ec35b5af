"""Small helpers for matrices that hold one linear function in each row."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsqr

from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING, TIGHT


def owners(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each stored number."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_data(matrix: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Other numbers in the same places. It shares no array, since SciPy may sort or prune one in place."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


def row_sums(matrix: sparse.csr_array, data: np.ndarray) -> np.ndarray:
    return np.bincount(owners(matrix), data, matrix.shape[0]).astype(float)


def axes(lengths: np.ndarray) -> sparse.csr_array:
    """A column along each axis whose length is not 0."""
    used = np.flatnonzero(lengths)
    return sparse.csr_array((lengths[used].astype(float), (used, np.arange(len(used)))), (len(lengths), len(used)))


def spanning(root: np.ndarray) -> sparse.csr_array:
    """A basis of the space that the independent rows of `root` span: the axes, where those do."""
    lengths = np.linalg.norm(root, axis=0)
    return axes(lengths) if np.count_nonzero(lengths) == len(root) else sparse.csr_array(root.T)


def runs(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The numbers from each start on, one run after the other."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def coordinates(root: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each step, the u for which `u @ root` is nearest to it, whatever the entries' units."""
    lengths = np.linalg.norm(root, axis=0)
    used = lengths > 0
    if not used.any():
        return np.zeros((len(steps), len(root)))
    return np.linalg.lstsq((root[:, used] / lengths[used]).T, (steps[:, used] / lengths[used]).T, rcond=None)[0].T


def projected(point: np.ndarray, matrix: sparse.csr_array, constant: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The nearest x, in these units, with `matrix @ x + constant` as close to 0 as can be."""
    scaled = with_data(matrix, matrix.data * units[matrix.indices])
    weights = 1 / np.where((lengths := row_sums(scaled, np.abs(scaled.data))) > 0, lengths, np.inf)
    if not (errors := (matrix @ point + constant) * weights).any():
        return point
    steps = lsqr(with_data(scaled, scaled.data * weights[owners(scaled)]), errors, atol=ROUNDING, btol=ROUNDING)[0]
    result = point - steps * units
    return np.where(np.abs(result) <= ACCUMULATED_ROUNDING * np.abs(steps).max() * units, 0.0, result)


def independent(rows: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
    """Independent rows that span the same space as these, whatever the entries' units."""
    lengths = np.linalg.norm(rows, axis=0)
    if not lengths.any():
        return rows[:0]
    triangle, order = linalg.qr(rows / np.where(lengths > 0, lengths, 1), mode="r", pivoting=True)
    return triangle[: np.count_nonzero(np.abs(np.diag(triangle)) > tolerance), np.argsort(order)] * lengths


def column_basis(matrix: sparse.csr_array) -> sparse.csr_array:
    """Independent columns that span the same space. A row that has a column to itself gets an axis."""
    alone = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
    free = row_sums(matrix, alone[matrix.indices]) > 0
    tied = np.flatnonzero(~free & (np.diff(matrix.indptr) > 0))
    rest = spanning(independent(matrix[tied][:, np.unique(matrix[tied].indices)].toarray().T)).tocoo()
    placed = sparse.csr_array((rest.data, (tied[rest.row], rest.col)), (len(free), rest.shape[1]))
    return sparse.csr_array(sparse.hstack([axes(free), placed]))
