"""The bounds that a program's linear rows imply."""

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import stack
from pyomo_dro.conic.cones import LINEAR_CONES, Cone
from pyomo_dro.conic.program import Program

_PASSES = 10
_MARGIN = 1e-13  # times a row's terms, so that rounding cuts off no solution


def implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that hold at every feasible point. Where they would cross, the program's own are returned."""
    linear = [block for block in program.constraints if block.cone in LINEAR_CONES]
    rows = stack([*(block.rows for block in linear), *(-block.rows for block in linear if block.cone is Cone.ZERO)])
    entries, lower, upper = sparse.coo_array(rows.matrix(program.width)), program.lower, program.upper
    rising = entries.data > 0
    for _ in range(_PASSES):
        most = entries.data * np.where(rising, upper[entries.col], lower[entries.col])
        endless = np.isinf(most)
        most[endless] = 0
        totals, terms, counts = (np.bincount(entries.row, v, len(rows)) for v in (most, np.abs(most), endless))
        rest = (totals + rows.constant + _MARGIN * (terms + np.abs(rows.constant)))[entries.row] - most
        usable, ends = counts[entries.row] == endless, -rest / entries.data
        np.maximum.at(lower, entries.col[usable & rising], ends[usable & rising])
        np.minimum.at(upper, entries.col[usable & ~rising], ends[usable & ~rising])
        if (lower > upper).any():
            return program.lower, program.upper
    integer = program.integer
    return np.where(integer, np.floor(lower), lower), np.where(integer, np.ceil(upper), upper)
