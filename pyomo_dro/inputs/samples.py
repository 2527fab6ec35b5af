"""A sample together with the arguments that go with its rows and its columns."""

from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, tables
from pyomo_dro.inputs.labels import Labels, are_row_numbers, flat, listing, logger, positions
from pyomo_dro.inputs.tables import Labelled


class Sample:
    """`table` has the labels `rows` and `labels`. Each of `parts` gives one number, or one for each entry.

    Numbers labelled by tuples can be read in two ways. A dict of them is one observation, and a Series one column;
    but the first of each tuple may also name the observation. `unstacked` keeps that second reading.

    A table whose rows turn out to be the entries is transposed, unless it is a frame, whose rows are observations.
    """

    def __init__(self, data: Any, **parts: Labelled) -> None:
        self.table, self.rows, self.labels = tables.observations(data)
        self.parts, self._is_pandas = parts, containers.is_frame(data) or containers.is_series(data)
        self.fields, self.may_turn = containers.field_names(data), not containers.is_frame(data)
        self.unstacked: dict[Any, dict[Any, float]] | None = None
        keys = self.rows if self.labels is None else self.labels if self.rows is None else None
        if 1 in self.table.shape and keys is not None and len(keys) == self.table.size and isinstance(keys[0], tuple):
            self.unstacked = _by_column(keys, self.table.ravel())
        named = [labels for _, labels in parts.values() if labels is not None]
        if named and self.unstacked is not None and set(named[0]) == set(self.unstacked):
            self.unstack()
        elif named:
            self.adopt(named[0])

    def unstack(self) -> None:
        if self.unstacked is not None:
            self.table, self.rows, self.labels = tables.observations(self.unstacked)
            self.unstacked = None

    def adopt(self, entries: Labels) -> bool:
        """Take another reading, if only that has these entries. Whole numbers agree too easily to turn a table."""
        wanted = set(entries)
        if wanted == set(self.labels or ()):
            return False
        if self.fields is not None and wanted == set(self.fields):
            self.labels = self.fields
            return True
        if not self.may_turn or all(isinstance(label, int) for label in entries):
            return False
        if self.unstacked is not None:
            other = Sample(self.unstacked)
            if not other.adopt(entries):
                return False
            self.table, self.rows, self.labels, self.unstacked = other.table, other.rows, other.labels, None
            return True
        if self.rows is None or len(self.rows) != len(wanted) or wanted != set(map(flat, self.rows)):
            return False
        self._turn()
        return True

    def _turn(self) -> None:
        self.table, self.rows, self.labels = self.table.T.copy(), self.labels, tuple(map(flat, self.rows))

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
        elif self.may_turn and self.rows is not None and _names_columns(labels, self.rows, self.labels):
            self._turn()
        self.may_turn = False  # these numbers have settled what the rows are
        if labels is not None and containers.is_series(data) and are_row_numbers(labels) and not self._is_pandas:
            labels = labels if self.rows is not None and set(self.rows) == set(labels) else None
        if labels is not None and self.rows is not None:
            return values[tables.row_order(data, labels, name, self.rows, "the rows of the samples")]
        if len(values) != len(self.table):
            raise DataError(
                f"{name} has {len(values)} entries, but there are {len(self.table)} samples. Give one for each row."
            )
        if labels is None:
            return values
        outcomes = self.table[:, 0].tolist()
        are_outcomes = self.table.shape[1] == 1 and set(outcomes) == set(labels)
        if are_row_numbers(labels):
            if are_outcomes and outcomes != list(labels) and np.ptp(values) and not containers.is_series(data):
                logger.warning(
                    f"The labels of {name}, {listing(labels)}, are read as row numbers, but are the outcomes too. "
                    "Sort the outcomes if those are meant, and otherwise pass a list."
                )
            return values
        if are_outcomes:
            return values[positions(outcomes, labels, "the samples", name)]
        return values[tables.row_order(data, labels, name, None, "the rows of the samples")]


def _names_columns(labels: Labels | None, rows: containers.Axis, columns: Labels | None) -> bool:
    if labels is None or are_row_numbers(labels) or set(labels) != set(columns or ()):
        return False
    return len(set(rows)) == len(rows) and set(labels) != set(rows)


def _by_column(keys: Any, values: np.ndarray) -> dict[Any, dict[Any, float]] | None:
    columns: dict[Any, dict[Any, float]] = {}
    for key, value in zip(keys, values.tolist(), strict=True):
        if not isinstance(key, tuple) or key[0] in columns.get(column := key[1] if len(key) == 2 else key[1:], ()):
            return None
        columns.setdefault(column, {})[key[0]] = value
    return columns
