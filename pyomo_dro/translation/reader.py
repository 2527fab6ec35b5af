"""From a Pyomo model to a program and the uncertain problems beside it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from operator import countOf
from typing import Any, TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.kernel.block import IBlock
from pyomo.network import Port

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.conic.program import SOS
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import ModelError, UnsupportedError, naming
from pyomo_dro.problems import Problem, RiskProblem
from pyomo_dro.problems.recourse import Observation
from pyomo_dro.translation.adaptive_term import Use, distinct_uses
from pyomo_dro.translation.assembly import Assembler, Rates
from pyomo_dro.translation.batching import AnyReading, MemberReader
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.kinds import LazyMember, MatrixMember
from pyomo_dro.translation.later import later_uses, observations_of, require_one_route
from pyomo_dro.translation.ordinary import Row, read_matrix, read_objective, read_row, read_sos, sense_of
from pyomo_dro.translation.origins import Origin, block_of, origin_of, warn_if_stale, warn_of_orphan
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.sample_rules import require_one_average
from pyomo_dro.translation.scope import Scope
from pyomo_dro.translation.uncertain import Reading, Uncertain, are_same
from pyomo_dro.translation.walker import Variable, Walker, box_of

Result = TypeVar("Result")
_KNOWN_TYPES = {Block, Constraint, Objective, SOSConstraint, Suffix, Port}
_SPARE_COLUMNS = 1000  # of variables that have left the model. With more, and more than are in use, start afresh


@dataclass(eq=False)
class ModelReading:
    """`program` minimises `sense` times the objective. Its first columns are `variables`.

    Each uncertain reading comes with the program's column for each of its variables. `members` are theirs, in the
    model's order. `later` has the adaptive variables with policy="full", by the column that stands for each.
    """

    program: Program = field(default_factory=Program)
    variables: list[Variable] = field(default_factory=list)
    objective: ObjectiveData | None = None
    sense: float = 1.0
    uncertain: list[tuple[AnyReading, np.ndarray]] = field(default_factory=list)
    members: list[Uncertain] = field(default_factory=list)
    sensitivities: Rates = field(default_factory=list)
    matrices: list[tuple[MatrixMember, int]] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    decisions: list[bool] = field(default_factory=list)  # for each variable: it is no risk, and is not fixed
    later: dict[int, Use] = field(default_factory=dict)
    constraint_count: int = 0
    nonzero_count: int = 0  # the pairs of a constraint and a variable in it

    @property
    def problems(self) -> list[tuple[Problem, np.ndarray]]:
        return [(read.problem, columns) for read, columns in self.uncertain]

    @property
    def observations(self) -> dict[int, Observation]:
        return observations_of(self.later)


@dataclass(eq=False)
class _Contents:
    """The ordinary part of a model, in the walker's columns."""

    rows: list[Row] = field(default_factory=list)
    matrices: list[tuple[MatrixMember, Affine]] = field(default_factory=list)
    lazy: list[LazyRows] = field(default_factory=list)
    sos: list[SOS] = field(default_factory=list)
    objective: tuple[Formula, str] | None = None


@dataclass(frozen=True, eq=False, slots=True)
class _Known:
    """The `result` of reading what is `stated`, with what that rests on and the columns in it."""

    stated: tuple[object, ...]
    inputs: Inputs
    columns: set[int]
    result: Any


def require_concrete(model: object) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise ModelError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ModelError(f"'{model.name}' is abstract. Call create_instance() and pass its result.")


def read_model(model: BlockData, uncertainty: bool = True, deadline: Deadline | None = None) -> ModelReading:
    """Read a model once."""
    return Reader(model, uncertainty).read(deadline)


class Reader:
    """Reads the active part of one model, leaving it unchanged. Without `uncertainty`, any is an error.

    It records what each reading rests on, so another call reads only the members that an edit has touched. For that
    a variable keeps its column in the walker, and the columns still in use are numbered anew for each program.
    After an error it must not be used again.
    """

    def __init__(self, model: BlockData, uncertainty: bool = True) -> None:
        require_concrete(model)
        self.model, self._uncertainty, self._implied = model, uncertainty, ImpliedBounds(model)
        self._members = MemberReader(False, self._implied)
        self._forget()

    def _forget(self) -> None:
        self._walker, self._assembler = Walker(risks=self._uncertainty), Assembler()
        self._known: dict[int, _Known] = {}
        self._used: set[int] = set()

    def read(self, deadline: Deadline | None = None) -> ModelReading:
        """Raises OutOfTime if the deadline passes first."""
        with PauseGC():  # a collection would go through the whole model, many times over
            return self._read(deadline)

    def _read(self, deadline: Deadline | None) -> ModelReading:
        if len(self._walker.variables) > 2 * len(self._used) + _SPARE_COLUMNS:
            self._forget()
        reading, scope, walker = ModelReading(), Scope(self.model), self._walker
        self._implied.forget()
        if isinstance(self.model, BlockData):
            _scan_blocks(scope.blocks, reading)
        contents = self._ordinary(scope, reading, deadline)
        for column in sorted(walker.risks & self._used):
            risk = walker.variables[column].member
            if risk.ctype is not Objective and not risk.active and block_of(risk) is None:
                raise ModelError(
                    f"'{risk.name}' is deactivated, but still in use. Activate it, or deactivate what uses it."
                )
            reading.members.append(risk)
        readings = self._members.read(reading.members, deadline)
        constraints = len(reading.members)
        if uses := self._members.uses:
            distinct_uses([*uses, *(use for origin in reading.origins for use in origin.uses)])
            require_one_average(readings)
            reading.members += self._members.adaptive
        columns = [np.array(walker.columns_of(read.variables), dtype=int) for read in readings]
        self._used |= walker.met
        _count(reading, contents, readings, columns, constraints)
        used, places = sorted(self._used), np.zeros(len(walker.variables), dtype=np.int64)
        places[used] = np.arange(len(used))
        reading.variables = [walker.variables[column] for column in used]
        reading.uncertain = [(read, places[own]) for read, own in zip(readings, columns, strict=True)]
        if any(rule.history is not None for _, rule in uses):
            reading.later = later_uses(readings, reading.variables)
            require_one_route(reading.later.values(), reading.origins)
        self._assemble(reading, contents, places)
        return reading

    def _ordinary(self, scope: Scope, reading: ModelReading, deadline: Deadline | None) -> _Contents:
        walker, contents, fixed = self._walker, _Contents(), self._retire_fixed()
        before, self._known, self._used, loose = self._known, {}, set(), set[int]()

        def read(member: ComponentData, stated: tuple[object, ...], how: Callable[[Any, Walker], Result]) -> Result:
            known = before.get(id(member))
            if not (
                known is not None
                and stated
                and are_same(stated, known.stated)
                and known.inputs.are_unchanged
                and fixed.isdisjoint(known.columns)
            ):
                walker.inputs, walker.met = Inputs(), set()
                with naming(member):
                    known = _Known(stated, walker.inputs, walker.met, how(member, walker))
            self._known[id(member)] = known
            self._used |= known.columns
            return known.result

        for constraint in scope.members(Constraint):
            if deadline is not None and deadline.exhausted:
                raise OutOfTime
            if isinstance(constraint, Uncertain) and self._uncertainty:
                reading.members.append(constraint)
            elif isinstance(constraint, MatrixMember):
                contents.matrices.append((constraint, read(constraint, (constraint, constraint.matrix), read_matrix)))
            elif isinstance(constraint, LazyMember) and self._uncertainty:
                contents.lazy.append(read(constraint, (), type(constraint).read))
            else:
                contents.rows.append(read(constraint, _stated(constraint), read_row))
        if (objective := _only(scope.members(Objective))) is not None:
            reading.objective, reading.sense = objective, sense_of(objective)
            stated = objective, objective.expr, objective.sense
            contents.objective = read(objective, stated, read_objective), objective.name
        walker.inputs, walker.met = Inputs(), loose
        contents.sos = [read_sos(constraint, walker) for constraint in scope.members(SOSConstraint)]
        return contents

    def _retire_fixed(self) -> set[int]:
        """The columns of the variables that have been fixed, which the walker no longer knows."""
        walker = self._walker
        fixed = {j for j in walker.columns.values() if j not in walker.risks and walker.variables[j].fixed}
        for column in fixed:
            del walker.columns[id(walker.variables[column])]
        return fixed

    def _assemble(self, reading: ModelReading, contents: _Contents, places: np.ndarray) -> None:
        program, variables = reading.program, reading.variables
        lower, upper, integer = box_of(variables)
        reading.decisions = [not (isinstance(own, RiskTerm) or own.fixed) for own in variables]
        for column, is_decision in enumerate(reading.decisions):
            if not is_decision and not isinstance(variables[column], RiskTerm):  # a fixed member of an SOS constraint
                lower[column] = upper[column] = Walker().number(variables[column])
                integer[column] = False
        program.variables(len(lower), "model", lower, upper, integer)
        program.start = np.array([None if isinstance(own, RiskTerm) else own.value for own in variables], float)
        program.sos_constraints = [replace(own, columns=places[own.columns]) for own in contents.sos]
        program.lazy = [replace(own, columns=places[own.columns]) for own in contents.lazy]
        matrices = [entries for _, entries in contents.matrices]
        reading.sensitivities, keys = self._assembler.assemble(
            program, places, contents.rows, matrices, contents.objective
        )
        reading.matrices = [(member, key) for (member, _), key in zip(contents.matrices, keys, strict=True)]
        program.name_of = partial(_name_of, reading.sensitivities)
        if any(origin.needs_global for origin in reading.origins):
            program.nonlinear = [replace(row, needs_global=True) for row in program.nonlinear]


def _stated(constraint: ConstraintData) -> tuple[object, ...]:
    """Nothing for a constraint that does not keep its expression, such as a kernel model's. That is always read."""
    usual = type(constraint).to_bounded_expression is ConstraintData.to_bounded_expression
    return (constraint, constraint._expr) if usual else ()


def _only(objectives: list[ObjectiveData]) -> ObjectiveData | None:
    if len(objectives) > 1:
        raise ModelError(
            f"'{objectives[0].name}' and '{objectives[1].name}' are both active objectives. Deactivate one."
        )
    return objectives[0] if objectives else None


def _name_of(rates: Rates, key: int, row: int) -> str:
    """The name of the constraint behind a row of the program, if that is known."""
    return next((own.name for own, place in rates if (place.key, place.row) == (key, row)), "")


def _scan_blocks(blocks: list[BlockData], reading: ModelReading) -> None:
    """Refuse what no engine takes, and warn of counterparts that no longer match their sources."""
    for block in blocks:
        for kind in block.collect_ctypes(active=True, descend_into=False) - _KNOWN_TYPES:
            member = next(block.component_data_objects(kind, active=True, descend_into=False), None)
            if issubclass(kind, ActiveComponent) and member is not None:
                raise UnsupportedError(
                    f"'{member.name}' is an active {kind.__name__}, which no engine takes. Transform it first: "
                    "disjunctions with 'gdp.bigm', for example."
                )
        origin = origin_of(block)
        if origin is not None and origin.is_orphaned:
            warn_of_orphan(block)
        elif origin is not None and not origin.is_copy:
            reading.origins.append(origin)
    for origin in reading.origins:
        warn_if_stale(origin)


def _count(
    reading: ModelReading, contents: _Contents, readings: list[AnyReading], columns: list[np.ndarray], members: int
) -> None:
    """The sizes of the model as written, for Pyomo's results."""
    risks, chances = dict[int, list[int]](), 0
    for read, own in zip(readings, columns, strict=True):
        if not isinstance(read, Reading):
            chances += read.problem.nonzero_count
        elif isinstance(read.problem, RiskProblem):
            risks[int(own[read.problem.value_column])] = np.delete(own, read.problem.value_column).tolist()
        else:
            chances += len(own)
    others = len(contents.rows) + len(contents.matrices) + len(contents.lazy) + len(contents.sos)
    reading.constraint_count = others + members - len(risks)
    reading.nonzero_count = (
        chances
        + sum(_nonzeros(row, risks) for row in contents.rows)
        + sum(len(np.unique(entries.columns)) for _, entries in contents.matrices)
        + sum(len(cuts.columns) for cuts in contents.lazy)
        + sum(len(sos.columns) for sos in contents.sos)
    )


def _nonzeros(row: Row, risks: dict[int, list[int]]) -> int:
    """The number of variables in a row. A risk stands for those in its cost."""
    formula = row.formula
    if formula.is_affine and risks.keys().isdisjoint(formula.linear.keys()):
        return len(formula.linear) - countOf(formula.linear.values(), 0)
    return len((row.columns - risks.keys()).union(*(risks[column] for column in row.columns & risks.keys())))
