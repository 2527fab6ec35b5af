"""Checks and factors of covariance matrices."""

import numpy as np
from scipy.linalg import lapack

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.memory import require_memory

_TOLERANCE = 1e-8


def covariance(matrix: np.ndarray, name: str) -> np.ndarray:
    """`matrix` made exactly symmetric, if it is symmetric and positive semidefinite within rounding."""
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    slack = _TOLERANCE * np.outer(deviations, deviations)
    lopsided = np.abs(matrix - matrix.T) > slack
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        raise DataError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g} but ({j}, {i}) is {matrix[j, i]:g}. "
            "Pass a covariance matrix, not a factor of one."
        )
    matrix = (matrix + matrix.T) / 2
    root = factor(matrix)
    if (np.abs(root.T @ root - matrix) > slack).any():
        raise DataError(
            f"{name} is not positive semidefinite: its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. "
            "Estimate it from complete rows of data without rounding, or raise its negative eigenvalues to 0."
        )
    return matrix


def factor(matrix: np.ndarray) -> np.ndarray:
    """F with F'F = matrix and as many rows as its rank.

    A pivoted Cholesky factor is half as dense as an eigenvector one. Taking it of the correlations keeps
    the rank independent of the entries' units.
    """
    variances = np.diag(matrix)
    risky = np.flatnonzero(variances > 0)
    if not len(risky):
        return np.zeros((0, len(matrix)))
    deviations = np.sqrt(variances[risky])
    correlations = matrix[np.ix_(risky, risky)] / np.outer(deviations, deviations)
    np.fill_diagonal(correlations, 1.0)  # or rounding would pick the first pivot, and so change seeded draws
    triangle, pivots, rank, _ = lapack.dpstrf(correlations, tol=1e-13)
    root = np.zeros((rank, len(matrix)))
    root[:, risky[pivots - 1]] = np.triu(triangle[:rank]) * deviations[pivots - 1]
    return root


def sample_moments(table: np.ndarray, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance, divided by N. A constant column has a variance of exactly 0."""
    what = f"The covariance of {table.shape[1]:,} columns"
    require_memory(32 * table.shape[1] ** 2, what, "Give one row for each observation, or use Scenarios.")
    shifted = table - table[0]
    mean = np.average(shifted, axis=0, weights=weights)
    centred = (shifted - mean) * np.sqrt(1 / len(table) if weights is None else weights[:, None])
    return table[0] + mean, centred.T @ centred
