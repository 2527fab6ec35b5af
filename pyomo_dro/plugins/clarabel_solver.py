"""The solver `clarabel`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import clarabel
from pyomo.opt import SolverFactory, SolverResults

from pyomo_dro.algorithms import Context, Outcome, Progress, Task
from pyomo_dro.algorithms.dispatch import run_program
from pyomo_dro.engines import ENGINES, OutOfTime, Settings
from pyomo_dro.plugins.base_solver import BaseSolver, Request
from pyomo_dro.plugins.delivery import deliver
from pyomo_dro.plugins.results import Answer, make_results, unread
from pyomo_dro.translation.reader import read_model


@SolverFactory.register("clarabel", doc="The Clarabel interior-point solver for continuous conic models.")
class ClarabelSolver(BaseSolver):
    """Clarabel for any linear, convex quadratic or conic model. `options` holds Clarabel's own settings."""

    name = "clarabel"

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in clarabel.__version__.split(".")[:3])

    def solve(
        self,
        model: Any,
        tee: bool = False,
        time_limit: float | None = None,
        load_solutions: bool = True,
        options: Mapping[str, Any] | str | None = None,
        **others: Any,
    ) -> SolverResults:
        request = self.request(tee, time_limit, options, others)
        return deliver(self.answer(model, request), load_solutions, others.get("suffixes"))

    def answer(self, model: Any, request: Request, **arguments: Any) -> Answer:
        deadline = request.deadline
        try:
            reading = read_model(model, uncertainty=False, deadline=deadline.overtime())
        except OutOfTime:
            return unread(self.name, model, deadline)
        settings = Settings(deadline=deadline, tee=request.tee, options=arguments.get("defaults", {}) | request.options)
        progress = Progress(deadline, reading.sense)
        context = Context(ENGINES[self.name], replace(settings, addressee=self.name), progress)
        ENGINES[self.name].require(reading.program)
        with request.logging(), deadline.catching_interrupt():
            solution = replace(run_program(reading.program, context), engine=self.name)
        progress.report(solution.bound, solution.objective, solution.status.value)
        results = make_results(self.name, model, reading, Outcome(Task(reading.program), solution), progress)
        results.solver.iterations = solution.iterations
        return Answer(model, reading, solution, results)
