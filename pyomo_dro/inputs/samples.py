"""A sample together with the arguments that go with its rows and its columns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, levels, long_tables, missing, tables
from pyomo_dro.inputs.labels import Labels, are_row_numbers, flat, listing, logger, positions
from pyomo_dro.inputs.long_tables import LongTable
from pyomo_dro.inputs.tables import Labelled

_NAME = "samples"


class Sample:
    """`table` has the labels `rows` and `labels`. Each of `parts` gives one number, or one for each entry.

    Data with several levels of labels can be read in several ways, until the entries are known. A dict of numbers by
    tuples is one observation, and a Series one column; but any level may also turn out to name the observations.

    A table whose rows turn out to be the entries is transposed, unless it is a frame, whose rows are observations.
    `shape` is that of one observation, if that is an array with several axes.
    """

    def __init__(self, data: Any, **parts: Labelled) -> None:
        self.parts, self._is_pandas = parts, containers.is_frame(data) or containers.is_series(data)
        self.fields, self.may_turn = containers.field_names(data), not containers.is_frame(data)
        self.shape: tuple[int, ...] | None = None
        self._is_frame, self._has_rows = containers.is_frame(data), False  # rows that other data has confirmed
        self.was_long = self._is_shuffled = False
        self._read(data)
        named = [labels for _, labels in parts.values() if labels is not None]
        width = max((len(values) for values, _ in parts.values()), default=1)
        if named:
            self.adopt(named[0])
        elif 1 < width != self.table.shape[1]:
            self._regroup(lambda long, level: len(long.members[level]) * width == len(long.cells))

    def _read(self, data: Any) -> None:
        if self._is_frame and (long := long_tables.of_frame(data, observed=True)) is not None:
            self._widen(long, long.likeliest_levels[0], data)
            self._is_frame, self.may_turn = False, True
            return
        cells, rows, labels = tables.read(data := containers.observations_first(data), _NAME)
        if cells.ndim > 2:
            self.shape, cells = cells.shape[1:], cells.reshape(len(cells), math.prod(cells.shape[1:]))
        self.table, self.rows, self.labels = cells, rows, labels
        try:
            self.table = tables.checked(data, _NAME, cells, rows, labels)[0]
        except DataError:
            # The way to close a gap depends on which level holds the observations.
            if self._is_stacked and (long := self._long()) is not None and long.fill(long.likeliest_levels[0]) == 1:
                self._widen(long, long.likeliest_levels[0], data)
            raise
        self._source = missing.sketch(data)

    @property
    def _is_stacked(self) -> bool:
        """Whether it is one row or one column of numbers that are labelled by tuples."""
        keys = self.rows if self.table.shape[1:] == (1,) and self.rows is not None else self.labels
        if self.was_long or keys is None or (keys is self.labels and self.rows is not None):
            return False
        return 0 < len(keys) == self.table.size and isinstance(keys[0], tuple)

    @property
    def may_regroup(self) -> bool:
        """Whether the labels can allow another reading than this, apart from a transposed one."""
        if self._has_rows:
            return False
        has_levels = any(own is not None and isinstance(own[0], tuple) for own in (self.rows, self.labels))
        return has_levels or self.was_long or self._may_hold_keys

    @property
    def _may_hold_keys(self) -> bool:
        """Whether it is a frame of numbers in which all columns but one may be keys."""
        if not self._is_frame or not 3 <= self.table.shape[1] <= levels.MOST_LEVELS + 1:
            return False
        return (self.table != np.floor(self.table)).any(axis=0).sum() < 2

    def _long(self) -> LongTable | None:
        if not self.may_regroup:
            return None
        rows, labels = self.rows, self.labels
        if any(own is not None and not levels.depth(own) for own in (rows, labels)):
            return None
        if self._is_stacked:
            return LongTable.of_table(self.table, rows, None if rows is not None else labels)
        if labels is None:
            return None
        if self._is_frame and levels.depth(labels) == 1 and (rows is None or levels.depth(rows) == 1):
            return long_tables.of_numbers(dict(zip(labels, self.table.T, strict=True)), labels)
        rows = levels.Keys.of(range(len(self.table)), ["observation"]) if rows is None else rows
        return LongTable.of_table(self.table, rows, labels)

    def _widen(self, long: LongTable, level: int, source: Any) -> None:
        layout = missing.Layout(level, long.names, long.column)
        self.table, self.rows, self.labels = tables.checked(source, _NAME, *long.wide(level, _NAME, source), layout)
        self._source, self.was_long = None, True
        self._is_shuffled = self._is_shuffled or long.is_shuffled

    def _regroup(self, suits: Callable[[LongTable, int], bool]) -> bool:
        """Take the likeliest level that suits for that of the observations."""
        if (long := self._long()) is None:
            return False
        level = next((level for level in long.likeliest_levels if suits(long, level)), None)
        if level is not None:
            self._widen(long, level, self._source)
        return level is not None

    def unstack(self) -> bool:
        """Read numbers with keys as a table, where no entries are known that would tell how."""
        return (self._is_stacked or self._is_keyed) and self._regroup(lambda long, level: True)

    @property
    def awaits_index(self) -> bool:
        """Whether the columns may not yet be in the order of the `parts`, so that the two cannot be compared."""
        if self.labels is None:
            return self.table.shape[1] > 1 and any(labels is not None for _, labels in self.parts.values())
        return self.has_plain_parts or (bool(self.parts) and self._is_keyed)

    @property
    def _is_keyed(self) -> bool:
        return self._may_hold_keys and (long := self._long()) is not None and not long.has_duplicates

    @property
    def has_plain_parts(self) -> bool:
        """Whether some are in the order of the index, and not of the columns: the order of a long table's is chance."""
        is_plain = any(labels is None and len(values) > 1 for values, labels in self.parts.values())
        by_keys = self.was_long and (self._is_shuffled or levels.depth(self.labels) > 1)
        return self.labels is not None and (bool(tables.shapes_in(self.parts)) or (by_keys and is_plain))

    def adopt(self, entries: Labels) -> bool:
        """Take another reading, if only that has these entries. Whole numbers agree too easily to turn a table."""
        wanted, is_whole = set(entries), all(isinstance(label, int) for label in entries)
        if wanted == set(levels.in_level_order(self.labels or (), entries)) and not self._is_misnamed(entries):
            return False
        if self.fields is not None and wanted == set(self.fields):
            self.labels = self.fields
            return True
        if self._adopt_levels(entries):
            return True
        if not self.may_turn or is_whole:
            return False
        if self.rows is None or len(self.rows) != len(wanted) or wanted != set(map(flat, self.rows)):
            return False
        self._turn()
        return True

    def _is_misnamed(self, entries: Labels) -> bool:
        """Whether the rows have the name of one of the index sets, whose members another level has too."""
        names = getattr(self.rows, "names", ())
        return any(levels.same_name(own, other) for own in names for other in getattr(entries, "names", ()))

    def _adopt_levels(self, entries: Labels) -> bool:
        long, is_stacked = self._long(), self._is_stacked
        if long is None or (is_stacked and self.labels is None and len(entries) == 1):
            return False
        if len(long.names) != levels.depth(entries) + 1:
            # Unless it is one observation, or a column whose rows are the entries, unstacking shows what is amiss.
            return is_stacked and len(long.names) != levels.depth(entries) and self.unstack()
        order = levels.matching_levels(long.members, long.names, entries)
        if len(long.names) == 2 and not any(long.names) and all(isinstance(label, int) for label in entries):
            order = None
        if order is None:
            return (is_stacked or set(entries).isdisjoint(self.labels or ())) and self.unstack()
        (level,) = set(long.levels) - set(order)
        if self._is_frame and long.column is None and not is_stacked and level >= self._row_depth:
            return False
        self._widen(long, level, self._source)
        return True

    @property
    def _row_depth(self) -> int:
        return 1 if self.rows is None else levels.depth(self.rows)

    def _turn(self) -> None:
        self.table, self.rows, self.labels = self.table.T.copy(), self.labels, tuple(map(flat, self.rows))

    def per_entry(self, name: str) -> np.ndarray:
        """Provisional while the sample `awaits_index`."""
        values, labels = self.parts[name]  # without its shape, which is held against the index and not the columns
        return tables.per_entry((values, labels), name, self.table[0], self.labels)

    def per_row(self, data: Any, name: str) -> np.ndarray:
        """One number for each row. Their labels also tell how a table of one row or one column is to be read."""
        if containers.is_series(data) and self._is_pandas and self.rows is not None and data.index.equals(self.rows):
            data = data.to_numpy()  # the labels may repeat
        values, labels = tables.vector(data, name)
        self._settle_rows(values, labels, name)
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

    def _settle_rows(self, values: np.ndarray, labels: Labels | None, name: str) -> None:
        """Find the level that has a member for each of the values."""
        is_other = labels is not None and self.rows is not None and set(labels) != set(self.rows)
        if len(values) != len(self.table) or is_other:
            by_label = labels is not None and self._regroup(lambda long, k: set(long.members[k]) == set(labels or ()))
            by_size = len(values) == len(self.table) or by_label
            if not (by_size or self._regroup(lambda long, k: len(long.members[k]) == len(values))):
                self.unstack()
        self._has_rows = True
        if self._is_shuffled and labels is None and np.ptp(values) and isinstance(self.rows[0], str):
            raise DataError(
                f"{name} has no labels, and the observations {listing(self.rows)} come in no order. "
                "Give a dict or a Series by observation."
            )


def _names_columns(labels: Labels | None, rows: containers.Axis, columns: Labels | None) -> bool:
    if labels is None or are_row_numbers(labels) or set(labels) != set(columns or ()):
        return False
    return len(set(rows)) == len(rows) and set(labels) != set(rows)
