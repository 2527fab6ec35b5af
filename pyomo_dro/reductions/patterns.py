"""Cones in binary variables of a few kinds, as a choice among the ways to fill them (Gilmore and Gomory's patterns).

Items with the same mean and variance are alike to a chance constraint, so it sees only how many of each kind it gets.
A search among the items would try all their permutations.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic import Affine, Cone, ConeRows, stack
from pyomo_dro.conic.binaries import linear_square
from pyomo_dro.tolerances import TIGHT, TINY

_MOST_COUNTS, _MOST_PATTERNS, _LEAST_ALIKE = 20_000, 200, 3


@dataclass(frozen=True, eq=False)
class Patterns:
    """The cone holds exactly if `counts` is at most one of the rows of `table`."""

    counts: Affine
    table: np.ndarray


def patterns_of(block: ConeRows, binary: np.ndarray) -> Patterns | None:
    """For `sqrt(c + v'y) <= b - m'y` with v and m at least 0, where the patterns are few."""
    square = linear_square(block.rows[1:], binary) if block.cone is Cone.SECOND_ORDER and block.count == 1 else None
    if square is None:
        return None
    loads = stack([-block.rows[0], square])
    matrix, used = loads.compressed()
    items = matrix.toarray().T
    if not len(used) or not binary[used].all() or items.min() < 0:
        return None
    keys = (items / np.maximum(items.max(axis=0), TINY)).round(12)
    _, firsts, kinds, sizes = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    if len(used) < _LEAST_ALIKE * len(sizes) or np.log(sizes + 1).sum() > math.log(_MOST_COUNTS):
        return None
    counts = np.moveaxis(np.indices((sizes + 1).tolist()), 0, -1)
    totals = counts @ items[firsts] + loads.constant
    fits = totals[..., 0] + np.sqrt(totals[..., 1]) <= TIGHT * block.rows.magnitude()
    full = fits.copy()
    for axis in range(len(sizes)):
        np.moveaxis(full, axis, 0)[:-1] &= ~np.moveaxis(fits, axis, 0)[1:]
    if not 0 < full.sum() <= _MOST_PATTERNS:
        return None
    return Patterns(Affine.variables(used).scatter(kinds.ravel(), len(sizes)), counts[full].astype(float))
