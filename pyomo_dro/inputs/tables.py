"""Vectors, matrices and samples from lists, arrays, dicts and pandas objects, without importing pandas."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.frozen import Frozen, described
from pyomo_dro.inputs.labels import Labels, positions, unique_labels
from pyomo_dro.inputs.scalars import is_number

Labelled = tuple[np.ndarray, Labels | None]


def vector(data: Any, name: str) -> Labelled:
    """A float vector and its labels. A single number is a vector of one entry."""
    labels = None
    if isinstance(data, Mapping):
        labels, data = unique_labels(data, name), list(data.values())
    elif _is_series(data):
        labels, data = unique_labels(data.index, name), data.to_numpy()
    cells = np.atleast_1d(_cells(data, name))
    if cells.ndim != 1 or not cells.size:
        raise DataError(f"{name} must be a vector with at least one entry, but has shape {cells.shape}.")
    return _floats(cells, name, [labels]), labels


def samples(data: Any, name: str = "samples") -> Labelled:
    """A float matrix with one row for each observation, and the labels of its columns."""
    if isinstance(data, str | PathLike):
        raise DataError(f"{name} must be a table, not the name '{data}'. Read the file first, as with pandas.read_csv.")
    if isinstance(data, Frozen):
        hint = " Pass its .samples." if hasattr(data, "samples") else ""
        raise DataError(f"{name} must be a table of observations, not {described(data)}.{hint}")
    cells, rows, columns = _table(data, name)
    if cells.ndim == 1:
        cells = cells[:, None]
    if cells.ndim != 2 or not cells.size:
        raise DataError(f"{name} must be a non-empty table with one row for each observation, not shape {cells.shape}.")
    return _floats(cells, name, [rows, columns]), columns


def square_matrix(data: Any, name: str) -> Labelled:
    """A square float matrix whose rows are in the order of its columns, and their labels."""
    if isinstance(data, Mapping) and data and all(isinstance(key, tuple) and is_number(v) for key, v in data.items()):
        data = _nested(data)
    cells, rows, columns = _table(data, name)
    if cells.size == 1:
        cells = cells.reshape(1, 1)
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1]:
        hint = " For variances of uncorrelated entries use numpy.diag." if cells.ndim == 1 else ""
        raise DataError(f"{name} must be a square matrix, but has shape {cells.shape}.{hint}")
    matrix = _floats(cells, name, [rows, columns])
    if rows is not None and columns is not None:
        matrix = matrix[positions(columns, unique_labels(rows, name), "its columns", f"the rows of {name}")]
    return matrix, columns


def aligned(parts: Mapping[str, Labelled]) -> tuple[list[np.ndarray], Labels | None]:
    """Vectors and square matrices about one random vector, in the order of the first part that has labels."""
    first, (leader, _) = next(iter(parts.items()))
    reference, labels = next(((name, own) for name, (_, own) in parts.items() if own is not None), ("", None))
    arrays = []
    for name, (array, own) in parts.items():
        if own is not None and labels is not None:
            order = positions(labels, own, reference, name)
            array = array[np.ix_(*[order] * array.ndim)]
        if len(array) != len(leader):
            hint = " numpy.cov needs rowvar=False." if array.ndim == 2 and len(array) > len(leader) else ""
            raise DataError(
                f"{first} has {len(leader)} entries, but {name} has shape {array.shape}. They must agree.{hint}"
            )
        arrays.append(array)
    return arrays, labels


def row_vector(data: Any, name: str, table: Any, length: int) -> np.ndarray:
    """One number for each row of a table, matched by label where both have labels."""
    values, labels = vector(data, name)
    if len(values) != length:
        raise DataError(f"{name} has {len(values)} entries, but there are {length} samples. Give one for each row.")
    if labels is not None and hasattr(table, "to_numpy") and hasattr(table, "index"):
        return values[positions(list(table.index), labels, "the rows of the samples", name)]
    return values


def per_entry(data: Any, name: str, like: np.ndarray, labels: Labels | None) -> np.ndarray:
    """One number for all entries, or one for each, matched by label where both have labels."""
    values, own = vector(data, name)
    if len(values) == 1 and own is None:
        return np.full(len(like), values[0])
    return aligned({"the data": (like, labels), name: (values, own)})[0][1]


def items(data: Any, name: str) -> list[Any]:
    """The members of a list, the rows of a table, or the values of a dict."""
    if hasattr(data, "iterrows"):
        return [row for _, row in data.iterrows()]
    try:
        return list(data.values() if isinstance(data, Mapping) else data)
    except TypeError:
        raise DataError(f"{name} must be a list, not {data!r}.") from None


def _is_series(data: Any) -> bool:
    return hasattr(data, "to_numpy") and hasattr(data, "index") and not hasattr(data, "columns")


def _nested(by_pair: Mapping[tuple[Any, ...], Any]) -> dict[Any, dict[Any, Any]]:
    columns: dict[Any, dict[Any, Any]] = {}
    for key, value in by_pair.items():
        half = len(key) // 2
        row, column = key if len(key) == 2 else (key[:half], key[half:])
        columns.setdefault(column, {})[row] = value
    return columns


def _table(data: Any, name: str) -> tuple[np.ndarray, Sequence[Any] | None, Labels | None]:
    """Unchecked cells, with the labels of the rows and of the columns."""
    if hasattr(data, "columns") and hasattr(data, "to_numpy"):
        return data.to_numpy(), getattr(data, "index", None), unique_labels(data.columns, name)
    if _is_series(data):
        return data.to_numpy(), data.index, None
    if isinstance(data, Mapping):
        cells, inner = _records(list(data.values()), list(data), name)
        return cells.T if cells.ndim > 1 else cells[None, :], inner, unique_labels(data, name)
    if isinstance(data, list | tuple) and data and (isinstance(data[0], Mapping) or _is_series(data[0])):
        cells, inner = _records(data, range(len(data)), name)
        return cells, None, inner
    return _cells(data, name), None, None


def _records(records: Sequence[Any], keys: Sequence[Any], name: str) -> tuple[np.ndarray, Labels | None]:
    """One row for each record. Labelled records are put in the order of the first."""
    if not records or not all(isinstance(record, Mapping) or _is_series(record) for record in records):
        return _cells(records, name), None
    labels = unique_labels(records[0].keys(), name)
    rows = []
    for key, record in zip(keys, records, strict=True):
        own, values = zip(*record.items(), strict=True) if len(record) else ((), ())
        order = positions(labels, own, f"{name}[{keys[0]!r}]", f"{name}[{key!r}]")
        rows.append([values[position] for position in order])
    return _cells(rows, name), labels


def _cells(data: Any, name: str) -> np.ndarray:
    if sparse.issparse(data):
        return data.toarray()
    if np.ma.isMaskedArray(data):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        cells = np.asarray(data)
    except ValueError:
        raise DataError(f"The rows of {name} differ in length. Give each the same number of entries.") from None
    # NumPy turns every cell into text when one is, which would hide the culprit.
    return np.asarray(data, dtype=object) if cells.dtype.kind in "US" else cells


def _floats(cells: np.ndarray, name: str, axes: Sequence[Sequence[Any] | None]) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        good = np.isfinite(cells)
    elif cells.dtype.kind == "O":
        good = np.frompyfunc(lambda cell: is_number(cell) and math.isfinite(cell), 1, 1)(cells).astype(bool)
    else:
        good = np.zeros(cells.shape, dtype=bool)
    if good.all():
        return np.array(cells, dtype=float, order="C")
    place = tuple(int(i) for i in np.argwhere(~good)[0])
    words = ["entry"] if cells.ndim == 1 else ["row", "column"]
    where = ", ".join(
        f"{word} {i}" if labels is None else f"{word} '{labels[i]}'"
        for word, i, labels in zip(words, place, axes, strict=True)
    )
    cell = cells[place]
    if isinstance(cell, str):
        found, way_out = f"the text {cell!r}", "Convert text to numbers first, or leave it out."
    else:
        found, way_out = str(cell).replace("nan", "NaN"), "Drop or fill what is not a finite number."
    raise DataError(f"{name} holds {found} at {where} ({int((~good).sum())} bad in all). {way_out}")
