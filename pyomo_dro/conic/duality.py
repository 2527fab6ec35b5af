"""Conic duality: the maximum of a linear function over a region, as constraints on its coefficients."""

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.cones import Cone, ConeRows, triangle
from pyomo_dro.conic.program import Program


def support(
    program: Program, region: Program, coordinates: Affine, direction: Affine, offset: Affine | None = None
) -> Affine:
    """A bound, tight at an optimum, on the maximum over `region` of `direction'coordinates + offset`.

    `coordinates` and `offset` are affine in the region's variables, and `direction` and the result in the program's.
    """
    lower, upper = region.lower, region.upper
    floors, ceilings = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    box = stack([Affine.variables(floors) - lower[floors], upper[ceilings] - Affine.variables(ceilings)])
    blocks = [*region.constraints, ConeRows(Cone.NONNEGATIVE, box)]
    rows = stack(block.rows for block in blocks)
    matrix = rows.matrix(region.width)
    gradient, level = direction.mapped(coordinates.matrix(region.width).T), coordinates.constant @ direction
    if offset is not None:
        gradient, level = gradient + offset.matrix(region.width).toarray()[0], level + offset.constant

    # Multipliers y satisfy matrix'y + gradient = 0. A row in one variable is solved for, which saves an equation.
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)[::-1]
    solved_columns, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
    solved_rows = single[first]
    free_rows = np.setdiff1d(np.arange(len(rows)), solved_rows)
    free = program.variables(len(free_rows), "multiplier").scatter(free_rows, len(rows))
    residual = gradient + free.mapped(matrix.T)
    program.zero(residual[np.setdiff1d(np.arange(region.width), solved_columns)], "stationarity")
    solved = -residual[solved_columns] / matrix.data[matrix.indptr[solved_rows]]
    multipliers = free + solved.scatter(solved_rows, len(rows))
    start = 0
    for block in blocks:
        in_dual_cone(program, block, multipliers[start : start + len(block.rows)])
        start += len(block.rows)
    return level + rows.constant @ multipliers


def in_dual_cone(program: Program, block: ConeRows, y: Affine) -> None:
    """Put the multipliers y of a block of rows in the dual of its cone."""
    if block.cone is Cone.ZERO or not len(y):
        return
    if block.cone is Cone.EXPONENTIAL:
        program.exponential(y[0::3] - y[1::3], -y[0::3], y[2::3], "dual")
    elif block.cone is Cone.POWER:
        program.power(y[0::3] / block.exponent, y[1::3] / (1 - block.exponent), y[2::3], block.exponent, "dual")
    else:
        if block.cone is Cone.SEMIDEFINITE:
            y = y * np.tile(np.where(np.equal(*triangle(block.order)), 1.0, 0.5), block.count)
        program.add(ConeRows(block.cone, y, block.size, name="dual"))
