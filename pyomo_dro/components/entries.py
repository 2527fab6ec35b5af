"""What `entries` may be, and the columns of a set that it names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import Initializer

from pyomo_dro.errors import DataError, ModelError
from pyomo_dro.inputs import containers
from pyomo_dro.inputs.labels import Labels, are_row_numbers, flat, positions, unique_labels
from pyomo_dro.inputs.levels import require_axes


def columns_of(param: IndexedComponent, entries: Any, index: Labels, is_ordered: bool, labels: Labels) -> list[Any]:
    """One for each member of the index. `labels` are those of the set."""
    if containers.is_param(entries):
        entries = entries.extract_values()
    if isinstance(entries, Mapping) or containers.is_series(entries):
        keys, columns = unique_labels(entries.keys(), "entries"), [column for _, column in entries.items()]
        if not containers.is_series(entries) or not are_row_numbers(keys) or set(keys) == set(index):
            return [columns[place] for place in positions(index, keys, "the index", "entries")]
    elif callable(entries) and not isinstance(entries, Iterable):
        rule, block = Initializer(entries), param.parent_block()
        return [rule(block, member) for member in param.index_set()]
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        return _of_one(entries, index, labels) if param.is_indexed() else [entries]
    if isinstance(entries, tuple) and not param.is_indexed():
        return [entries]
    if len(index) > 1 and (isinstance(entries, set | frozenset) or not is_ordered):
        raise ModelError("entries and the index must both be ordered. Give lists, or a dict from index to column.")
    return _listed(entries, index)


def _of_one(label: Hashable, index: Labels, labels: Labels) -> list[Hashable]:
    """It may be the first or the last level of the columns, as in ("demand", "north") and ("demand", "south")."""
    for columns in ([flat((label, own)) for own in index], [flat((own, label)) for own in index]):
        if not set(columns).isdisjoint(labels):
            return columns
    return [label] if len(index) == 1 else _listed([label], index)


def _listed(entries: Iterable[Any], index: Labels) -> list[Hashable]:
    """Nested lists have a level for each index set. A tuple is a label."""
    columns: list[Any] = entries.tolist() if isinstance(entries, np.ndarray) else list(entries)
    shape = [len(columns)]
    while columns and all(isinstance(own, list | range) and len(own) == len(columns[0]) for own in columns):
        shape.append(len(columns[0]))
        columns = [column for own in columns for column in own]
    if len(shape) > 1:
        require_axes(tuple(shape), "entries", index)
    if len(columns) != len(index):
        raise DataError(
            f"entries names {len(columns)} columns, but the index has size {len(index)}. Give one for each."
        )
    return columns
