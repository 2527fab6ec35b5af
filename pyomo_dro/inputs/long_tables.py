"""Tables with one number in each row, beside the keys that say which observation and which entry it belongs to."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import missing
from pyomo_dro.inputs.labels import Labels, flat
from pyomo_dro.inputs.levels import MOST_LEVELS, Keys, coded, names_observations, names_of, split
from pyomo_dro.inputs.scalars import is_number

_LEAST_FILL = 0.7  # Columns that leave more of their grid empty are not keys, unless the frame has a column "value".


@dataclass(frozen=True, eq=False)
class LongTable:
    """`cells[i]` has the key `members[level][codes[level][i]]` at each level. In a frame they were the `column`."""

    names: tuple[Hashable, ...]
    members: list[list[Any]]
    codes: list[np.ndarray]
    cells: np.ndarray
    column: Hashable = None

    @classmethod
    def of_table(cls, table: np.ndarray, rows: Any, columns: Labels | None) -> Self:
        """With the levels of the rows, and then those of the columns. An axis without labels has one row or column."""
        names: tuple[Hashable, ...] = ()
        members, codes = [], []
        for labels, shape in ((rows, (-1, 1)), (columns, (1, -1))):
            levels = [] if labels is None else split(labels)
            names += names_of(labels, len(levels))
            for distinct, places in map(coded, levels):
                members.append(distinct)
                codes.append(np.broadcast_to(places.reshape(shape), table.shape).ravel())
        return cls(names, members, codes, table.ravel())

    @classmethod
    def of_columns(cls, columns: dict[Hashable, Any], value: Hashable) -> Self:
        keys = {name: coded(own) for name, own in columns.items() if name != value}
        members, codes = zip(*keys.values(), strict=True)
        return cls(tuple(keys), list(members), list(codes), np.asarray(columns[value]), value)

    @property
    def levels(self) -> range:
        return range(len(self.names))

    @property
    def likeliest_levels(self) -> list[int]:
        """To hold the observations: one that is named so, then those that leave the fewest cells empty."""
        return sorted(self.levels, key=lambda level: (not names_observations(self.names[level]), -self.fill(level)))

    def fill(self, level: int) -> float:
        """The share of the cells that are given, where this level holds the observations."""
        entries = self._groups(self._others(level))[0]
        return min(len(self.cells) / (len(entries) * len(self.members[level])), 1.0)

    @property
    def has_duplicates(self) -> bool:
        return len(self._groups(self.levels)[0]) < len(self.cells)

    def keys(self) -> Keys:
        """The label of each cell."""
        return self._labels(self.levels, np.arange(len(self.cells)))

    def wide(self, level: int, name: str, source: Any = None) -> tuple[np.ndarray, Keys, Keys]:
        """A row for each member of this level, with the labels of the rows and columns. Shuffled keys are sorted."""
        for key, members in zip(self.names, self.members, strict=True):
            if any(map(missing.is_absent, members)):
                raise DataError(f"{name} has rows whose {key or 'key'!r} is missing. Fill that in, or leave them out.")
        others, is_shuffled = self._others(level), self.is_shuffled
        (rows, row_of), (columns, column_of) = (self._axis(own, is_shuffled) for own in ([level], others))
        counts = np.bincount(row_of * len(columns) + column_of, minlength=len(rows) * len(columns))
        if (counts != 1).any():
            row, column = divmod(int(counts.argmax() if counts.max() > 1 else counts.argmin()), len(columns))
            where = f"the observation {rows[row]!r} of the entry {columns[column]!r}"
            if counts.max() > 1:
                raise DataError(
                    f"{name} has duplicate rows: {counts.max()} for {where} ({(counts > 1).sum()} such cells in all). "
                    "Keep one of each, or add them up."
                )
            given = np.zeros((len(rows), len(columns)), dtype=bool)
            given[row_of, column_of] = ~missing.absent(self.cells)
            advice = missing.for_samples(source, name, ~given, missing.Layout(level, self.names, self.column))
            raise DataError(f"{name} has no row for {where} ({(counts == 0).sum()} missing in all). {advice}")
        table = np.empty((len(rows), len(columns)), dtype=self.cells.dtype)
        table[row_of, column_of] = self.cells
        return table, rows, columns

    @property
    def is_shuffled(self) -> bool:
        """Whether the rows do not run through the keys as nested loops do, so that their order means nothing."""
        slowest_first = sorted(self.codes, key=lambda codes: np.count_nonzero(np.diff(codes)))
        steps = np.diff(slowest_first[0])
        return bool((steps < 0).any())

    def _others(self, level: int) -> list[int]:
        return [other for other in self.levels if other != level]

    def _groups(self, levels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The first cell with each combination of these levels' keys, and the combination of each cell."""
        firsts = groups = np.zeros(len(self.cells), dtype=np.int64)
        for level in levels:
            combined = groups * len(self.members[level]) + self.codes[level]
            _, firsts, groups = np.unique(combined, return_index=True, return_inverse=True)
        return firsts, groups

    def _axis(self, levels: Sequence[int], sort: bool) -> tuple[Keys, np.ndarray]:
        firsts, groups = self._groups(levels)
        labels, order = self._labels(levels, firsts), np.argsort(firsts).tolist()
        with suppress(TypeError):  # keys of mixed kinds have no order
            order = sorted(order, key=labels.__getitem__) if sort else order
        return Keys.of((labels[i] for i in order), labels.names), np.argsort(order)[groups]

    def _labels(self, levels: Sequence[int], cells: np.ndarray) -> Keys:
        items = ([self.members[level][code] for code in self.codes[level][cells].tolist()] for level in levels)
        return Keys.of(map(flat, zip(*items, strict=True)), (self.names[level] for level in levels))


def of_frame(frame: Any, observed: bool) -> LongTable | None:
    """A pandas or polars frame, if it is plainly long: it has keys that are no numbers, or says so by its names.

    Samples are `observed`, and have one key more than a vector.
    """
    columns, numeric = _columns(frame)
    if len(columns) < 2 + observed:
        return None
    is_named = any(map(_names_values, columns)) and (not observed or any(map(names_observations, columns)))
    if len(numeric) == len(columns) and not (is_named and len(frame) > 1):
        return None
    return of_numbers(columns, numeric) if observed else next(_candidates(columns, numeric), None)


def with_keys(frame: Any) -> LongTable | None:
    """A frame whose columns are known not to be the entries."""
    return next(_candidates(*_columns(frame)), None)


def _columns(frame: Any) -> tuple[dict[Hashable, Any], list[Hashable]]:
    """All by name, and the names of those with numbers. A frame that cannot be long has none."""
    names = list(frame.columns)
    if len(names) > MOST_LEVELS + 1 or len(set(names)) < len(names) or not len(frame):
        return {}, []
    columns = {name: frame[name] for name in names}
    return columns, [name for name, own in columns.items() if _is_numeric(own.to_numpy())]


def of_numbers(columns: dict[Hashable, Any], numeric: Sequence[Hashable]) -> LongTable | None:
    """Samples in columns, if all but one of the `numeric` ones, and the others, can be keys."""
    for long in _candidates(columns, numeric):
        if _names_values(long.column) and any(map(names_observations, long.names)):
            return long
        if any(len(long.members[level]) > 1 and long.fill(level) >= _LEAST_FILL for level in long.levels):
            return long
    return None


def _candidates(columns: dict[Hashable, Any], numeric: Sequence[Hashable]) -> Iterator[LongTable]:
    """The numbers are in the column "value", or in the only one with fractions, or the later the likelier."""
    fractional = [name for name in numeric if not _is_whole(np.asarray(columns[name]))]
    named = [name for name in columns if _names_values(name)]
    likely = [] if len(fractional) > 1 else fractional or list(numeric[::-1])
    for value in named or likely:
        yield LongTable.of_columns(columns, value)


def _names_values(name: Hashable) -> bool:
    return isinstance(name, str) and name.casefold() in ("value", "values")


def _is_numeric(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "biuf" or (
        cells.dtype == object and all(is_number(cell) or missing.is_absent(cell) for cell in cells)
    )


def _is_whole(cells: np.ndarray) -> bool:
    if cells.dtype == object:
        return all(is_number(cell) and math.isfinite(cell) and cell == int(cell) for cell in cells)
    return cells.dtype.kind != "f" or bool((cells == np.floor(cells)).all())
