"""The loadings of a factor model, and its factors' covariance."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, long_tables, tables
from pyomo_dro.inputs.covariance import covariance, factor
from pyomo_dro.inputs.labels import Labels, are_row_numbers, positions, unique_labels
from pyomo_dro.inputs.levels import depth, matching_levels
from pyomo_dro.inputs.long_tables import LongTable

_NAME = "loadings"


def common_root(loadings: Any, factor_cov: Any, mean: tables.Labelled) -> tuple[np.ndarray, tables.Labelled]:
    """R with `R'R = loadings @ factor_cov @ loadings'`, and the numbers of its columns, with their labels."""
    cells, entries, factors = _table(loadings, mean)
    shape, cells = cells.shape[:-1], cells.reshape(math.prod(cells.shape[:-1]), cells.shape[-1])
    table = tables.floats(cells, _NAME, [entries, factors], lambda _: "Use 0 where an entry has no such exposure.")
    if len(mean[0]) not in (1, len(table)):
        raise DataError(
            f"loadings has the shape {table.shape}, but mean has {len(mean[0])} entries. Give it a row for each entry "
            "and a column for each factor."
        )
    places = np.arange(len(table))
    root = table.T if factor_cov is None else factor(_factor_cov(factor_cov, factors, table.shape[1])) @ table.T
    return root, tables.Shaped.of(places, shape) if len(shape) > 1 else (places, entries)


def _table(data: Any, mean: tables.Labelled) -> containers.Table:
    """With the factors along the last axis. The mean's labels, or in a dict its length, may show them elsewhere."""
    size, labels = len(mean[0]), mean[1]
    cells, rows, columns = _cells(data, labels)
    fits_rows = rows is not None and set(rows) == set(labels or ())
    by_label = not fits_rows and labels is not None and set(columns or ()) == set(labels)
    by_size = isinstance(data, Mapping) and len(cells) != size == len(columns or ())
    if by_label or by_size:
        cells, rows, columns = cells.T, columns, rows
    is_plain = rows is None or (are_row_numbers(rows) and set(rows) != set(labels or ()))
    return cells, None if is_plain else unique_labels(rows, _NAME), columns


def _cells(data: Any, labels: Labels | None) -> containers.Table:
    if containers.is_frame(data):
        if (long := long_tables.of_frame(data, observed=True)) is not None:
            return _by_factor(long, labels)
        if (named := containers.with_named_rows(data, _NAME)) is not None:
            return named
    cells, rows, columns = tables.read(data, _NAME)
    if containers.is_series(data) and depth(rows) > max(depth(labels or ()), 1):
        return _by_factor(LongTable.of_table(cells, rows, None), labels)
    if containers.is_xarray(data) and data.ndim > 2 and columns is not None:
        values, keys = containers.entries(data, _NAME)
        return _by_factor(LongTable.of_table(values[None, :], None, keys), labels)
    return cells, rows, columns


def _by_factor(long: LongTable, labels: Labels | None) -> containers.Table:
    """The factors are the level that the entries do not have, or else the one that is named so, or the last."""
    order = matching_levels(long.members, long.names, labels or ())
    named = [level for level in long.levels if str(long.names[level]).casefold().startswith("factor")]
    others = set(long.levels) - set(order or long.levels)
    cells, factors, entries = long.wide([*others, *named, long.levels[-1]][0], _NAME)
    return cells.T, entries, factors


def _factor_cov(data: Any, factors: Labels | None, count: int) -> np.ndarray:
    """A vector, or one number, gives the variances of uncorrelated factors."""
    if containers.square(data, "factor_cov")[0].size == count**2:
        matrix, labels = tables.square_matrix(data, "factor_cov")
    elif (found := containers.entries(data, "factor_cov")[0]).ndim < 2 and found.size in (1, count):
        variances, labels = tables.vector(data, "factor_cov")
        matrix = np.diag(np.broadcast_to(variances, count))
    else:
        raise DataError(f"loadings has {count} factors, so factor_cov must be {count} by {count}, or their variances.")
    if labels is not None and factors is not None and (set(labels) == set(factors) or not are_row_numbers(factors)):
        order = positions(unique_labels(factors, _NAME), labels, "the factors of loadings", "factor_cov")
        matrix = matrix[np.ix_(order, order)]
    return covariance(matrix, "factor_cov")
