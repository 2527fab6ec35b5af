"""Reading uncertain members, with single affine chance constraints of one structure gathered into batches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import is_

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData

from pyomo_dro.conic import Affine
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import DROError
from pyomo_dro.measures import Chance
from pyomo_dro.planning.methods import choose_for_batch, may_batch
from pyomo_dro.problems import ChanceBatch, Decisions, RandomRows
from pyomo_dro.translation.adaptive_term import Use, as_planned_within, distinct_uses
from pyomo_dro.translation.affine_terms import NO_ENTRY, TermReader, Terms
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.origins import Setting, current
from pyomo_dro.translation.robust_batching import RobustBatcher, RobustReading
from pyomo_dro.translation.uncertain import Reading, Uncertain, are_same
from pyomo_dro.translation.walker import box_of

_LEAST = 2  # members of a batch


@dataclass(frozen=True, eq=False, slots=True)
class _Row:
    """One member as terms. `stated` holds the objects that they were read from."""

    member: Uncertain
    stated: tuple[object, ...]
    random_param: IndexedComponent
    terms: Terms
    alpha: float


@dataclass(frozen=True, eq=False)
class BatchReading:
    """A `ChanceBatch` with its `members` in order, and the variables behind its columns."""

    problem: ChanceBatch
    variables: list[VarData]
    members: list[Uncertain]
    rows: list[_Row]

    @property
    def uses(self) -> Iterable[Use]:
        return (use for row in self.rows for use in row.terms.inputs.rules.values())

    def frozen_of(self, k: int) -> list[tuple[object, float]]:
        """As `Reading.frozen`, for one member."""
        return list(self.rows[k].terms.inputs.values.values())

    def settings_of(self, k: int) -> list[Setting]:
        """As `Reading.settings`, for one member."""
        member, batch, row = self.members[k], self.problem, self.rows[k]
        shared = [
            (row.random_param, "ambiguity", batch.whole),
            (member.parent_component(), "method", batch.method),
        ]
        return [*shared, *current((member, "alpha"), (member, "_expr"))]


AnyReading = Reading | BatchReading | RobustReading


class MemberReader:
    """Reads uncertain members, and reads again only those that have changed since its last call."""

    def __init__(self, keep_fixed: bool, implied: ImpliedBounds) -> None:
        self._keep_fixed, self._implied = keep_fixed, implied
        self._rows: dict[int, _Row] = {}
        self._groups: dict[int, tuple[list[_Row], list[BatchReading]]] = {}
        self._readings: dict[int, Reading] = {}
        self._robust, self._bounds = RobustBatcher(), RobustBatcher()
        self.uses: list[Use] = []  # the adaptive variables in the last members
        self.adaptive: list[Uncertain] = []  # those of them that were read as members too

    def read(self, members: Sequence[Uncertain], deadline: Deadline | None = None) -> list[AnyReading]:
        """The batches, then the other members in their order, and then the adaptive variables in all those."""
        before, self._readings = self._readings, {}
        batches: list[AnyReading] = [*self.batches(members, deadline), *self._robust.read(members, deadline)]
        readings = self._with_rest(members, batches, before, deadline)
        self.uses = distinct_uses(use for reading in readings for use in reading.uses)
        self.adaptive = [term for term, rule in self.uses if isinstance(term, Uncertain) and term.needs_rows(rule)]
        return readings + self._with_rest(
            self.adaptive, [*self._bounds.read(self.adaptive, deadline)], before, deadline
        )

    def _with_rest(
        self,
        members: Sequence[Uncertain],
        batches: list[AnyReading],
        before: dict[int, Reading],
        deadline: Deadline | None,
    ) -> list[AnyReading]:
        batched = {id(member) for batch in batches for member in batch.members}
        readings = {}
        for member in members:
            if id(member) not in batched:
                _require_time(deadline)
                known = before.get(id(member))
                if known is None or not known.is_current:
                    known = member.read(self._keep_fixed, self._implied, as_planned_within(deadline))
                readings[id(member)] = known
        self._readings |= readings
        return [*batches, *readings.values()]

    def batches(self, members: Sequence[Uncertain], deadline: Deadline | None = None) -> list[BatchReading]:
        """Those of the members that one rule can take together. It raises no error of the model's."""
        groups, found = self._grouped(members, deadline) if len(members) >= _LEAST else [], {}
        for rows in groups:
            known = self._groups.get(id(rows[0]))
            if known is None or not _is_current(rows, *known):
                known = rows, list(_batches(rows))
            found[id(rows[0])] = known
        self._groups = found
        return [batch for _, batches in found.values() for batch in batches]

    def _grouped(self, members: Sequence[Uncertain], deadline: Deadline | None) -> list[list[_Row]]:
        """By the random vector, the method and the options. After one member in vain, a component's are not tried."""
        reader, rows, hopeless = TermReader(self._keep_fixed), {}, set()
        groups: dict[tuple[int, str, str], list[_Row]] = {}
        for member in members:
            _require_time(deadline)
            component = member.parent_component()
            if id(component) in hopeless or (row := self._row(member, reader)) is None:
                continue
            random_param = row.random_param
            key = id(random_param), component.method, repr(component.options)
            if key not in groups and not may_batch(random_param.ambiguity, component.method):
                hopeless.add(id(component))
                continue
            rows[id(member)] = row
            groups.setdefault(key, []).append(row)
        self._rows = rows
        return [group for group in groups.values() if len(group) >= _LEAST]

    def _row(self, member: Uncertain, reader: TermReader) -> _Row | None:
        stated, known = member.stated(), self._rows.get(id(member))
        if known is not None and are_same(stated, known.stated) and known.terms.are_unchanged:
            return known
        found = None if (row := member.single_row()) is None else reader.read(*row)
        if found is None or found[0].random_param is None or not 0 < found[1] < 1:
            return None
        return _Row(member, stated, found[0].random_param, *found)


def read_members(members: Sequence[Uncertain], keep_fixed: bool, implied: ImpliedBounds) -> list[AnyReading]:
    """Read once. A caller that handles each member's errors itself takes `MemberReader.batches`, and reads the rest."""
    return MemberReader(keep_fixed, implied).read(members)


def _require_time(deadline: Deadline | None) -> None:
    if deadline is not None and deadline.exhausted:
        raise OutOfTime


def _is_current(rows: list[_Row], old_rows: list[_Row], batches: list[BatchReading]) -> bool:
    if not batches or len(rows) != len(old_rows) or not all(map(is_, rows, old_rows)):
        return False
    component, known = rows[0].member.parent_component(), rows[0].random_param.ambiguity
    return all(
        batch.problem.whole is known
        and (batch.problem.method, repr(batch.problem.options)) == (component.method, repr(component.options))
        and batch.problem.decisions.has_box(*box_of(batch.variables))
        and choose_for_batch(batch.problem) is not None
        for batch in batches
    )


def _batches(rows: list[_Row]) -> Iterator[BatchReading]:
    """One for each number of random entries that enough of the rows use."""
    owners = np.repeat(np.arange(len(rows)), [len(row.terms.values) for row in rows])
    entries = np.fromiter(chain.from_iterable(row.terms.entries for row in rows), np.int64, len(owners))
    values = np.fromiter(chain.from_iterable(row.terms.values for row in rows), float, len(owners))
    variables = [None, *chain.from_iterable(row.terms.variables for row in rows)]
    # A variable is known by the place at which it first occurs, and 0 stands for none.
    _, firsts, which = np.unique(np.fromiter(map(id, variables), np.uint64), return_index=True, return_inverse=True)
    owners, entries, places, values = _summed(owners, entries, firsts[which[1:]], values)
    random = (entries != NO_ENTRY) & (values != 0)
    dimension = rows[0].random_param.ambiguity.dimension
    pairs = np.unique(owners[random] * dimension + entries[random])
    sizes = np.bincount(pairs // dimension, minlength=len(rows))
    sizes[owners[~np.isfinite(values)]] = 0
    for size in (1 + np.flatnonzero(np.bincount(sizes)[1:] >= _LEAST)).tolist():
        chosen = sizes == size
        own, terms = np.flatnonzero(chosen), chosen[owners]
        used = pairs[chosen[pairs // dimension]]
        columns = np.unique(places[terms & (places > 0)])

        def vector(kept: np.ndarray, targets: np.ndarray, length: int, columns: np.ndarray = columns) -> Affine:
            varying = places[kept] > 0
            constant = np.bincount(targets[~varying], values[kept][~varying], length).astype(float)
            found = np.searchsorted(columns, places[kept][varying])
            return Affine(targets[varying], found, values[kept][varying], constant)

        sloping, level = terms & random, terms & (entries == NO_ENTRY) & (values != 0)
        slopes = vector(sloping, np.searchsorted(used, owners[sloping] * dimension + entries[sloping]), len(used))
        intercepts = vector(level, np.searchsorted(own, owners[level]), len(own))
        reading = _reading(
            [rows[k] for k in own.tolist()],
            [variables[place] for place in columns.tolist()],
            RandomRows(slopes, intercepts),
            (used % dimension).reshape(-1, size),
        )
        if reading is not None:
            yield reading


def _summed(*table: np.ndarray) -> tuple[np.ndarray, ...]:
    """Columns of keys and a last one of values, with the values of equal keys added up."""
    order = np.lexsort(table[-2::-1])
    *keys, values = (column[order] for column in table)
    starts = np.flatnonzero(np.append(True, np.any([np.diff(key) for key in keys], axis=0)))
    return *(key[starts] for key in keys), np.add.reduceat(values, starts)


def _reading(
    rows: list[_Row], variables: list[VarData], random_rows: RandomRows, entries: np.ndarray
) -> BatchReading | None:
    members, known = [row.member for row in rows], rows[0].random_param.ambiguity
    component = members[0].parent_component()
    try:
        batch = ChanceBatch(
            name=members[0].name,
            measure=Chance(rows[0].alpha),
            decisions=Decisions(*box_of(variables), lambda j: variables[j].name),
            whole=known,
            ambiguity=known,
            entries=entries,
            method=component.method,
            options=dict(component.options),
            rows=random_rows,
            alphas=np.array([row.alpha for row in rows]),
            name_of=lambda k: members[k].name,
        )
    except DROError:  # it is raised again, with the member's name, when that is read alone
        return None
    return None if choose_for_batch(batch) is None else BatchReading(batch, variables, members, rows)
