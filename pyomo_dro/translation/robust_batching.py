"""Reading many robust members into one problem, so that they are planned, built and checked as arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import DROError
from pyomo_dro.problems import Decisions, RobustBatch
from pyomo_dro.translation.adaptive_term import Use, as_planned_within
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.robust_rows import RobustMember, RobustRow, sparse_fields
from pyomo_dro.translation.rule_formulas import FIRST_FEATURE
from pyomo_dro.translation.uncertain import Uncertain, are_same
from pyomo_dro.translation.walker import Variable, Walker, box_of

_LEAST = 2  # members of a batch


class _Member(NamedTuple):
    member: RobustMember
    stated: tuple[object, ...]
    inputs: Inputs
    random_param: IndexedComponent | None
    source: AmbiguitySet | None
    policy: str

    @property
    def is_current(self) -> bool:
        member, param = self.member, self.random_param
        same_set = param is None or member.source(param) is self.source
        return are_same(member.stated(), self.stated) and same_set and self.inputs.are_unchanged


@dataclass(frozen=True, eq=False)
class RobustReading:
    """A `RobustBatch` with its members in order, and the variables behind its columns."""

    problem: RobustBatch
    variables: list[Variable]
    read: list[_Member]

    @property
    def members(self) -> list[Uncertain]:
        return [own.member for own in self.read]

    @property
    def uses(self) -> Iterable[Use]:
        return (use for own in self.read for use in own.inputs.rules.values())

    @property
    def is_current(self) -> bool:
        problem = self.problem
        settings = {(own.method, repr(own.options)) for own in (member.parent_component() for member in self.members)}
        return (
            settings == {(problem.method, repr(problem.options))}
            and all(own.is_current for own in self.read)
            and not any(variable.fixed for variable in self.variables)
            and problem.decisions.has_box(*box_of(self.variables))
        )


class RobustBatcher:
    """A batch is kept from one call to the next while all its members are there, unchanged."""

    def __init__(self) -> None:
        self._batches: list[RobustReading] = []

    def read(self, members: Sequence[Uncertain], deadline: Deadline | None) -> list[RobustReading]:
        """It raises no error of the model's: a member with one is left out, and raises it when it is read alone."""
        wanted = {id(member): member for member in members if isinstance(member, RobustMember)}
        kept = [own for own in self._batches if all(id(m) in wanted for m in own.members) and own.is_current]
        for member in (member for own in kept for member in own.members):
            del wanted[id(member)]
        self._batches = kept + (_batches(wanted.values(), deadline) if len(wanted) >= _LEAST else [])
        return self._batches


def _batches(members: Iterable[RobustMember], deadline: Deadline | None) -> list[RobustReading]:
    walker = Walker(random=True, rule_of=as_planned_within(deadline))
    groups: dict[tuple[object, ...], list[tuple[_Member, list[RobustRow]]]] = {}
    for member in members:
        if deadline is not None and deadline.exhausted:
            raise OutOfTime
        walker.inputs, walker.random_param = Inputs(), None
        try:
            rows, param = member.rows(walker), walker.random_param
            source = None if param is None else member.source(param)
        except DROError:
            continue
        histories = [rule.history for _, rule in walker.inputs.rules.values() if rule.history is not None]
        is_later = bool(histories)
        # A batch would tie its members' later decisions into one stage, which only a scenario tree can always take.
        if all(row.is_bilinear for row in rows) and all(is_finite(own.ambiguity) for own in histories):
            read = _Member(member, member.stated(), walker.inputs, param, source, member.policy_in(walker))
            container = member.parent_component()
            features = frozenset(s for row in rows for s, _ in row.formula.products if ~s >= FIRST_FEATURE)
            key = id(param), id(source), features, is_later, read.policy, member.is_priced, container.method
            groups.setdefault((*key, repr(container.options)), []).append((read, rows))
    found = (_reading(group, walker) for group in groups.values() if len(group) >= _LEAST)
    return [reading for reading in found if reading is not None]


def _reading(group: list[tuple[_Member, list[RobustRow]]], walker: Walker) -> RobustReading | None:
    read, first = [own for own, _ in group], group[0][0]
    try:
        fields = sparse_fields([row for _, rows in group for row in rows], walker, first.source)
        rows, places = fields["rows"], np.zeros(len(walker.variables), dtype=np.int64)
        used = np.union1d(rows.slopes.columns, rows.intercepts.columns)
        places[used] = np.arange(len(used))
        variables = [walker.variables[column] for column in used.tolist()]
        decisions = Decisions(*box_of(variables), lambda j: variables[j].name)
    except DROError:
        return None
    batch = RobustBatch(
        decisions=decisions,
        policy=first.policy,
        owners=np.repeat(np.arange(len(group)), [len(own) for _, own in group]),
        count=len(group),
        name_of=lambda k: read[k].member.name,
        **fields | {"rows": rows.renumbered(places)},
        **first.member.shared(),
    )
    return RobustReading(batch, variables, read)
