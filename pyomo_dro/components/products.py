"""The product `@` of a random vector, or of adaptive variables, with data, matched by label."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pyomo.core import quicksum
from pyomo.core.base.indexed_component import IndexedComponent, IndexedComponent_NDArrayMixin
from pyomo.core.expr.ndarray import NumericNDArray

from pyomo_dro.errors import DataError, naming
from pyomo_dro.inputs import containers
from pyomo_dro.inputs.labels import are_row_numbers, positions, unique_labels


class LabelledVector(IndexedComponent, IndexedComponent_NDArrayMixin):
    """An indexed component whose products respect labels."""

    def __matmul__(self, other: Any) -> Any:
        """The product with a component, a vector or a matrix. What has labels is matched by them."""
        with naming(self.name):
            return product(self, other, on_left=False)

    def __rmatmul__(self, other: Any) -> Any:
        with naming(self.name):
            return product(self, other, on_left=True)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if (labels := labels_of_pandas_product()) is None:
            return super().__array__(dtype, copy)
        with naming(self.name):
            return in_order_of(self, labels)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        # Pyomo makes an array only of an index that counts from 0.
        if ufunc is np.matmul and method == "__call__" and inputs[1] is self and not _counts_from_zero(self):
            return self.__rmatmul__(inputs[0])
        if method == "reduce" and inputs[0] is self:  # as in np.sum, on which Pyomo fails
            is_whole = keywords.get("axis", 0) is None or self.dim() == 1
            return ufunc.reduce(in_order_of(self, None) if is_whole else np.array(self), **keywords)
        return super().__array_ufunc__(ufunc, method, *inputs, **keywords)


def _counts_from_zero(param: IndexedComponent) -> bool:
    return set(np.ravel(np.array(param.index_set().bounds()[0], dtype=object))) == {0}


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
        own = _by_position(param, other, on_left)
        return other @ own if on_left else own @ other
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


def _by_position(param: IndexedComponent, other: Any, on_left: bool) -> np.ndarray:
    """The entries as a vector, or as Pyomo's matrix where only that fits the other factor."""
    shape = np.shape(other)
    if not shape or (size := shape[-1 if on_left else max(len(shape) - 2, 0)]) == len(param):
        return in_order_of(param, None)
    if param.dim() == 2 and _counts_from_zero(param) and (own := np.array(param)).shape[0 if on_left else 1] == size:
        return own.view(NumericNDArray)
    raise DataError(f"It has {len(param)} entries, but the other factor of '@' has the shape {shape}. Make them fit.")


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
