"""The cells and labels of dicts, indexed Params, and pandas, polars and xarray objects."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence, ValuesView
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import long_tables
from pyomo_dro.inputs.kinds import has, is_frame, is_param, is_series, is_xarray
from pyomo_dro.inputs.labels import Labels, flat, listing, positions, unique_labels
from pyomo_dro.inputs.levels import Keys, depth, names_observations, names_of, split

Numbers = ArrayLike | Iterable[object]
"""What a user may pass as a vector or a table: an array, a list, a dict, a series or a frame, or an indexed Param."""
Axis = Any  # the labels along one axis, as a tuple or a pandas Index that may hold repeats; or None
Table = tuple[np.ndarray, Axis, Labels | None]


class Columns(dict[Hashable, np.ndarray]):
    """A table as a dict of its columns, which keeps the names of their labels' levels."""

    def __init__(self, labels: Labels = (), table: np.ndarray | None = None) -> None:
        super().__init__(zip(labels, () if table is None else table.T, strict=True))
        self.labels = labels


def has_labels(data: Any) -> bool:
    """Whether the data is of a kind that can carry labels."""
    if isinstance(data, float | int | list):
        return False
    if isinstance(data, np.void):
        return bool(data.dtype.names)
    if is_xarray(data):
        return bool(data.ndim)
    return isinstance(data, Mapping) or is_series(data) or is_frame(data) or is_param(data)


def entries(data: Any, name: str) -> tuple[np.ndarray, Labels | None]:
    """The cells of a vector. Nested dicts, or several labelled axes, give tuples as labels."""
    data = _plain(data, name)
    if isinstance(data, Mapping):
        keys, values = _leaves(data, name)
        return _cells(values, name), unique_labels(keys, name)
    if is_frame(data) and (long := long_tables.of_frame(data, observed=False)) is not None:
        return long.cells, unique_labels(long.keys(), name)
    cells, axes = _array(data, name)
    if cells.ndim == 2 and 1 in cells.shape and has_labels(data):
        # One row or one column of a table, such as the means of a polars frame.
        kept = 1 if cells.shape[1] > 1 or (len(cells) == 1 and (axes[0] is None or list(axes[0]) == [0])) else 0
        cells, axes = cells.ravel(), [axes[kept]]
    if any(axis is not None for axis in axes) and (is_xarray(data) or all(axis is not None for axis in axes)):
        return cells.ravel(), _merged(_counted(data, axes), name)
    return cells, None


def table(data: Any, name: str) -> Table:
    """The cells of a table, and the labels of its rows and of its columns. A dict holds columns, and a list rows."""
    if is_param(data):
        by_index = _plain(data, name)
        return unstacked(by_index, name) or (_cells(list(by_index.values()), name), tuple(by_index), None)
    data = _plain(data, name)
    if isinstance(data, Mapping):
        return _from_columns(data, name)
    if isinstance(data, list | tuple) and _holds_labels(data):
        cells, columns = _stacked([entries(row, f"{name}[{i}]") for i, row in enumerate(data)], range(len(data)), name)
        return cells, _row_names(data), columns
    cells, axes = _array(data, name)
    if all(axis is None for axis in axes[1:]):
        return cells, axes[0] if axes else None, None
    return cells.reshape(len(cells), int(np.prod(cells.shape[1:]))), axes[0], _merged(_counted(data, axes)[1:], name)


def observations_first(data: Any) -> Any:
    """An xarray of samples with that dimension in front which is named like observations, or alone has no labels."""
    if not is_xarray(data) or data.ndim < 3:
        return data
    plain = [dimension for dimension in data.dims if _coordinates(data, dimension) is None]
    likely = [*filter(names_observations, data.dims), *plain[: len(plain) == 1]]
    return data.transpose(likely[0], ...) if likely else data


def unstacked(data: Any, name: str) -> Table | None:
    """Numbers whose labels are (row, column) as a table, or None if the labels are not tuples."""
    cells, labels = entries(data, name)
    keys: list[Any] = list(labels or ())
    if cells.ndim != 1 or not keys or not all(isinstance(key, tuple) for key in keys):
        return None
    return _grid([(key[0], flat(key[1:])) for key in keys], cells, name)


def square(data: Any, name: str) -> Table:
    """Like `table`, for a matrix with the same labels on both axes. Half of each tuple of labels is the row's."""
    data = _plain(data, name)
    has_extra_column = is_frame(data) and data.shape[1] == data.shape[0] + 1
    if has_extra_column and (named := with_named_rows(data, name)) is not None:
        return named
    is_long = is_frame(data) and len(data) > data.shape[1] and long_tables.of_frame(data, observed=False) is not None
    if isinstance(data, Mapping) or is_series(data) or (is_xarray(data) and data.ndim != 2) or is_long:
        cells, labels = entries(data, name)
        keys: list[Any] = list(labels or ())
        if cells.ndim == 1 and keys and all(isinstance(key, tuple) and len(key) % 2 == 0 for key in keys):
            rows, columns = _halves(labels)
            cells, down, across = _grid(list(zip(rows, columns, strict=True)), cells, name)
            return cells, down, Keys.of(across or (), columns.names) if isinstance(labels, Keys) else across
    return table(data, name)


def with_named_rows(frame: Any, name: str) -> Table | None:
    """polars has no index, so the labels of the rows stand in a column of their own."""
    for column in () if has(frame, "index") else frame.columns:
        if all(isinstance(cell, str) for cell in frame[column]):
            cells, _, columns = table(frame.drop(column), name)
            return cells, tuple(frame[column]), columns
    return None


def _halves(labels: Any) -> tuple[Keys, Keys]:
    """The rows' and the columns' part of each label. Levels in another order are paired by their members."""
    if not (count := depth(labels)):
        halves = [(flat(key[: len(key) // 2]), flat(key[len(key) // 2 :])) for key in labels]
        return Keys(row for row, _ in halves), Keys(column for _, column in halves)
    levels, names = split(labels), names_of(labels, count)
    members, first, second = [set(own) for own in levels], list(range(count // 2)), list(range(count // 2, count))
    pairs = list(dict.fromkeys(tuple(k for k in range(count) if members[k] == own) for own in members))
    if count > 2 and all(len(pair) == 2 for pair in pairs):
        # As "week" and "week_2" are, the rows' level is the one whose name the other extends.
        pairs = [(j, i) if names[j] != names[i] and str(names[j]) in str(names[i]) else (i, j) for i, j in pairs]
        first, second = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    rows, columns = (
        Keys.of(map(flat, zip(*(levels[k] for k in half), strict=True)), (names[k] for k in first))
        for half in (first, second)
    )
    return rows, columns


def members(data: Any, name: str, rank: int) -> tuple[list[Any], Labels | None]:
    """The vectors (`rank` 1) or matrices (2) along the first axis, and their labels."""
    data = _plain(data, name)
    if is_xarray(data) and data.ndim:
        axis = _coordinates(data, data.dims[0])
        return list(data), None if axis is None else unique_labels(axis, name)
    if is_frame(data) and rank == 2 and getattr(getattr(data, "index", None), "nlevels", 1) > 1:
        labels = unique_labels(data.index.unique(0), name)
        return [data.xs(label) for label in labels], labels
    if is_frame(data):
        cells, rows, columns = table(data, name)
        found = [dict(zip(columns or (), row, strict=True)) for row in cells]
        return found, None if rows is None or len(set(rows)) < len(rows) else unique_labels(rows, name)
    if not isinstance(data, Mapping) and not is_series(data):
        try:
            return list(data), None
        except TypeError:
            raise DataError(f"{name} must be a list, not {data!r}.") from None
    pairs = list(data.items())
    if not all(isinstance(key, tuple) and not has_labels(value) and not np.ndim(value) for key, value in pairs):
        return [value for _, value in pairs], unique_labels(data.keys(), name)
    groups: dict[Any, dict[Any, Any]] = {}
    for key, value in pairs:
        groups.setdefault(key[0], {})[key[1:]] = value
    return list(groups.values()), unique_labels(groups, name)


def field_names(data: Any) -> Labels | None:
    """The fields of rows that are named tuples of one kind. They count as labels only if they fit."""
    if not isinstance(data, Sequence) or not data or not has(data[0], "_fields"):
        return None
    fields = tuple(data[0]._fields)
    return fields if all(getattr(row, "_fields", None) == fields for row in data) else None


def _row_names(rows: Sequence[Any]) -> Axis:
    """A row that was cut from a table remembers its label: as a Series' name, or as an xarray's scalar coordinate."""
    if all(map(is_series, rows)):
        names = [row.name for row in rows]
    elif all(map(is_xarray, rows)):
        scalars = [[own.to_numpy()[()] for own in row.coords.values() if not own.ndim] for row in rows]
        names = [flat(tuple(own)) if len(own) == 1 else None for own in scalars]
    else:
        return None
    return tuple(names) if len(set(names) - {None}) == len(rows) > 1 else None


def _holds_labels(rows: Sequence[Any]) -> bool:
    """One row of each type is asked, which keeps a long list quick."""
    return any(map(has_labels, dict(zip(map(type, rows), rows, strict=True)).values()))


def _plain(data: Any, name: str) -> Any:
    """A dict in place of the containers that amount to one."""
    if is_param(data):
        if not data.is_constructed():
            raise DataError(f"{name} is '{data.name}', which has no values yet. Use it in a rule that takes the block.")
        if data.ctype.__name__ == "Var" and not all(own.fixed for own in data.values()):
            raise DataError(
                f"{name} is the variable '{data.name}', but data cannot depend on decisions. For its present values, "
                f"pass {data.local_name}.extract_values()."
            )
        try:
            values = data.extract_values()
            return {index: values[index] for index in data}
        except ValueError:
            raise DataError(f"{name} is '{data.name}', some of whose entries have no value. Give each one.") from None
    if has(data, "collect", "collect_schema") and not is_frame(data):
        raise DataError(f"{name} is a lazy frame. Call its collect() first.")
    if has(data, "to_pydict"):
        return data.to_pydict()
    if has(data, "struct", "to_frame") and not has(data, "index") and hasattr(data.dtype, "fields"):
        return data.struct.unnest()
    if isinstance(data, np.ndarray | np.void) and data.dtype.names:
        return {field: data[field] for field in data.dtype.names}
    is_boxed = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    if (is_boxed or isinstance(data, deque | ValuesView)) and _holds_labels(rows := list(data)):
        return rows
    return data


def _array(data: Any, name: str) -> tuple[np.ndarray, list[Axis]]:
    if is_xarray(data):
        return data.to_numpy(), [_coordinates(data, dimension) for dimension in data.dims]
    if is_frame(data):
        return data.to_numpy(), [data.index if has(data, "index") else None, data.columns]
    if is_series(data):
        return data.to_numpy(), [data.index]
    cells = _cells(data, name)
    return cells, [None] * cells.ndim


def _coordinates(array: Any, dimension: Hashable) -> Axis:
    """A dimension's index or, without one, the only coordinate along it that can be one, or the only such text."""
    if dimension in array.indexes:
        return array.indexes[dimension]
    along = [own.to_index() for own in array.coords.values() if own.dims == (dimension,)]
    along = [own for own in along if own.is_unique]
    if len(along) > 1:
        along = [own for own in along if own.inferred_type == "string"]
    return along[0] if len(along) == 1 else None


def _merged(axes: Sequence[Axis], name: str) -> Labels:
    labels = unique_labels(axes[0] if len(axes) == 1 else product(*axes), name)
    names = [own for axis in axes for own in getattr(axis, "names", [None])]
    return Keys.of(labels, names) if any(own is not None for own in names) or len(names) > 1 else labels


def _counted(data: Any, axes: list[Axis]) -> list[Axis]:
    """Beside dimensions with coordinates, one without is labelled 0, 1, 2, ..., as xarray itself has it."""
    if not is_xarray(data) or len(axes) < data.ndim:
        return axes
    pairs = zip(data.dims, axes, strict=True)
    return [Keys.of(range(data.sizes[dimension]), [dimension]) if axis is None else axis for dimension, axis in pairs]


def _leaves(data: Mapping[Any, Any], name: str) -> tuple[list[Any], list[Any]]:
    if not _holds_labels(values := list(data.values())):
        return list(data), values
    keys, values = [], []
    for key, value in data.items():
        cells, labels = entries(value, f"{name}[{key!r}]") if has_labels(value) else (value, None)
        keys += [key] if labels is None else [(key, label) for label in labels]
        values += [cells] if labels is None else list(cells)
    return keys, values


def _from_columns(data: Mapping[Any, Any], name: str) -> Table:
    """The innermost level holds the rows, and all those around it make up the label of a column."""
    if not _holds_labels(values := list(data.values())):
        cells = _cells(values, name)
        return cells.T if cells.ndim > 1 else cells[None, :], None, unique_labels(_keys(data), name)
    keys: list[Any] = []
    columns: list[tuple[np.ndarray, Axis]] = []
    for key, value in data.items():
        own = f"{name}[{key!r}]"
        if isinstance(value, Mapping) and not _holds_vectors(list(value.values())):
            cells, rows, inner = _cells(list(value.values()), own), tuple(value), None
        else:
            cells, rows, inner = table(value, own)
        keys += [key] if inner is None else [(key, label) for label in inner]
        columns += [(cells, rows)] if inner is None else [(column, rows) for column in cells.T]
    labels = unique_labels(keys, name)
    cells, rows = _stacked(columns, labels, name)
    return cells.T, rows, labels


def _keys(data: Mapping[Any, Any]) -> Iterable[Hashable]:
    return data.labels if isinstance(data, Columns) and tuple(data) == data.labels else data


def _holds_vectors(values: list[Any]) -> bool:
    return bool(values) and (has_labels(values[0]) or np.ndim(values[0]) > 0)


def _stacked(vectors: Sequence[tuple[np.ndarray, Axis]], keys: Sequence[Any], name: str) -> tuple[np.ndarray, Axis]:
    """One row for each vector, in the order of the first that has labels."""
    named = [(key, own) for key, (_, own) in zip(keys, vectors, strict=True) if own is not None]
    if not named:
        return _cells([cells for cells, _ in vectors], name), None
    (first, leader), rows = named[0], []
    plain = [key for key, (_, own) in zip(keys, vectors, strict=True) if own is None]
    for key, (cells, own) in zip(keys, vectors, strict=True):
        if own is not None and not _are_equal(own, leader):
            names = f"{name}[{first!r}]", f"{name}[{key!r}]"
            cells = cells[positions(unique_labels(leader, names[0]), unique_labels(own, names[1]), *names)]
            if plain:
                raise DataError(
                    f"{name}[{plain[0]!r}] has no labels, while {names[0]} and {names[1]} have {listing(list(own))} "
                    "in different orders. Give it labels too."
                )
        rows.append(cells)
    return _cells(rows, name), leader


def _are_equal(first: Axis, second: Axis) -> bool:
    return first.equals(second) if has(first, "equals") and has(second, "equals") else tuple(first) == tuple(second)


def _grid(keys: list[tuple[Any, Any]], cells: np.ndarray, name: str) -> Table:
    rows, columns = (tuple(dict.fromkeys(axis)) for axis in zip(*keys, strict=True))
    order = positions(list(product(rows, columns)), keys, "a full table", name)
    return cells[order].reshape(len(rows), len(columns)), rows, columns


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
