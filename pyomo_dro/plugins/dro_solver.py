"""The solver `dro`."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.opt import SolverFactory, SolverResults

from pyomo_dro.algorithms import Context, Progress, Record
from pyomo_dro.engines import ENGINES, Engine, OutOfTime, Settings, Status
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.planning.execution import execute
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.plugins.advice import warn_of_exponential_range, warn_of_idle_risks, warn_unless_random
from pyomo_dro.plugins.base_solver import BaseSolver, Request
from pyomo_dro.plugins.delivery import deliver
from pyomo_dro.plugins.options import literal
from pyomo_dro.plugins.pyomo_engine import PyomoEngine
from pyomo_dro.plugins.results import Answer, make_results, unread
from pyomo_dro.translation.reader import ModelReading, read_model
from pyomo_dro.version import __version__


@SolverFactory.register("dro", doc="Solves distributionally robust models as written, and checks the answer.")
class DROSolver(BaseSolver):
    """Picks a method for each uncertain component and an engine for the model, solves, and checks the solution."""

    name = "dro"
    _arguments = ("engine", "tol", "callback")
    _capabilities = (*BaseSolver._capabilities, "integer", "sos1", "sos2")

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")))

    def solve(
        self,
        model: Any,
        engine: Any = None,
        tol: float | None = None,
        time_limit: float | None = None,
        callback: Callable[[Record], Any] | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | str | None = None,
        **others: Any,
    ) -> SolverResults:
        """Solve the model, which stays as written.

        `engine` is "highs", "clarabel", "scip", "ipopt", or any Pyomo solver or its name; `options` is for it.
        `tol` is the gap, relative to the larger of the objective and the spread of the random costs.
        `callback` gets a record after each iteration, and may return True to stop.
        """
        request = self.request(tee, time_limit, options, others)
        answer = self.answer(model, request, engine=engine, tol=tol, callback=callback)
        return deliver(answer, load_solutions, others.get("suffixes"))

    def answer(self, model: Any, request: Request, **arguments: Any) -> Answer:
        deadline, tee, options, callback = (
            request.deadline,
            request.tee,
            dict(request.options),
            arguments.get("callback"),
        )
        if callback is not None and not callable(callback):
            raise DataError(f"callback must be a function of one record, not {callback!r}.")
        engine, named = arguments.get("engine"), options.pop("engine", None)
        chosen = _engine(named if engine is None else engine)
        try:
            with deadline.catching_interrupt():
                reading = read_model(model, deadline=(early := deadline.overtime()))
                plan = make_plan(
                    reading.program, [(own.problem, columns) for own, columns in reading.uncertain], deadline=early
                )
        except OutOfTime:
            return unread(self.name, model, deadline)
        warn_unless_random(reading.randomness)
        if reading.objective is None and all(reading.decisions) and isinstance(model, BlockData):
            warn_of_idle_risks(model)
        tol = arguments.get("tol")
        if not _may_be_ipopt(chosen, reading):
            among_options = literal(options.pop("tol", None))
            tol = among_options if tol is None else tol
        gap = None if tol is None else number(tol, "tol", at_least=0)
        if gap is None:
            gap = 1e-6 if all(getattr(part.problem.measure, "is_convex", True) for part in plan.task.parts) else 1e-4
        settings = Settings(gap=gap, deadline=deadline, tee=tee, options=options)
        progress = Progress(deadline, reading.sense, callback, tee)
        with request.logging(), deadline.catching_interrupt():
            outcome = execute(plan, Context(chosen, settings, progress))
        for part, evaluation in zip_longest(outcome.task.parts, outcome.evaluations):
            if evaluation is not None or outcome.solution.status is Status.FAILED:
                warn_of_exponential_range(part.problem, getattr(evaluation, "value", None), min(gap, 1e-4))
        results = make_results(self.name, model, reading, outcome, progress)
        return Answer(model, reading, outcome.solution, results)


def _may_be_ipopt(engine: Engine | None, reading: ModelReading) -> bool:
    """Ipopt has an option `tol` of its own."""
    if engine is not None:
        return "ipopt" in engine.name.lower()
    return bool(reading.program.nonlinear) or any(read.problem.decisions.definitions for read, _ in reading.uncertain)


def _engine(engine: Any) -> Engine | None:
    if engine is None or engine == "auto":
        return None
    return ENGINES[engine] if isinstance(engine, str) and engine in ENGINES else PyomoEngine(engine)
