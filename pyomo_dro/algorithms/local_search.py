"""What a local solver leaves undone: it stops at any stationary point, and may end far above where it started."""

from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Task
from pyomo_dro.engines import Solution, Status

_RADIUS, _LEAST_RADIUS = 0.1, 1e-7  # of a trust region, relative to the variables' sizes
_NUDGE = 0.1  # of the radius
_GAIN = 1e-8  # relative to the objective's terms: less is the solver's noise
_MOST_STEPS = 60


def to_local_optimum(task: Task, found: Solution, context: Context) -> Solution:
    """From a local solver's answer or a better feasible start, down to a point that no nudge leads away from."""
    search, budget = _Search(task, context), context.settings.budget
    if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    start = search.at_start()
    best = start if search.beats(start, found) else found
    if found.status.stopped or best.x is None:
        return replace(best, status=found.status, message=found.message, engine=found.engine)
    settled, radius = best is found and found.status.solved, _RADIUS
    for _ in range(_MOST_STEPS):
        if budget.exhausted:
            return replace(best, status=budget.exhausted, engine=found.engine)
        if settled:
            trials = (search.around(best, _RADIUS, side * _NUDGE) for side in (1, -1))
            if (lower := next((trial for trial in trials if search.beats(trial, best)), None)) is None:
                return best
            free = search.around(lower, np.inf)
            if free.status is Status.UNBOUNDED:
                return free
            settled, radius = free.status.solved and not search.beats(lower, free), _RADIUS
            best = free if settled else lower
            continue
        step = search.around(best, radius)
        if step.status.solved and not search.beats(best, step):
            settled, best, radius = not search.at_edge(step, best, radius), step, 2 * radius
        elif (radius := radius / 4) < _LEAST_RADIUS:
            break
    return replace(best, status=Status.FAILED, message="The local search did not settle.", engine=found.engine)


class _Search:
    """`curved` marks the variables of the nonlinear terms. With those held, the rest is convex."""

    def __init__(self, task: Task, context: Context) -> None:
        self.task, self.context, program = task, context.again(), task.program
        self.curved = np.zeros(program.width, dtype=bool)
        for row in program.nonlinear:
            self.curved[list(row.formula.curved_symbols())] = True
        for part in task.parts:
            for formula in part.problem.decisions.definitions:
                self.curved[part.columns[list(formula.symbols())]] = True
        self._generator = np.random.default_rng(0)
        self._direction = np.zeros(program.width)

    def beats(self, first: Solution, second: Solution) -> bool:
        if first.x is None or second.x is None:
            return first.x is not None
        objective = self.task.program.objective
        terms = objective.absolute().at(np.abs(second.x))[0] - abs(objective.constant[0])
        return first.objective < second.objective - _GAIN * max(terms, 1e-2 * np.abs(objective.values).max(initial=0))

    def at_start(self) -> Solution:
        """The best point with the user's values in the nonlinear terms, if there is one."""
        program = self.task.program
        start = np.append(program.start, np.full(program.width, np.nan))[: program.width]
        if not ((program.lower <= start) & (start <= program.upper))[self.curved].all():
            return Solution(Status.FAILED)
        held = program.with_bounds(*(np.where(self.curved, start, end) for end in (program.lower, program.upper)))
        context = self.context.aside(None, budget=self.context.settings.budget.overtime())
        found = run(Task(held, self.task.parts), context)
        return Solution(Status.FAILED, found.x, found.objective)

    def around(self, centre: Solution, radius: float, nudge: float = 0.0) -> Solution:
        """Solve in a box. A positive `nudge` moves the start in a new random direction, and a negative one back."""
        assert centre.x is not None
        program, x = self.task.program, centre.x[: self.task.program.width]
        reach = np.where(self.curved, radius * self._sizes(x), np.inf)
        boxed = program.with_bounds(np.maximum(program.lower, x - reach), np.minimum(program.upper, x + reach))
        if nudge > 0:
            self._direction = self._generator.choice([-1, 1], len(x)) * self._generator.uniform(0.3, 1, len(x))
        shift = nudge * self._direction * np.where(self.curved, reach, 0) if nudge else 0.0
        boxed.start = np.clip(x + shift, boxed.lower, boxed.upper)
        return run(Task(boxed, self.task.parts), self.context)

    def at_edge(self, step: Solution, centre: Solution, radius: float) -> bool:
        assert step.x is not None and centre.x is not None
        new, old = (solution.x[: len(self.curved)] for solution in (step, centre) if solution.x is not None)
        return bool((np.abs(new - old) > 0.99 * radius * self._sizes(old))[self.curved].any())

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        span = self.task.program.upper - self.task.program.lower
        usual = np.maximum(np.abs(x), np.where(span < 1e6, np.maximum(span / 20, 1), 1))
        return np.maximum(np.minimum(usual, span), 1e-300)
