"""One way to call Pyomo's three kinds of solver object, which leaves the object as it was."""

import subprocess
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.appsi.solvers import Cbc
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus, legacy_termination_condition_map
from pyomo.core import Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import SolverFactory, SolverStatus, TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_dro.translation.written_rows import Dual


@dataclass(frozen=True)
class Call:
    """`seconds` is for the interface's own argument, where the solver's option for it is unknown.

    `duals` asks for those, if the solver has any.
    """

    options: dict[str, object]
    seconds: float | None
    warm: bool
    tee: bool
    duals: bool = False


@dataclass(frozen=True)
class Reply:
    """What the interface claims. With `has_point`, the model's variables hold that."""

    condition: TerminationCondition
    has_point: bool = False
    objective: object = None  # a number, or whatever the interface puts in the place of a missing one
    bound: object = None
    log: str = ""
    duals: Mapping[ConstraintData, Dual] | None = None


class Interface:
    """The interface of `pyomo.opt`: the shell, direct and persistent solvers."""

    def __init__(self, solver: Any, is_ours: bool = False) -> None:
        self.solver, self._is_ours = solver, is_ours

    @cached_property
    def _twin(self) -> Any:
        """A persistent solver may hold a model of the user's, so another of its class does the work."""
        return self.solver if self._is_ours else type(self.solver)()

    def options(self) -> dict[str, object]:
        """Those that the user has set on the object."""
        own = getattr(self.solver, "options", None)
        return dict(getattr(getattr(self.solver, "config", None), "options", {}) if own is None else own)

    def settings(self) -> dict[str, float]:
        """The `gap`, `absolute_gap` and `seconds` that the user has set in the object's configuration."""
        return {}

    def run(self, model: BlockData, call: Call) -> Reply:
        solver, keywords = self.solver, dict[str, object](options=call.options) if call.options else {}
        if call.seconds is not None:
            keywords["timelimit"] = call.seconds
        if call.warm and getattr(solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        if call.duals:
            model.dual = Suffix(direction=Suffix.IMPORT)
        if isinstance(solver, PersistentSolver):
            solver = copy(solver)
            solver._solver_model = None  # or it would close the user's
            solver.set_instance(model)
        try:
            results = solver.solve(model, load_solutions=False, tee=call.tee, **keywords)
        except subprocess.TimeoutExpired:
            return Reply(TerminationCondition.maxTimeLimit)
        has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0
        report = results.solver
        texts = [getattr(solver, "_log", ""), report.message, report.termination_message, _cplex_status(solver)]
        log = "\n".join(text for text in texts if isinstance(text, str))
        if has_point:
            _clear(model)
            report.status = SolverStatus.ok  # Pyomo loads nothing else, and we judge the point ourselves
            model.solutions.load_from(results)
        problem, duals = results.problem, dict(model.dual.items()) if call.duals else {}
        return Reply(
            report.termination_condition, has_point, problem.upper_bound, problem.lower_bound, log, duals or None
        )


class ContribInterface(Interface):
    """That of `pyomo.contrib.solver`, also behind its wrapper, which would keep our settings in the object."""

    def options(self) -> dict[str, object]:
        return self.solver.config.solver_options.value()

    def settings(self) -> dict[str, float]:
        return _configured(self.solver.config, gap="rel_gap", absolute_gap="abs_gap", seconds="time_limit")

    def run(self, model: BlockData, call: Call) -> Reply:
        solver, config = self.solver, self.solver.config
        keywords = {"tee": call.tee, "load_solutions": False, "raise_exception_on_nonoptimal_result": False}
        if solver.is_persistent():
            solver = self._twin
            keywords = {key: config[key] for key in config if key not in ("auto_updates", "timer")} | keywords
        starts = {key: True for key in ("warmstart_discrete_vars", "warmstart") if call.warm and key in config}
        limit = {} if call.seconds is None else {"time_limit": call.seconds}
        bare: Any = super(LegacySolverWrapper, solver) if isinstance(solver, LegacySolverWrapper) else solver
        results = bare.solve(model, **{**keywords, **starts, **limit, "solver_options": call.options})
        has_point = results.solution_status in (SolutionStatus.feasible, SolutionStatus.optimal)
        if has_point:
            _clear(model)
            results.solution_loader.load_vars()
        condition = legacy_termination_condition_map.get(results.termination_condition, TerminationCondition.unknown)
        duals = _offered(results.solution_loader.get_duals) if has_point and call.duals else None
        return Reply(
            condition, has_point, results.incumbent_objective, results.objective_bound, results.solver_log or "", duals
        )


class AppsiInterface(Interface):
    """That of `pyomo.contrib.appsi`. All its solvers are persistent."""

    def options(self) -> dict[str, object]:
        return dict(getattr(self.solver, self._attribute()))

    def settings(self) -> dict[str, float]:
        return _configured(self.solver.config, gap="mip_gap", seconds="time_limit")

    def run(self, model: BlockData, call: Call) -> Reply:
        solver = self._twin
        config = solver.config
        for key in self.solver.config:
            if key in config:
                config[key] = self.solver.config[key]
        config.load_solution, config.stream_solver, config.time_limit = False, call.tee, call.seconds
        if "warmstart" in config:
            config.warmstart = call.warm
        setattr(solver, self._attribute(), dict(call.options))
        is_wrapped = isinstance(solver, appsi.LegacySolverInterface)
        bare: Any = super(appsi.LegacySolverInterface, solver) if is_wrapped else solver
        results = bare.solve(model)
        has_point = results.best_feasible_objective is not None
        if has_point:
            _clear(model)
            results.solution_loader.load_vars()
        condition = appsi.legacy_termination_condition_map[results.termination_condition]
        duals = _offered(results.solution_loader.get_duals) if has_point and call.duals else None
        objective, bound = results.best_feasible_objective, results.best_objective_bound
        return Reply(condition, has_point, objective, bound, _cplex_status(solver), duals)

    def _attribute(self) -> str:
        return next(name for name in dir(type(self.solver)) if name.endswith("_options") and name[0] != "_")


class AppsiCbcInterface(AppsiInterface):
    """APPSI drops the incumbent when cbc stops at a limit. The shell interface to the same executable keeps it."""

    def run(self, model: BlockData, call: Call) -> Reply:
        return Interface(SolverFactory("cbc", executable=str(self.solver.config.executable))).run(model, call)


def interface_of(solver: Any, is_ours: bool) -> Interface:
    """`is_ours` says that the user gave a name, and has never seen the object."""
    kinds = ((SolverBase, ContribInterface), (Cbc, AppsiCbcInterface), (appsi.Solver, AppsiInterface))
    return next((interface for kind, interface in kinds if isinstance(solver, kind)), Interface)(solver, is_ours)


def _configured(config: ConfigDict, **keys: str) -> dict[str, float]:
    return {name: config[key] for name, key in keys.items() if key in config and config[key] is not None}


def _offered(get_duals: Callable[[], Mapping[ConstraintData, Dual]]) -> Mapping[ConstraintData, Dual] | None:
    try:
        return get_duals() or None
    except Exception:  # each interface, and each solver behind one, has its own error for having no duals
        return None


def _clear(model: BlockData) -> None:
    """Some solvers leave out zeros, for which the starting values must not stand."""
    for variable in model.component_data_objects(Var):
        if not variable.fixed:
            variable.set_value(None)


def _cplex_status(solver: Any) -> str:
    """Pyomo calls most of CPLEX's limits an error."""
    problem = getattr(solver, "_solver_model", None) or getattr(solver, "_cplex_model", None)
    return getattr(getattr(problem, "solution", None), "get_status_string", str)()
