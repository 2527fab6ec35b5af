"""The product `@` of a random vector with data, matched by label."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import quicksum
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.inputs import containers
from pyomo_dro.inputs.labels import are_row_numbers, positions, unique_labels


def product(param: IndexedComponent, other: Any, on_left: bool) -> Any:
    """`other @ param` if `on_left`, and else `param @ other`."""
    if isinstance(other, IndexedComponent):
        positions(list(param), list(other), "its index", f"'{other.name}'")
        return quicksum(entry * other[index] for index, entry in param.items())
    if isinstance(other, list | tuple) and any(map(containers.has_labels, other)):
        if not on_left:
            return in_order_of(param, None) @ containers.table(other, "the other factor")[0]
        return np.array([product(param, row, True) for row in other], dtype=object)
    if not containers.has_labels(other):
        other = other.to_numpy() if hasattr(other, "to_numpy") else other
        return other @ in_order_of(param, None) if on_left else in_order_of(param, None) @ other
    if isinstance(other, Mapping) or len(other.shape) != 2 or _spans_both_axes(param, other):
        cells, labels = containers.entries(other, "the other factor")
        return in_order_of(param, labels) @ cells
    cells, rows, columns = containers.table(other, "the other factor")
    if rows is None and columns is not None and len(cells) == 1 < len(param) and not on_left:
        return in_order_of(param, columns) @ cells[0]  # polars holds a labelled vector as one row
    inner, outer = (columns, rows) if on_left else (rows, columns)
    result = (cells if on_left else cells.T) @ in_order_of(param, inner)
    if containers.is_frame(other) and rows is not None:
        return other._constructor_sliced(result, index=other.index if on_left else other.columns)
    return result if outer is None or containers.is_frame(other) else dict(zip(outer, result, strict=True))


def in_order_of(param: IndexedComponent, labels: containers.Axis) -> np.ndarray:
    """The entries as an array. Labels that merely count, such as pandas' default, need not be the index's."""
    entries = np.array(list(param.values()), dtype=object)
    if labels is None or (are_row_numbers(labels) and set(labels) != set(param)):
        return entries
    order = positions(list(param), unique_labels(labels, "the other factor"), "its index", "the other factor")
    return entries[np.argsort(order)]


def labels_of_pandas_product() -> containers.Axis:
    """In `__array__`: the labels that the array is about to meet, if it is asked for by `pandas_object @ param`.

    pandas never defers to `__rmatmul__`. Its `dot` takes the other factor as an array and multiplies by position,
    so only its frame can tell the order that is needed.
    """
    frame = sys._getframe(2)
    if frame.f_code.co_name != "dot" or not frame.f_globals.get("__name__", "").startswith("pandas."):
        return None
    return frame.f_locals["self"].axes[-1]


def _spans_both_axes(param: IndexedComponent, table: Any) -> bool:
    """Whether a table holds one number for each entry of a vector with two indices."""
    _, rows, columns = containers.table(table, "the other factor")
    if rows is None or columns is None or param.dim() == 1:
        return False
    return not any(
        isinstance(axis[0], tuple) or are_row_numbers(axis) and len(axis) == len(param) for axis in (rows, columns)
    )
