"""A sample together with the arguments that go with its rows and its columns."""

from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, tables
from pyomo_dro.inputs.labels import are_row_numbers, positions
from pyomo_dro.inputs.tables import Labelled


class Sample:
    """`table` has the labels `rows` and `labels`. Each of `parts` gives one number, or one for each entry.

    Numbers labelled by tuples can be read in two ways. A dict of them is one observation, and a Series one column;
    but the first of each tuple may also name the observation. `unstacked` keeps that second reading.
    """

    def __init__(self, data: Any, **parts: Labelled) -> None:
        self.table, self.rows, self.labels = tables.observations(data)
        self.parts, self._is_pandas = parts, containers.is_frame(data) or containers.is_series(data)
        self.unstacked: dict[Any, dict[Any, float]] | None = None
        keys = self.rows if self.labels is None else self.labels if self.rows is None else None
        if 1 in self.table.shape and keys is not None and len(keys) == self.table.size and isinstance(keys[0], tuple):
            self.unstacked = _by_column(keys, self.table.ravel())
        named = [labels for _, labels in parts.values() if labels is not None]
        if named and self.unstacked is not None and set(named[0]) == set(self.unstacked):
            self.unstack()

    def unstack(self) -> None:
        if self.unstacked is not None:
            self.table, self.rows, self.labels = tables.observations(self.unstacked)
            self.unstacked = None

    def per_entry(self, name: str) -> np.ndarray:
        return tables.per_entry(self.parts[name], name, self.table[0], self.labels)

    def per_row(self, data: Any, name: str) -> np.ndarray:
        """One number for each row. Their labels also tell how a table of one row or one column is to be read."""
        if containers.is_series(data) and self._is_pandas and self.rows is not None and data.index.equals(self.rows):
            data = data.to_numpy()  # the labels may repeat
        values, labels = tables.vector(data, name)
        if len(values) != len(self.table):
            self.unstack()
        self.unstacked = None
        if len(values) > 1 and len(self.table) == 1 and set(labels or [None]) == set(self.labels or ()):
            self.table, self.rows, self.labels = self.table.T.copy(), self.labels, None
        if labels is not None and containers.is_series(data) and are_row_numbers(labels) and not self._is_pandas:
            labels = labels if self.rows is not None and set(self.rows) == set(labels) else None
        if labels is not None and self.rows is not None:
            return values[tables.row_order(data, labels, name, self.rows, "the rows of the samples")]
        if len(values) != len(self.table):
            raise DataError(
                f"{name} has {len(values)} entries, but there are {len(self.table)} samples. Give one for each row."
            )
        if labels is None or are_row_numbers(labels):
            return values
        if self.table.shape[1] == 1 and set(outcomes := self.table[:, 0].tolist()) == set(labels):
            return values[positions(outcomes, labels, "the samples", name)]
        return values[tables.row_order(data, labels, name, None, "the rows of the samples")]


def _by_column(keys: Any, values: np.ndarray) -> dict[Any, dict[Any, float]] | None:
    columns: dict[Any, dict[Any, float]] = {}
    for key, value in zip(keys, values.tolist(), strict=True):
        if not isinstance(key, tuple) or key[0] in columns.get(column := key[1] if len(key) == 2 else key[1:], ()):
            return None
        columns.setdefault(column, {})[key[0]] = value
    return columns
