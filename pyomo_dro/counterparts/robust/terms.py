"""What the counterparts of all sets share: units, signs, and linear maps of each row's slopes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING, TIGHT

NEAR = 100.0  # spreads from the mean within which an origin costs no accuracy that matters
_LARGEST_COEFFICIENT = 1e6  # of a scaled row, however little its random part weighs


def summed(vector: Affine) -> Affine:
    """With one term for each entry and variable, in order, and none that is 0 but for rounding."""
    width = int(vector.columns.max(initial=0)) + 1
    keys, places = np.unique(vector.rows.astype(np.int64) * width + vector.columns, return_inverse=True)
    values = np.bincount(places, vector.values, len(keys)).astype(float)
    values[np.abs(values) < ROUNDING * np.bincount(places, np.abs(vector.values), len(keys))] = 0
    rows, columns = np.divmod(keys[values != 0], width)
    return Affine(rows, columns, values[values != 0], vector.constant)


def largest(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The largest absolute value in each group, or 0."""
    result = np.zeros(count)
    np.maximum.at(result, groups, np.abs(values))
    return result


def coefficient_sizes(vector: Affine) -> np.ndarray:
    """The largest coefficient of each entry, or 0 for a constant."""
    return largest(vector.values, vector.rows, len(vector))


def slope_sizes(slopes: Affine) -> np.ndarray:
    """The same, but never so small that dividing by it makes a constant too large for a solver."""
    sizes = coefficient_sizes(slopes)
    return np.maximum(sizes, TIGHT * np.abs(slopes.constant) * (sizes > 0))


def row_units(rows: SparseRows, spreads: np.ndarray) -> np.ndarray:
    """The size of each row's random part, given the spread of the entry in each pair.

    A row with constant slopes is never scaled down, since they say nothing about its coefficients.
    """
    varying = largest(slope_sizes(rows.slopes) * spreads, rows.owners, len(rows))
    constant = largest(rows.slopes.constant * spreads, rows.owners, len(rows))
    return power_of_two(np.where(varying > 0, varying, np.minimum(constant, 1)))


def at_most_zero(program: Program, values: Affine, units: np.ndarray, name: str = "worst_case") -> None:
    if len(values):
        program.nonnegative(-_scaled(values, units), name)


def equal_to_zero(program: Program, values: Affine, units: np.ndarray, name: str) -> None:
    """Equations that say `0 == 0` are left out."""
    values = _scaled(values, units)
    if (kept := (coefficient_sizes(values) > 0) | (values.constant != 0)).any():
        program.zero(values[kept], name)


def _scaled(values: Affine, units: np.ndarray) -> Affine:
    values = summed(values)
    return values / power_of_two(np.maximum(units, coefficient_sizes(values) / _LARGEST_COEFFICIENT))


def slope_units(slopes: Affine) -> np.ndarray:
    """The unit of a condition on one slope. A constant other than 0 becomes about 1, so no solver overlooks it."""
    sizes = slope_sizes(slopes)
    return power_of_two(np.where(sizes > 0, sizes, np.abs(slopes.constant)))


def signs(program: Program, slopes: Affine) -> tuple[np.ndarray, np.ndarray]:
    """Whether each slope can be positive, and whether it can be negative, within the variables' bounds."""
    least, most = slopes.range(program.lower, program.upper)
    return most > 0, least < 0


def only(rows: SparseRows, pairs: np.ndarray) -> SparseRows:
    """The rows with just the marked pairs."""
    if pairs.all():
        return rows
    return replace(rows, owners=rows.owners[pairs], entries=rows.entries[pairs], slopes=rows.slopes[pairs])


def combined(matrix: sparse.csr_array, vector: Affine) -> Affine:
    """`matrix @ vector`, without what rounding leaves where terms cancel."""
    own, used = vector.compressed()
    own = sparse.csr_array(sparse.hstack([own, sparse.csr_array(vector.constant[:, None])]))
    product = matrix @ own
    product = sparse.csr_array(product * (abs(product) > ACCUMULATED_ROUNDING * (abs(matrix) @ abs(own))))
    product.eliminate_zeros()
    return Affine.from_matrix(product[:, :-1], product[:, [-1]].toarray().ravel(), used)


def level_at(rows: SparseRows, point: np.ndarray) -> Affine:
    """The rows at a point, without what rounding leaves where terms cancel."""
    count, pairs = len(rows), len(rows.owners)
    weights = np.append(point[rows.entries], np.ones(count))
    places = np.append(rows.owners, np.arange(count)), np.arange(pairs + count)
    return combined(sparse.csr_array((weights, places), (count, pairs + count)), stack([rows.slopes, rows.intercepts]))


def by_pattern(rows: SparseRows, matrix_of: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, sparse.csr_array]:
    """The map that multiplies each row's slopes by the matrix for its entries, and the row that owns each result."""
    starts, height, none = rows.starts, 0, np.zeros(0, dtype=np.int64)
    parts = [(none, none, none, np.zeros(0))]
    for entries, members in rows.by_pattern():
        if not len(entries):
            continue
        matrix = matrix_of(entries)
        i, j = np.nonzero(matrix)
        results = height + len(matrix) * np.arange(len(members))[:, None] + i
        pairs = starts[members, None] + j
        parts.append((members.repeat(len(matrix)), results.ravel(), pairs.ravel(), np.tile(matrix[i, j], len(members))))
        height += len(matrix) * len(members)
    owners, results, pairs, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], sparse.csr_array((values, (results, pairs)), (height, len(rows.owners)))[order]
