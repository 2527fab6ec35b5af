"""Rows that hold on any convex set, by conic duality."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.duality import in_dual_cone
from pyomo_dro.counterparts.robust.regions import Region, region_of, without_noise
from pyomo_dro.counterparts.robust.terms import at_most_zero, equal_to_zero, only, row_units, summed
from pyomo_dro.problems.sparse_rows import SparseRows


def on_region(support: UncertaintySet, program: Program, rows: SparseRows) -> None:
    """The largest `a'w` with `G w + h` in a cone is the least `h'y` with `G'y + a = 0` and y in the dual cone.

    Each row has multipliers y only for the part of the region that its entries reach.
    """
    region = region_of(support)
    if region.is_fixed.any():
        rows = replace(rows, intercepts=rows.given(support.mean * region.is_fixed))
        rows = only(rows, ~region.is_fixed[rows.entries])
    height, width = region.matrix.shape
    units = row_units(rows, region.units[rows.entries])
    held = sparse.csr_array((np.ones(len(rows.entries)), rows.entries, rows.starts), (len(rows), width))
    equations, multipliers = (part.tocoo() for part in region.reached(held))
    equation_keys, multiplier_keys = (
        part.row.astype(np.int64) * part.shape[1] + part.col for part in (equations, multipliers)
    )

    # G' for all rows at once, with one equation for each row and variable.
    terms = region.columns[equations.col].tocoo()
    places = np.searchsorted(multiplier_keys, equations.row[terms.row].astype(np.int64) * height + terms.col)
    transposed = sparse.csr_array((terms.data, (terms.row, places)), (equations.nnz, multipliers.nnz))
    slopes = rows.slopes * (region.units[rows.entries] / units[rows.owners])
    slopes = slopes.scatter(np.searchsorted(equation_keys, rows.owners * width + rows.entries), equations.nnz)

    is_pivot = region.pivots[equations.col[terms.row]] == terms.col
    solved, pivots = terms.row[is_pivot], places[is_pivot]
    is_new = np.bincount(pivots, minlength=multipliers.nnz) == 0
    signed = region.is_inequality[multipliers.col]
    new = program.variables(int(is_new.sum()), "multiplier", lower=np.where(signed[is_new], 0, -np.inf))
    new = new.scatter(np.flatnonzero(is_new), multipliers.nnz)
    residuals = slopes + new.mapped(transposed)
    unsolved = residuals[region.pivots[equations.col] < 0]
    equal_to_zero(program, unsolved, np.ones(len(unsolved)), "stationarity")
    y = new + (residuals[solved] / -terms.data[is_pivot]).scatter(pivots, multipliers.nnz)
    if (signed & ~is_new).any():
        program.nonnegative(summed(y[signed & ~is_new]), "dual")
    _in_dual_cones(program, region, y, region.block_of[multipliers.col])

    # The variables that a row does not reach rest at their bounds, which moves the constants.
    moved = region.at_rest[multipliers.col] - transposed.T @ region.rests[equations.col]
    moved = without_noise(moved, region.terms_at_rest[multipliers.col])
    constants = without_noise(region.constant[multipliers.col] + moved, np.abs(moved))
    gains = (y * constants).scatter(multipliers.row, len(rows))
    at_most_zero(program, rows.given(region.origin) + gains * units, units)


def _in_dual_cones(program: Program, region: Region, y: Affine, blocks: np.ndarray) -> None:
    """One run for each kind of cone that is not linear. `blocks` has the region's block of each multiplier."""
    kinds: dict[tuple[Cone, int, float], list[int]] = {}
    for key, block in enumerate(region.blocks):
        if block.cone not in (Cone.ZERO, Cone.NONNEGATIVE):
            kinds.setdefault((block.cone, block.size, block.exponent), []).append(key)
    for keys in kinds.values():
        own = summed(y[np.isin(blocks, keys)])
        in_dual_cone(program, replace(region.blocks[keys[0]], rows=own), own)
