"""Cuts from values and slopes at a point."""

import numpy as np

from pyomo_dro.conic.affine import Affine
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


def planes_through(x: np.ndarray, values: np.ndarray | float, slopes: np.ndarray) -> Affine:
    """The affine functions with these values at x, and a row of `slopes` for each.

    A slope that is only rounding would mislead the choice of units, so it is dropped. It must be tiny both by itself
    and in its term: the term alone is also tiny where x is 0 but for rounding.
    """
    sizes = np.abs(slopes) * np.array([np.ones(len(x)), np.where(x != 0, np.abs(x), 1.0)])[:, None]
    is_real = (sizes > ACCUMULATED_ROUNDING * sizes.max(axis=2, keepdims=True, initial=0)).any(axis=0)
    slopes = np.where(is_real, slopes, 0.0)
    return Affine.from_matrix(slopes, values - slopes @ x)
