"""Shrinking a sample covariance towards a multiple of the identity.

The source is Ledoit and Wolf, A Well-Conditioned Estimator for Large-Dimensional Covariance Matrices.
"""

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.scalars import number


def intensity(shrinkage: object, centred: np.ndarray) -> float:
    """The weight of the target. `centred` holds the deviations from the mean over `sqrt(N)`, so that `C'C` is S."""
    if not isinstance(shrinkage, str):
        return 0.0 if shrinkage is None else number(shrinkage, "shrinkage", at_least=0, at_most=1)
    if shrinkage.casefold().replace("_", "-") != "ledoit-wolf":
        raise DataError(f"shrinkage must be 'ledoit-wolf' or a number from 0 to 1, not {shrinkage!r}.")
    return _ledoit_wolf(centred / (np.abs(centred).max() or 1.0))


def _ledoit_wolf(centred: np.ndarray) -> float:
    """`min(b^2, d^2) / d^2`, for the squared error b^2 of S and its squared distance d^2 from the target.

    Both need only the Frobenius norm of S, which the smaller of `C'C` and `CC'` has too.
    """
    count, size = centred.shape
    gram, lengths = centred @ centred.T if count < size else centred.T @ centred, np.square(centred).sum(axis=1)
    squared_norm = np.square(gram).sum()
    distance, error = squared_norm - lengths.sum() ** 2 / size, lengths @ lengths - squared_norm / count
    return float(np.clip(error / distance, 0, 1)) if distance > 0 else 0.0
