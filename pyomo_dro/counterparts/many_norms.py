"""Bounds on the lengths of many vectors at once, each in the smallest cone that takes it."""

import numpy as np

from pyomo_dro import tolerances
from pyomo_dro.conic import Affine, Program, interleave

_MOST_SHORTENED = 16  # columns up to which a vector is rotated into as many entries; that takes a dense table


def bound_lengths(program: Program, vectors: Affine, bounds: Affine, name: str) -> tuple[list[np.ndarray], np.ndarray]:
    """`|w_k| <= bounds[k]`, where `vectors` holds the equally long w_k one after the other, with summed terms.

    Returns the k of each cone in each run that it has added, and the unit by which the rows of each k are divided.
    """
    count, size = len(bounds), len(vectors) // len(bounds)
    vectors = _shortened(_without_zeros(vectors), count, program.integer)
    units = _largest(vectors, count)
    units = np.where(units > 0, units, _largest(bounds, count))
    units[units == 0] = 1
    vectors, bounds = vectors / units.repeat(size), bounds / units
    live = _live_entries(vectors).reshape(count, size)
    lengths = live.sum(axis=1) * (np.bincount(vectors.rows // size, minlength=count) > 0)
    members = []
    for length in np.unique(lengths).tolist():
        own = np.flatnonzero(lengths == length)
        if not length:
            program.nonnegative(bounds[own] - np.linalg.norm(vectors.constant.reshape(count, size)[own], axis=1), name)
            members.append(own)
            continue
        entries, limits = vectors[np.flatnonzero(live & (lengths == length)[:, None])], bounds[own]
        if length == 1:
            program.nonnegative(interleave([limits - entries, limits + entries], len(own)), name)
        else:
            program.second_order(limits, entries, name)
        members.append(own.repeat(2) if length == 1 else own)
    return members, units


def _without_zeros(vectors: Affine) -> Affine:
    kept = vectors.values != 0
    return Affine(vectors.rows[kept], vectors.columns[kept], vectors.values[kept], vectors.constant)


def _live_entries(vectors: Affine) -> np.ndarray:
    return (np.bincount(vectors.rows, minlength=len(vectors)) > 0) | (vectors.constant != 0)


def _largest(vectors: Affine, count: int) -> np.ndarray:
    """The largest coefficient or constant of each vector."""
    largest = np.abs(vectors.constant).reshape(count, -1).max(axis=1)
    np.maximum.at(largest, vectors.rows // (len(vectors) // count), np.abs(vectors.values))
    return largest


def _shortened(vectors: Affine, count: int, integer: np.ndarray) -> Affine:
    """A vector in w columns, counting its constant as one, has the length of a triangle of w entries (by QR).

    That replaces it where it has more entries, and no fewer coefficients. A vector in integer variables stays as it
    is, since presolve looks for its structure.
    """
    size, constants = len(vectors) // count, np.flatnonzero(vectors.constant)
    constant_column = int(vectors.columns.max(initial=0)) + 1
    rows, values = np.append(vectors.rows, constants), np.append(vectors.values, vectors.constant[constants])
    owners, columns = rows // size, np.append(vectors.columns, np.full(len(constants), constant_column))
    keys = owners * (constant_column + 1) + columns
    pairs = np.unique(keys)
    places = np.searchsorted(pairs, keys)
    widths = np.bincount(pairs // (constant_column + 1), minlength=count)
    firsts = np.cumsum(widths) - widths
    gains = (widths < _live_entries(vectors).reshape(count, size).sum(axis=1)) & (widths <= _MOST_SHORTENED)
    gains &= widths * (widths + 1) // 2 <= np.bincount(owners, minlength=count)
    gains[vectors.rows[integer[vectors.columns]] // size] = False
    parts = [(rows[~gains[owners]], columns[~gains[owners]], values[~gains[owners]])]
    for width in np.unique(widths[gains]).tolist():
        chosen = gains & (widths == width)
        own, terms = np.flatnonzero(chosen), chosen[owners]
        table = np.zeros((len(own), size, width))
        cells = np.searchsorted(own, owners[terms]), rows[terms] % size, places[terms] - firsts[owners[terms]]
        table[cells] = values[terms]
        triangles, noise = (
            np.asarray(np.linalg.qr(table, mode="r")),
            tolerances.ROUNDING * np.linalg.norm(table, axis=1),
        )
        k, i, j = np.nonzero(np.abs(triangles) > noise[:, None, :])
        parts.append((own[k] * size + i, pairs[firsts[own[k]] + j] % (constant_column + 1), triangles[k, i, j]))
    rows, columns, values = (np.concatenate([part[k] for part in parts]) for k in range(3))
    varying = columns != constant_column
    constant = np.bincount(rows[~varying], values[~varying], len(vectors)).astype(float)
    return Affine(rows[varying], columns[varying], values[varying], constant)
