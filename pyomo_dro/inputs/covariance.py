"""Checks and factors of covariance matrices."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.linalg import lapack

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import rounding
from pyomo_dro.inputs.coarse import coarse_errors
from pyomo_dro.inputs.labels import logger
from pyomo_dro.inputs.memory import require_memory

_TOLERANCE = 1e-8  # In units of correlation. A smaller flaw needs no rounding of the data to explain it.
_WORTH_A_WARNING = 1e-5  # a repair's largest change, in units of correlation
_LARGEST_REPAIR = 0.05  # the same, as a share of the largest variance
RANK_TOLERANCE = 1e-13  # A smaller pivot of the correlation matrix is rounding.


def symmetric_part(matrix: np.ndarray, name: str) -> np.ndarray:
    """`matrix` made symmetric, if it is so within the rounding that it shows."""
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    slack = _TOLERANCE * np.outer(deviations, deviations)
    lopsided = np.abs(matrix - matrix.T) > slack
    for error in rounding.matrix_errors(matrix) if lopsided.any() else ():
        lopsided &= np.abs(matrix - matrix.T) > asymmetry_allowed(error, np.outer(deviations, deviations))
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        raise DataError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.10g} but ({j}, {i}) is {matrix[j, i]:.10g}. "
            "Pass a covariance matrix, not a factor of one."
        )
    return (matrix + matrix.T) / 2


def covariance(matrix: np.ndarray, name: str) -> np.ndarray:
    """`matrix` made symmetric and positive semidefinite, if it is both within the rounding that it shows."""
    symmetric, deviations = symmetric_part(matrix, name), np.sqrt(np.abs(np.diag(matrix)))
    root = factor(symmetric)
    if (np.abs(root.T @ root - symmetric) <= _TOLERANCE * np.outer(deviations, deviations)).all():
        return symmetric
    repaired = nearest_semidefinite(symmetric, chain(rounding.matrix_errors(matrix), coarse_errors(matrix, True)))
    if repaired is None:
        raise DataError(
            f"{name} is not positive semidefinite: its least eigenvalue is {np.linalg.eigvalsh(symmetric)[0]:.3g}, "
            "which the rounding that it shows does not explain. A pairwise estimate, as DataFrame.cov() makes of "
            "data with gaps, need not be. Estimate it from complete rows, if there are enough: `data.dropna().cov()`. "
            f"Or pass `dro.repair_covariance({name})`, which keeps the variances and changes the correlations."
        )
    warn_of_repair(symmetric, repaired, name)
    return repaired


def asymmetry_allowed(error: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """How far mirrored entries may differ. They are computed apart, each with its own cancellation."""
    return np.minimum(error + error.T + 10 * rounding.SINGLE * scale * (error > 0), _LARGEST_REPAIR * scale.max())


def nearest_semidefinite(matrix: np.ndarray, errors: Iterable[np.ndarray]) -> np.ndarray | None:
    """A symmetric matrix with its negative eigenvalues raised to 0, if one of these errors can have caused them.

    The repair only adds: no variance, of an entry or of a combination, falls.
    """
    return next((found for error in errors if (found := _clipped(matrix, error)) is not None), None)


def _clipped(matrix: np.ndarray, error: np.ndarray) -> np.ndarray | None:
    variances, units = np.diag(matrix), np.sqrt(np.diag(error))
    error = np.maximum(error, error.T)
    if not units.any() or variances.min() < 0:
        return None
    if (np.abs(matrix) - error > np.sqrt(np.outer(variances + units**2, variances + units**2))).any():
        return None
    used = np.ix_(*[np.flatnonzero(matrix.any(axis=0))] * 2)
    units = np.where(units > 0, units, units.max())[used[1][0]]
    eigenvalues, vectors = np.linalg.eigh(matrix[used] / np.outer(units, units))
    # Errors E move the variance of the combination v by at most |v|'E|v|.
    weights = np.abs(vectors[:, eigenvalues < 0]) / units[:, None]
    if (-eigenvalues[eigenvalues < 0] > (weights * (error[used] @ weights)).sum(axis=0)).any():
        return None
    root, repaired = vectors * np.sqrt(np.maximum(eigenvalues, 0)) * units[:, None], np.zeros_like(matrix)
    repaired[used] = root @ root.T
    return repaired if np.abs(repaired - matrix).max() <= _LARGEST_REPAIR * variances.max() else None


def warn_of_repair(matrix: np.ndarray, repaired: np.ndarray, subject: str) -> None:
    change, deviations = np.abs(repaired - matrix), np.sqrt(np.abs(np.diag(repaired)))
    if (change > _WORTH_A_WARNING * np.outer(deviations, deviations)).any():
        logger.warning(
            f"{subject} is semidefinite only within the rounding of its numbers. It was made so by changing its "
            f"entries by at most {change.max():.2g}, where the largest is {np.abs(matrix).max():.3g}. More digits "
            "would avoid this."
        )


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
    triangle, pivots, rank, _ = lapack.dpstrf(correlations, tol=RANK_TOLERANCE)
    root = np.zeros((rank, len(matrix)))
    root[:, risky[pivots - 1]] = np.triu(triangle[:rank]) * deviations[pivots - 1]
    return root


def sample_moments(table: np.ndarray, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance, divided by N. A constant column has a variance of exactly 0."""
    what = f"The covariance of {table.shape[1]:,} columns"
    require_memory(32 * table.shape[1] ** 2, what, "Give one row for each observation, or use Scenarios.")
    mean, deviations = centred(table, weights)
    return mean, deviations.T @ deviations


def centred(table: np.ndarray, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and C with a row for each observation and `C'C` the covariance."""
    shifted = table - table[0]
    mean = np.average(shifted, axis=0, weights=weights)
    return table[0] + mean, (shifted - mean) * np.sqrt(1 / len(table) if weights is None else weights[:, None])
