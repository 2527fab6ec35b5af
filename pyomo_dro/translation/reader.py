"""From a Pyomo model to a program and the uncertain problems beside it."""

import math
from dataclasses import dataclass, field, replace
from operator import countOf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS
from pyomo.network import Port

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import SOS
from pyomo_dro.conic.recognition import Sensitivity, add_constraint, set_objective
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import DataError, ModelError, UnsupportedError, naming
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.kinds import LazyMember, MatrixMember
from pyomo_dro.translation.origins import Origin, block_of, origin_of, warn_if_stale, warn_of_orphan
from pyomo_dro.translation.risk_term import require_convex_use
from pyomo_dro.translation.scope import Scope
from pyomo_dro.translation.uncertain import Reading, Uncertain
from pyomo_dro.translation.walker import Walker

_KNOWN_TYPES = {Block, Constraint, Objective, SOSConstraint, Suffix, Port}
_RISK_IN_LMI = "A risk cannot stand in an LMI. Bound it by a variable, and use the variable here."


@dataclass(eq=False)
class ModelReading:
    """`program` minimises `sense` times the objective. Its first columns are `variables`."""

    program: Program = field(default_factory=Program)
    variables: list[Any] = field(default_factory=list)
    objective: Any = None
    sense: float = 1.0
    uncertain: list[tuple[Reading, np.ndarray]] = field(default_factory=list)
    randomness: list[tuple[Any, bool]] = field(default_factory=list)
    sensitivities: list[tuple[Any, Sensitivity]] = field(default_factory=list)
    matrices: list[tuple[Any, int]] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    decisions: list[bool] = field(default_factory=list)  # for each variable: it is no risk, and is not fixed
    constraint_count: int = 0
    nonzero_count: int = 0  # the pairs of a constraint and a variable in it

    def name_of(self, key: int, row: int) -> str:
        """The name of the constraint behind a row of the program, if that is known."""
        return next((own.name for own, place in self.sensitivities if (place.key, place.row) == (key, row)), "")


@dataclass(frozen=True)
class _Row:
    constraint: Any
    formula: Formula
    lower: float
    upper: float


def require_concrete(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise ModelError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ModelError(f"'{model.name}' is abstract. Call create_instance() and pass its result.")


def read_model(model: Any, uncertainty: bool = True, deadline: Deadline | None = None) -> ModelReading:
    """Read the active part of a model, leaving it unchanged. Without `uncertainty`, any is an error.

    Raises OutOfTime if the deadline ends first.
    """
    require_concrete(model)
    reading, walker = ModelReading(), Walker(risks=uncertainty)
    scope, around = Scope(model), ImpliedBounds(model)
    if isinstance(model, BlockData):
        _scan_blocks(scope.blocks, reading)
    rows, matrices, members, lazy = [], [], [], []
    for constraint in scope.members(Constraint):
        if deadline is not None and deadline.exhausted:
            raise OutOfTime
        if isinstance(constraint, Uncertain) and uncertainty:
            members.append((constraint, constraint.read(implied=around)))
            continue
        with naming(constraint):
            if isinstance(constraint, MatrixMember):
                matrices.append((constraint, constraint.read(walker)))
                if walker.risks and walker.risks & set(matrices[-1][1].columns):
                    raise ModelError(_RISK_IN_LMI)
            elif isinstance(constraint, LazyMember) and uncertainty:
                lazy.append(constraint.read(walker))
            else:
                rows.append(_row(constraint, walker))
    objective = _objective(scope.members(Objective), walker, reading)
    sos_constraints = [_sos(sos, walker) for sos in scope.members(SOSConstraint)]
    chance_count = len(members)
    for risk in [walker.variables[column].member for column in sorted(walker.risks)]:
        if risk.ctype is not Objective and not risk.active and block_of(risk) is None:
            raise ModelError(
                f"'{risk.name}' is deactivated, but still in use. Activate it, or deactivate what uses it."
            )
        members.append((risk, risk.read(implied=around)))
    reading.randomness = [(member, read.random_param is not None) for member, read in members]
    reading.uncertain = [(read, np.array([walker.column(v) for v in read.variables], dtype=int)) for _, read in members]

    reading.constraint_count = len(rows) + len(matrices) + len(lazy) + len(sos_constraints) + chance_count
    costs = {int(columns[-1]): columns[:-1] for _, columns in reading.uncertain[chance_count:]}
    reading.nonzero_count = (
        sum(_nonzeros(row.formula, costs) for row in rows)
        + sum(len(np.unique(entries.columns)) for _, entries in matrices)
        + sum(len(cuts.columns) for cuts in lazy)
        + sum(len(sos.columns) for sos in sos_constraints)
        + sum(len(columns) for _, columns in reading.uncertain[:chance_count])
    )

    program, reading.variables = reading.program, walker.variables
    lower, upper, integer = walker.box()
    reading.decisions = [j not in walker.risks and not variable.fixed for j, variable in enumerate(walker.variables)]
    for column, is_decision in enumerate(reading.decisions):
        if not is_decision and column not in walker.risks:  # a fixed member of an SOS constraint
            lower[column] = upper[column] = Walker().number(walker.variables[column])
            integer[column] = False
    program.variables(len(lower), "model", lower, upper, integer)
    program.sos_constraints, program.lazy, program.name_of = sos_constraints, lazy, reading.name_of
    program.start = np.array([None if j in walker.risks else v.value for j, v in enumerate(walker.variables)], float)
    linear = [row for row in rows if row.formula.is_affine]
    _add_linear(linear, reading)
    epigraphs = Epigraphs(program, *_implied_bounds(linear, lower, upper))
    for row in rows:
        if not row.formula.is_affine:
            found = add_constraint(epigraphs, row.formula, row.lower, row.upper, row.constraint.name)
            reading.sensitivities += [(row.constraint, sensitivity) for sensitivity in found]
    reading.matrices = [(constraint, program.semidefinite(entries)) for constraint, entries in matrices]
    if reading.objective is not None:
        set_objective(epigraphs, objective, reading.objective.name)
    if any(origin.method == "bilinear" for origin in reading.origins):
        program.nonlinear = [replace(row, needs_global=True) for row in program.nonlinear]
    return reading


def _scan_blocks(blocks: list[Any], reading: ModelReading) -> None:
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
        elif origin is not None and origin.method != "copy":
            reading.origins.append(origin)
    for origin in reading.origins:
        warn_if_stale(origin)


def _row(constraint: Any, walker: Walker) -> _Row:
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"{error} Write it as two constraints.") from None
    bounds = (-math.inf if lower is None else walker.number(lower), math.inf if upper is None else walker.number(upper))
    if not (bounds[0] < math.inf and bounds[1] > -math.inf):
        raise DataError(f"Its bounds are {bounds}, which no number meets. Check the data behind them.")
    row = _Row(constraint, walker.formula(body), *bounds)
    if walker.risks:
        require_convex_use(row.formula, *bounds, walker.variables, walker.risks)
    return row


def _nonzeros(formula: Formula, risks: dict[int, np.ndarray]) -> int:
    """The number of variables in a row. A risk stands for those in its cost."""
    if formula.is_affine and not risks:
        return len(formula.linear) - countOf(formula.linear.values(), 0)
    columns = formula.polynomial().symbols() if not formula.atoms else formula.symbols()
    return len((columns - risks.keys()).union(*(risks[column].tolist() for column in columns & risks.keys())))


def check_risk_use(member: Any) -> None:
    """Raise if a constraint or an objective uses a risk in the wrong direction."""
    walker = Walker(risks=True)
    with naming(member):
        if isinstance(member, MatrixMember):
            raise ModelError(_RISK_IN_LMI)
        if member.ctype is Objective:
            _objective([member], walker, ModelReading())
        else:
            _row(member, walker)


def _objective(objectives: list[Any], walker: Walker, reading: ModelReading) -> Formula:
    if len(objectives) > 1:
        raise ModelError(
            f"'{objectives[0].name}' and '{objectives[1].name}' are both active objectives. Deactivate one."
        )
    if not objectives:
        return Formula()
    reading.objective, reading.sense = objectives[0], -1.0 if objectives[0].sense == maximize else 1.0
    with naming(reading.objective):
        formula = walker.formula(reading.objective.expr).scaled(reading.sense)
        require_convex_use(formula, -math.inf, 0.0, walker.variables, walker.risks)
    return formula


def _sos(constraint: Any, walker: Walker) -> SOS:
    if constraint.level > 2:
        raise UnsupportedError(f"'{constraint.name}' is an SOS constraint of level {constraint.level}. Use 1 or 2.")
    items = constraint.items() if isinstance(constraint, ISOS) else constraint.get_items()
    members = sorted(items, key=lambda item: walker.number(item[1]))
    return SOS(constraint.level, np.array([walker.column(variable) for variable, _ in members], dtype=int))


def _add_linear(rows: list[_Row], reading: ModelReading) -> None:
    """Add all linear rows as two runs, which is far quicker than one by one."""
    equalities = [(row, 1.0, row.lower) for row in rows if row.lower == row.upper]
    inequalities = [
        (row, sign, bound)
        for row in rows
        for sign, bound in ((1.0, row.lower), (-1.0, row.upper))
        if row.lower != row.upper and math.isfinite(bound)
    ]
    for add, run in ((reading.program.zero, equalities), (reading.program.nonnegative, inequalities)):
        if not run:
            continue
        terms = [row.formula.linear for row, _, _ in run]
        body = Affine(
            np.repeat(np.arange(len(run)), [len(linear) for linear in terms]),
            np.array([column for linear in terms for column in linear], dtype=np.int64),
            np.array([coefficient for linear in terms for coefficient in linear.values()], dtype=float),
            np.array([_slack(row.formula, bound) for row, _, bound in run]),
        )
        key = add(body * np.array([sign for _, sign, _ in run]))
        reading.sensitivities += [(row.constraint, Sensitivity(key, i, sign)) for i, (row, sign, _) in enumerate(run)]


def _slack(formula: Formula, bound: float) -> float:
    """The constant less the bound. Fixed variables that meet a row within a solver's tolerance meet it."""
    slack = formula.constant - bound
    rounding = 1e-7 * max(abs(bound), 1e-2) if formula.is_constant else 1e-14 * abs(bound)
    return 0.0 if abs(slack) <= rounding else slack


def _implied_bounds(rows: list[_Row], lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The box, tightened by rows in one variable: a cone's `t >= 0` is often written as a constraint."""
    lower, upper = lower.copy(), upper.copy()
    for row in rows:
        if len(row.formula.linear) == 1:
            ((column, coefficient),) = row.formula.linear.items()
            if coefficient:
                ends = sorted((bound - row.formula.constant) / coefficient for bound in (row.lower, row.upper))
                lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
    return lower, upper
