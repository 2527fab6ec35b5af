"""What holds because variables are 0 or 1."""

import numpy as np

from pyomo_dro.conic.affine import Affine


def is_binary(lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> np.ndarray:
    return integer & (lower >= 0) & (upper <= 1)


def linear_square(vector: Affine, binary: np.ndarray) -> Affine | None:
    """The squared length as an affine function, if each entry depends on at most one variable, a binary one."""
    matrix, used = vector.compressed()
    entries = matrix.tocoo()
    columns = used[entries.col]
    if np.diff(matrix.indptr).max(initial=0) > 1 or columns.max(initial=-1) >= len(binary) or not binary[columns].all():
        return None
    values = entries.data * (entries.data + 2 * vector.constant[entries.row])
    return Affine(np.zeros(len(values), dtype=np.int64), columns, values, np.array([vector.constant @ vector.constant]))
