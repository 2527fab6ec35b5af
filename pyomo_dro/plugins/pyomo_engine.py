"""Any Pyomo solver as an engine."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr
from dataclasses import replace
from io import StringIO
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.block import BlockData

from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.conic import Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Engine, Settings, Solution, Status, own_threads
from pyomo_dro.engines.silence import Silence
from pyomo_dro.engines.status import EngineWord
from pyomo_dro.errors import DROError, SolverError, UnsupportedError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.scalars import number
from pyomo_dro.planning.engines import ENGINE_NAMES
from pyomo_dro.plugins.dialects import dialect_of
from pyomo_dro.plugins.interfaces import Call, Reply, interface_of
from pyomo_dro.plugins.multipliers import multipliers
from pyomo_dro.plugins.options import literal
from pyomo_dro.plugins.replies import searched_bound, status_of
from pyomo_dro.translation.writer import Writer, write_model

_TOLERANCE = 1e-5  # the loosest default among solvers, for rows and for whole numbers
_COST_RANGE = 1e6
_IN_OBJECTIVE_UNITS = re.compile("abs|allow|epsa|epsilona|cutoff|obj|increment|limits/(primal|dual)|stop", re.I)
_CUTOFF = re.compile("cutoff|objective_bound", re.I)


class PyomoEngine(Engine):
    """Writes the program as a model of its own, so the user's model is not touched."""

    cones = frozenset(Cone)
    takes_nonlinear = True

    def __init__(self, solver: Any) -> None:
        self.solver = _named(solver) if isinstance(solver, str) else solver
        if not hasattr(self.solver, "solve") or isinstance(self.solver, type):
            raise UnsupportedError(f"engine must be a solver or its name, such as 'highs', not {solver!r}.")
        self.name = solver if isinstance(solver, str) else getattr(solver, "name", type(solver).__name__)
        self.dialect, self.interface = dialect_of(self.solver), interface_of(self.solver, isinstance(solver, str))
        self._options, self._settings = self.interface.options(), self.interface.settings()
        self.takes_integers = self.takes_sos = self.dialect.takes_integers

    def obstacle(self, program: Program) -> str | None:
        if not self.dialect.is_global and any(row.needs_global for row in program.nonlinear):
            return "the products of a distortion that is not concave, which need a global search"
        return super().obstacle(program)

    def is_doubtful(self, program: Program, solution: Solution) -> bool:
        """A solver may lose the costs that make up the optimum beside a huge penalty."""
        if solution.x is None or program.nonlinear:
            return False
        objective = program.objective
        terms = np.abs(objective.values) @ np.abs(solution.x[objective.columns])
        return bool(0 < _COST_RANGE * terms < objective.magnitude())

    def _solve(self, program: Program, settings: Settings) -> Solution:
        own = self._options | dict(settings.options)
        gap, absolute_gap = self._own("gap", own), self._own("absolute_gap", own)
        is_scalable = absolute_gap is None and not any(_IN_OBJECTIVE_UNITS.search(str(key)) for key in own)
        model = pyo.ConcreteModel()
        writer, conditioning = write_model(model, program, LMIConstraint)
        unit = _objective_unit(program, writer.units) if is_scalable else 1.0
        _add_objective(model, writer, program, unit)
        warm = _set_start(writer, program, complete=self.dialect.needs_full_start)
        is_local = bool(program.nonlinear) and not self.dialect.is_global
        settings.deadline.went_local |= is_local
        reply = self._run(model, replace(self._call(own, settings, warm), duals=self._has_duals(program)))

        status = self._status(reply, program, settings, own)
        x = _point(writer, program) if reply.has_point else None
        if status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
            return Solution(status, message=EngineWord(reply.condition))
        if x is not None and not status.solved and not _is_feasible(program, x):
            x = None
        if x is None and status.solved:
            return Solution(Status.FAILED, message=f"{self.name} said '{reply.condition}', but gave no solution.")
        settings.deadline.went_local |= status is Status.LOCALLY_OPTIMAL
        value = math.inf if x is None else program.value(x)
        allowed = 0.0 if x is None else max(self.dialect.distance(gap or 0.0, value), absolute_gap or 0.0)
        if is_local or status in (Status.LOCALLY_OPTIMAL, Status.FAILED):
            bound = -math.inf
        elif not _is_searched(program):  # short of the optimum, interfaces pass off the objective as a bound
            bound = value if status.solved else -math.inf
        else:
            ours = self.dialect.distance(settings.gap, value) if gap is None and self.dialect.gap else 0.0
            promised = max(allowed, ours) / unit if status.solved else None
            bound = unit * searched_bound(reply, self.dialect, value / unit, promised, bool(program.integer.any()))
        message: str = EngineWord(reply.condition)
        if status is Status.FAILED and reply.condition == pyo.TerminationCondition.infeasible:
            message = f"{self.name} found no feasible point, but searched only locally."
        solution = Solution(status, x, value, min(bound, value), message=message, allowed_gap=allowed)
        if x is None or reply.duals is None or not status.solved:
            return solution
        duals, reduced_costs = multipliers(writer, conditioning, reply.duals, unit, x)
        return replace(solution, duals=duals, reduced_costs=reduced_costs)

    def _has_duals(self, program: Program) -> bool:
        is_linear = not program.nonlinear and program.cones <= LINEAR_CONES
        is_continuous = not (program.integer.any() or program.sos_constraints)
        return self.dialect.gives_duals and is_continuous and (is_linear or self.dialect.gives_curved_duals)

    def _own(self, setting: str, options: dict[str, object]) -> float | None:
        """The user's value for one of the dialect's options."""
        option = getattr(self.dialect, setting)
        if option is None or (key := option.key_in(options)) is None:
            return self._settings.get(setting)
        return number(literal(options[key]), f"The option {key!r}") if literal(options[key]) != math.inf else math.inf

    def _call(self, own: dict[str, object], settings: Settings, warm: bool) -> Call:
        """The user's options win, except that the earlier of two time limits holds."""
        dialect, own = self.dialect, dict(own)
        ours = {**dialect.defaults, **(dialect.precise if settings.precise else {})}
        for setting, option, default in (
            ("gap", dialect.gap, min(settings.gap, 1.0)),
            ("absolute_gap", dialect.absolute_gap, None),
        ):
            if option is not None and option.key_in(own) is not None:
                ours.pop(option.name, None)
            elif option is not None and (chosen := self._settings.get(setting, default)) is not None:
                ours[option.name] = chosen
        limit = self._own("seconds", own)
        seconds = min(settings.deadline.remaining, math.inf if limit is None else limit)
        if math.isfinite(seconds) and dialect.seconds is not None:
            own[dialect.seconds.key_in(own) or dialect.seconds.name] = dialect.time_value(seconds)
        taken = {str(key).lower() for key in own}
        options = {key: item for key, item in ours.items() if key.lower() not in taken} | own
        # Given a limit of its own, a shell interface kills a solver that overruns it, and loses the incumbent.
        passed = dialect.time_value(seconds) if math.isfinite(seconds) and dialect.seconds is None else None
        return Call(options, passed, warm, settings.tee)

    def _run(self, model: BlockData, call: Call) -> Reply:
        try:
            with ExitStack() as stack:
                if self.dialect.shares_threads:
                    stack.enter_context(own_threads())
                if self.dialect.holds_interpreter:
                    stack.enter_context(_without_pipes(call.tee))
                if not call.tee:  # CPLEX, for one, warns of every start that is infeasible
                    stack.enter_context(LoggingIntercept(module="pyomo"))
                    stack.enter_context(redirect_stderr(StringIO()))
                return self.interface.run(model, call)
        except DROError:
            raise
        except Exception as error:
            raise SolverError(
                f"The engine '{self.name}' could not take the model ({error}). Try engine=None."
            ) from error

    def _status(self, reply: Reply, program: Program, settings: Settings, own: dict[str, object]) -> Status:
        status, dialect = status_of(reply, self.dialect.family), self.dialect
        if status.solved and program.nonlinear and not dialect.is_global:
            return Status.LOCALLY_OPTIMAL
        if status is Status.LOCALLY_OPTIMAL and not _is_searched(program):
            return Status.OPTIMAL
        if status.stopped and settings.deadline.interrupted:
            return Status.INTERRUPTED
        if status in (Status.INFEASIBLE, Status.FAILED) and settings.deadline.exhausted:
            return settings.deadline.exhausted  # cbc calls a model infeasible if time runs out in its preprocessing
        if status is Status.INFEASIBLE and any(_CUTOFF.search(str(key)) for key in own):
            return Status.OTHER_LIMIT
        # To a solver of smooth models, a cone is a nonconvex row like any other.
        is_curved = program.nonlinear or (program.cones - LINEAR_CONES and dialect.gap is None)
        if status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED) and is_curved and not dialect.is_global:
            return Status.FAILED
        return status


@contextmanager
def _without_pipes(shown: bool) -> Iterator[None]:
    """SCIP holds the interpreter's lock, so nothing would empty the pipe that Pyomo gives its log. It would hang."""
    before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE_FD_CAPTURE
    try:
        with nullcontext() if shown else Silence().imposed():
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before


def _named(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise UnsupportedError(
                f"The engine {name!r}{near_miss(name, ENGINE_NAMES)} is not available. Use one of "
                f"{', '.join(map(repr, ENGINE_NAMES))}, or an installed Pyomo solver."
            )
    return solver


def _is_searched(program: Program) -> bool:
    return bool(program.integer.any() or program.sos_constraints or program.nonlinear)


def _objective_unit(program: Program, units: np.ndarray) -> float:
    """Solvers take small costs for zeros, since their tolerances are absolute."""
    costs = program.objective.values * units[program.objective.columns]
    if program.quadratic is not None:
        first, second, values = program.quadratic
        costs = np.append(costs, values * units[first] * units[second])
    return min(float(power_of_two(np.abs(costs).max(initial=0.0, keepdims=True))[0]), 1.0)


def _add_objective(model: BlockData, writer: Writer, program: Program, unit: float) -> None:
    variables, units, constant = writer.variables, writer.units, program.objective.constant
    objective = writer.expressions((program.objective - constant) / unit)[0]
    if program.quadratic is not None:
        triplets = zip(*program.quadratic, strict=True)
        objective += sum(float(v * units[i] * units[j]) / unit * variables[i] * variables[j] for i, j, v in triplets)
    # As a variable's cost, the constant counts in every solver's gap and bound.
    model.one = pyo.Var(bounds=(1, 1), initialize=1)
    model.one_is_used = pyo.Constraint(expr=model.one <= 2)
    model.goal = pyo.Objective(expr=objective + float(constant[0]) / unit * model.one)


def _set_start(writer: Writer, program: Program, complete: bool) -> bool:
    """Returns whether there is a start for integer variables. SCIP's interface needs a value for each or none."""
    start = np.append(program.start, np.full(program.width, np.nan))[: program.width]
    start[~np.isfinite(start)], integer = np.nan, program.integer
    warm = bool((integer & ~np.isnan(start)).any())
    if warm and complete:
        start[integer & np.isnan(start)] = 0.0
    start = np.clip(np.where(integer, np.round(start), start), program.lower, program.upper)
    for column in np.flatnonzero(~np.isnan(start)):
        writer.variables[column].set_value(float(start[column] / writer.units[column]), skip_validation=True)
    return warm


def _point(writer: Writer, program: Program) -> np.ndarray | None:
    """A variable that no row uses gets no value from the solver."""
    x = np.array([pyo.value(variable, exception=False) or 0.0 for variable in writer.variables], dtype=float)
    x *= writer.units
    return np.clip(x, program.lower, program.upper) if np.isfinite(x).all() else None


def _is_feasible(program: Program, x: np.ndarray) -> bool:
    """At a limit, some solvers hand back whatever point they were at."""
    form, whole = StandardForm(program), x[program.integer]
    if not form.is_feasible(x / form.units, _TOLERANCE) or (np.abs(whole - np.round(whole)) > _TOLERANCE).any():
        return False
    for members in program.sos_constraints:
        nonzero = np.flatnonzero(np.abs(x[members.columns]) > _TOLERANCE)
        if len(nonzero) and np.ptp(nonzero) >= members.level:
            return False
    rows = program.nonlinear
    return all(replace(row, lower=row.lower - _TOLERANCE, upper=row.upper + _TOLERANCE).holds(x) for row in rows)
