"""Any Pyomo solver as an engine."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase

from pyomo_dro.components.writer import Writer
from pyomo_dro.conic import Cone, Program
from pyomo_dro.engines import ENGINES, Engine, Settings, Solution, Status
from pyomo_dro.errors import DROError, SolverError, UnsupportedError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.plugins.results import CONDITIONS

_STATUSES = {condition: status for status, (_, condition) in CONDITIONS.items()} | {
    pyo.TerminationCondition.globallyOptimal: Status.OPTIMAL,
    pyo.TerminationCondition.unbounded: Status.INFEASIBLE_OR_UNBOUNDED,
}


class PyomoEngine(Engine):
    """Writes the program as a model of its own, so the user's model is not touched."""

    cones = frozenset(Cone)
    takes_integers = takes_nonlinear = takes_ordered_sets = True

    def __init__(self, solver: Any) -> None:
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            options, solver = solver.config.solver_options.value(), _named(solver.name)
            solver.options.update(options)
        self.solver = _named(solver) if isinstance(solver, str) else solver
        if not hasattr(self.solver, "solve"):
            raise UnsupportedError(f"engine must be a solver or its name, such as 'highs', not {solver!r}.")
        self.name = solver if isinstance(solver, str) else getattr(solver, "name", type(solver).__name__)

    def _solve(self, program: Program, settings: Settings) -> Solution:
        model = pyo.ConcreteModel()
        writer = Writer(model, program)
        variables, objective = writer.variables, writer.expressions(program.objective)[0]
        if program.quadratic is not None:
            objective += sum(float(v) * variables[i] * variables[j] for i, j, v in zip(*program.quadratic, strict=True))
        model.goal = pyo.Objective(expr=objective)
        keywords: dict[str, Any] = {"options": dict(settings.options)} if settings.options else {}
        if math.isfinite(settings.budget.seconds):
            keywords["timelimit"] = settings.budget.remaining
        try:
            results = self.solver.solve(model, load_solutions=False, tee=settings.tee, **keywords)
        except DROError:
            raise
        except Exception as error:
            raise SolverError(
                f"The engine '{self.name}' could not take the model ({error}). Try engine=None."
            ) from error
        condition = results.solver.termination_condition
        status = _STATUSES.get(condition, Status.FAILED)
        bound = results.problem.lower_bound
        bound = float(bound) if isinstance(bound, int | float) and bound < math.inf else -math.inf
        if status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED, Status.FAILED) or not len(results.solution):
            return Solution(Status.FAILED if status.solved else status, message=str(condition))
        with LoggingIntercept(module="pyomo.core"):
            model.solutions.load_from(results)
        # A variable that no row uses gets no value from the solver.
        x = np.clip([variable.value or 0.0 for variable in variables], program.lower, program.upper)
        x = np.where(program.integer, np.round(x), x)
        value = program.value(x)
        if status is Status.OPTIMAL and bound == -math.inf and not program.nonlinear:
            bound = value
        return Solution(status, x, value, min(bound, value), message=str(condition))


def _named(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise UnsupportedError(
                f"The engine {name!r}{near_miss(name, ENGINES)} is not available. Use one of "
                f"{', '.join(map(repr, ENGINES))}, or an installed Pyomo solver."
            )
    return solver
