"""An origin and units in which a shape's typical points are of size 1, however far its boundary is."""

import numpy as np
from scipy.sparse.linalg import lsqr

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.conic.shape import Bounds, Shape, row_sizes
from pyomo_dro.tolerances import ROUNDING

_FIXED = 1e-11  # a range this narrow beside its ends is only what propagation adds against rounding
_GRID = 1024  # steps across a range
_FAR_OFF = 1024  # units by which the origin may miss a row before the units are taken to be wrong
_PASSES = 4
_STEEP = 8  # times the square over a typical step: a tangent that rises by less does no harm


def is_fixed(box: Bounds) -> np.ndarray:
    return np.isfinite(box).all(axis=0) & (box[1] - box[0] <= _FIXED * np.abs(box).max(axis=0))


def middle(shape: Shape, box: Bounds) -> np.ndarray:
    """The middle of the box, or its one end. Variables without an end bring the equalities and the norms near 0."""
    known = np.isfinite(box)
    ends = np.where(known, box, 0)
    origin = ends.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    # The box has margins against rounding. Off a coarse grid, those would be some rows' only constants.
    grid, is_wide = power_of_two((ends[1] - ends[0]) / _GRID), known.all(axis=0) & ~is_fixed(box)
    origin = np.where(is_wide, np.round(origin / grid) * grid, origin)
    origin[np.abs(origin) <= _FIXED * np.abs(ends).max(axis=0)] = 0
    free, rows = np.flatnonzero(~known.any(axis=0)), stack([shape.equal, shape.vectors])
    rows = rows / row_sizes(rows - rows.constant, np.ones(shape.width))
    if (matrix := rows.matrix(shape.width)[:, free]).nnz:
        origin[free] = lsqr(matrix, -rows.at(origin), atol=ROUNDING, btol=ROUNDING)[0]
    return np.where(box[1] - box[0] <= _rounding(shape, origin), np.clip(0.0, *box), origin)


def _rounding(shape: Shape, origin: np.ndarray) -> np.ndarray:
    """What propagation may add to each variable's range against the rounding of the other terms in its rows."""
    rows, result = abs(stack([shape.equal, shape.linear]).matrix(shape.width)).tocoo(), np.full(shape.width, np.inf)
    others = (rows.tocsr() @ np.abs(origin))[rows.row] - rows.data * np.abs(origin[rows.col])
    np.minimum.at(result, rows.col[others > 0], _FIXED * (others / rows.data)[others > 0])
    return np.where(np.isfinite(result), result, 0.0)


def typical_widths(shape: Shape, means: Bounds, origin: np.ndarray, size: int) -> np.ndarray:
    """Each variable's range over the typical points of distributions with their mean in a box. It may be infinite.

    By Markov's inequality, a row's slack is mostly below twice its mean. So are the variables after the first `size`,
    which tend to be epigraphs.
    """
    rounding = _rounding(shape, origin)
    shape = shape.moved(Affine.variables(np.arange(shape.width)) + origin, shape.width)
    lower, upper = means[0] - origin, means[1] - origin
    slacks, rest = stack([shape.linear, shape.tops]), np.arange(size, shape.width)
    ceilings = (upper + np.where(np.isfinite(lower), upper - lower, 0))[rest]
    most = 2 * np.maximum(slacks.range(lower, upper)[1], 0)
    reach = (most[len(shape.linear) :] ** (1 / shape.powers))[shape.owners]
    caps = stack([most - slacks, ceilings - Affine.variables(rest), reach - shape.vectors, reach + shape.vectors])
    lower, upper = shape.adding(linear=caps[np.isfinite(caps.constant)]).bounds()
    widths = np.where(is_fixed((lower + origin, upper + origin)) | (upper - lower <= rounding), 0.0, upper - lower)
    whole = shape.bounds()
    # Caps that squeeze out a variable's whole range have said nothing about it.
    return np.where((widths > 0) | is_fixed((whole[0] + origin, whole[1] + origin)), widths, whole[1] - whole[0])


def tangents(shape: Shape, origin: np.ndarray, units: np.ndarray, size: int) -> tuple[Affine, np.ndarray]:
    """For the epigraph of a square that is far from its vertex, its tangent in the first `size` variables' steps.

    Beside that tangent the curvature would be lost in rounding. Also returns the units of what is left without it.
    """
    shape = shape.moved(Affine.variables(np.arange(shape.width)) + origin, shape.width)
    tops, norms, own = shape.tops, np.zeros(len(shape.tops)), shape.tops.columns >= size
    np.maximum.at(norms, shape.owners, row_sizes(shape.vectors, units, 0.0))
    slopes = (tops - tops.constant).holding(np.arange(shape.width) >= size, np.zeros(shape.width))
    steep = (shape.powers == 2) & (norms > 0) & (row_sizes(slopes, units, 0.0) > _STEEP * norms**2)
    alone = (np.bincount(tops.rows[own], minlength=len(tops)) == 1)[tops.rows]
    terms = own & alone & steep[tops.rows] & (np.bincount(tops.columns)[tops.columns] == 1)
    cones, columns, factors, units = tops.rows[terms], tops.columns[terms], tops.values[terms], units.copy()
    units[columns] = norms[cones] ** 2 / np.abs(factors)
    return (slopes[cones] / -factors).scatter(columns, shape.width), units


def units_from(shape: Shape, widths: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Half of each width. Where that is 0 or infinite, what makes the variable's terms as large as their neighbours."""
    units = np.where(np.isfinite(widths), widths / 2, 0.0)
    shape = shape.moved(Affine.variables(np.arange(shape.width)) + origin, shape.width)
    rows = stack([shape.equal, shape.linear, shape.tops, shape.vectors])
    focal = _focal_lengths(shape)
    for guess in (focal, np.abs(origin), np.median(units[units > 0]) if units.any() else 1.0):
        for _ in range(_PASSES):
            norms = np.zeros(len(shape.tops))
            np.maximum.at(norms, shape.owners, row_sizes(shape.vectors, units, 0.0))
            norms = np.maximum(norms, row_sizes(shape.tops, units, 0.0) ** (1 / shape.powers))
            plain = row_sizes(stack([shape.equal, shape.linear]), units, 0.0)
            sizes = np.concatenate([plain, norms**shape.powers, norms[shape.owners]])[rows.rows]
            found = np.full(shape.width, np.inf)
            np.minimum.at(found, rows.columns[sizes > 0], (sizes / np.abs(rows.values))[sizes > 0])
            units = np.where((units == 0) & np.isfinite(found), found, units)
        units = np.where(units == 0, guess, units)
    is_on_both_sides = np.isin(np.arange(shape.width), shape.tops.columns)  # of a square, as in a tilted parabola
    least = np.maximum(_needed(shape, units), focal * is_on_both_sides)
    return np.where(np.isinf(widths), np.maximum(units, least), units)


def _focal_lengths(shape: Shape) -> np.ndarray:
    """For the variables in a square, the common size at which it equals its linear bound. It is 0 for the others."""
    ones, norms, lengths = np.ones(shape.width), np.zeros(len(shape.tops)), np.zeros(shape.width)
    vectors, slopes = shape.vectors, row_sizes(shape.tops - shape.tops.constant, ones, 0.0) * (shape.powers == 2)
    np.maximum.at(norms, shape.owners, row_sizes(vectors - vectors.constant, ones, 0.0))
    cones = shape.owners[vectors.rows]
    np.maximum.at(lengths, vectors.columns, slopes[cones] / norms[cones] ** 2)
    return lengths


def _needed(shape: Shape, units: np.ndarray) -> np.ndarray:
    """The steps that would meet a linear row which the origin misses by very many units."""
    rows, needed = stack([shape.equal, -shape.equal, shape.linear]), np.zeros(shape.width)
    missed = (-rows.constant > _FAR_OFF * row_sizes(rows - rows.constant, units))[rows.rows]
    np.maximum.at(needed, rows.columns[missed], np.abs(rows.constant[rows.rows] / rows.values)[missed])
    return needed
