"""One outcome of a random vector or a table of them, in which some entries may be unknown."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, long_tables, missing
from pyomo_dro.inputs.labels import Labels, flat, listing, near_miss, unique_labels
from pyomo_dro.inputs.levels import Keys, depth, fits_axes, in_level_order, matching_levels, require_axes
from pyomo_dro.inputs.long_tables import LongTable

_Cells = tuple[np.ndarray, Labels | None, bool]  # a row for each outcome, the columns' labels, and whether it was one


def outcome_table(data: Any, index: Sequence[Hashable] | None) -> tuple[np.ndarray, bool]:
    """A row for each outcome, with NaN for what labelled data leaves out, and whether the data was one outcome.

    `index` is that of the random vector, if there is one.
    """
    name, known = "the outcome", index if isinstance(index, Keys) else [flat(label) for label in index or ()]
    cells, labels, is_single = _by_levels(data, name, known) or _as_given(data, name, known)
    try:
        values = np.array(np.where(missing.absent(cells), np.nan, cells) if cells.dtype == object else cells, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The outcome must hold numbers ({error}).") from None
    if index is None:
        return np.zeros((len(values), 0)), is_single
    if labels is None or list(known) == [None]:
        if values.ndim != 2 or values.shape[1] != len(known):
            shape = values.shape[is_single:]
            raise DataError(
                f"An outcome has {len(known)} entries, but the data has shape {shape}. "
                "Give them all, with a row for each outcome, or give a dict of those that have been seen."
            )
        return values, is_single
    labels = in_level_order(labels, known, partly=True)
    places, table = {label: place for place, label in enumerate(known)}, np.full((len(values), len(known)), np.nan)
    if extra := [label for label in labels if label not in places]:
        raise DataError(
            f"The outcome has labels that the RandomParam lacks: {listing(extra)}{near_miss(extra[0], known)}. "
            "Rename them, or pass a plain array to match by position."
        )
    table[:, [places[label] for label in labels]] = values
    return table, is_single


def _as_given(data: Any, name: str, known: Sequence[Hashable]) -> _Cells:
    if _is_single(data, known):
        cells, labels = containers.entries(data, name)
        return np.atleast_1d(cells).reshape(1, -1), labels, True
    cells, _, labels = containers.table(data, name)
    if labels is not None or not known or cells.ndim < 2 or cells.shape[1:] == (len(known),):
        return cells[:, None] if cells.ndim == 1 else cells, labels, False
    if cells.ndim == 2 and depth(known) < 2:
        return cells, None, False
    is_single = cells.ndim == 2 or (cells.size == len(known) and len(cells) > 1) or fits_axes(cells.shape, known)
    require_axes(cells.shape[not is_single :], "An outcome", known)
    return cells.reshape(-1, len(known)), None, is_single


def _by_levels(data: Any, name: str, known: Sequence[Hashable]) -> _Cells | None:
    """Data with a key for each index set, and for a table of outcomes one more."""
    if not known or known[0] is None or (long := _long(data, name, known)) is None:
        return None
    count = depth(known)
    if len(long.names) == count and (long.column is not None or count > 1):
        return long.cells[None, :], unique_labels(long.keys(), name), True
    if len(long.names) != count + 1:
        return None
    order = matching_levels(long.members, long.names, known, partly=True)
    level = long.likeliest_levels[0] if order is None else (set(long.levels) - set(order)).pop()
    cells, _, labels = long.wide(level, name)
    return cells, labels, False


def _long(data: Any, name: str, known: Sequence[Hashable]) -> LongTable | None:
    if containers.is_frame(data):
        if set(map(flat, data.columns)) <= set(known):
            return None
        if data.shape[1] > 1 and (long := long_tables.with_keys(data)) is not None:
            is_keyed = matching_levels(long.members, long.names, known, partly=True) is not None
            if is_keyed or long_tables.of_frame(data, observed=False) is not None:
                return long
        cells, rows, columns = containers.table(data, name)
        if rows is None or not depth(rows) or not depth(columns):
            return None
        long = LongTable.of_table(cells, rows, None if len(columns or ()) == 1 < depth(rows) else columns)
        return long if depth(known) > depth(columns) or depth(rows) > 1 else None
    if isinstance(data, Mapping) and data and depth(data) == depth(known) + 1 and _is_single(data, known):
        cells, labels = containers.entries(data, name)
        return LongTable.of_table(cells[None, :], None, labels)
    is_stacked = containers.is_series(data) and depth(data.index) > 1 and len(known) > 1
    is_array = containers.is_xarray(data) and (data.ndim > 2 or (data.ndim == 2 and _is_single(data, known)))
    if not is_stacked and not is_array:
        return None
    if is_stacked:
        return LongTable.of_table(data.to_numpy()[:, None], data.index, None)
    cells, rows, columns = containers.table(containers.observations_first(data), name)
    rows = Keys.of(range(len(cells)), ["observation"]) if rows is None else rows
    return None if columns is None else LongTable.of_table(cells, rows, columns)


def _is_single(data: Any, known: Sequence[Hashable]) -> bool:
    """A vector is one outcome, unless the random vector has one entry and the data has more."""
    if containers.is_frame(data):
        return False
    if containers.is_param(data):
        return True
    if isinstance(data, Mapping):
        cells = [cell for own in data.values() for cell in (own.values() if isinstance(own, Mapping) else [own])]
        is_nested = any(isinstance(own, Mapping) for own in data.values())
        return not any(map(np.ndim, cells)) and not (is_nested and not all(isinstance(k, tuple) for k in known))
    if isinstance(data, list | tuple) and any(map(containers.has_labels, data)):
        return False
    if containers.is_xarray(data) and data.ndim > 1:
        return bool(data.coords) and all(isinstance(label, tuple) and len(label) == data.ndim for label in known)
    shape = np.shape(np.asarray(data, dtype=object))
    return not shape or (len(shape) == 1 and (len(known) != 1 or shape[0] == 1))
