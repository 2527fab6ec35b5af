"""What a local solver leaves undone: it stops at any stationary point, and may end far above where it started."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Task
from pyomo_dro.engines import Solution, Status

_RADIUS, _LEAST_RADIUS = 0.1, 1e-7  # of a trust region, relative to the variables' sizes
_GAIN = 1e-8  # relative to the objective's terms: less is the solver's noise
_MOST_STEPS = 60


def to_local_optimum(task: Task, found: Solution, context: Context) -> Solution:
    """From a local solver's answer or a better feasible start, down to a point that no nudge leads away from."""
    if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    search, deadline = _Search(task, context), context.settings.deadline
    start = search.at_start()
    best = start if search.beats(start, found) else found
    can_go_global = context.engine is None  # which is quicker than struggling on where the local solver fails
    if found.status.stopped or best.x is None or (can_go_global and not found.status.solved):
        return replace(best, status=found.status, message=found.message, engine=found.engine)
    stationary, radius = best is found and found.status.solved, _RADIUS
    for _ in range(_MOST_STEPS):
        if stationary:
            if (lower := next(search.escapes(best), None)) is None and not deadline.exhausted:
                return best
            if lower is not None and lower.status is Status.UNBOUNDED:
                return lower
            best, stationary, radius = lower or best, lower is not None and lower.status.solved, _RADIUS
        else:
            step, reach = search.around(best, radius * search.sizes(best)), radius * search.sizes(best)
            if step.status.solved and not search.beats(best, step):
                stationary, best, radius = not search.has_moved(step, best, 0.99 * reach), step, 2 * radius
            elif (radius := radius / 4) < _LEAST_RADIUS or (can_go_global and not step.status.solved):
                break
        if deadline.exhausted:
            break
    message = "" if deadline.exhausted else "The local search did not settle."
    return replace(best, status=deadline.exhausted or Status.FAILED, message=message, engine=found.engine)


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
        self._span, self._generator = program.upper - program.lower, np.random.default_rng(0)

    def beats(self, first: Solution, second: Solution) -> bool:
        if first.x is None or second.x is None:
            return first.x is not None
        objective = self.task.program.objective
        terms = np.abs(objective.values) @ np.abs(second.x[objective.columns])
        return first.objective < second.objective - _GAIN * max(terms, 1e-2 * np.abs(objective.values).min(initial=1))

    def at_start(self) -> Solution:
        """The best point with the user's values in the nonlinear terms, if there is one."""
        program = self.task.program
        start = np.append(program.start, np.full(program.width, np.nan))[: program.width]
        if not ((program.lower <= start) & (start <= program.upper))[self.curved].all():
            return Solution(Status.FAILED)
        held = program.with_bounds(*(np.where(self.curved, start, end) for end in (program.lower, program.upper)))
        found = run(
            Task(held, self.task.parts),
            self.context.auxiliary(None, deadline=self.context.settings.deadline.overtime()),
        )
        return Solution(Status.FAILED, found.x, found.objective)

    def escapes(self, centre: Solution) -> Iterator[Solution]:
        """Better points that nudges lead to, in opposite directions. One that is `solved` is stationary too."""
        near = _RADIUS * self.sizes(centre)
        far = np.where(np.isfinite(self._span), np.maximum(near, _RADIUS * self._span / 4), near)
        # A variable at 0 in a wide range may be flat on the scale of 1.
        for reach in (near, far) if (far > 10 * near)[self.curved].any() else (far,):
            nudge = reach * self._generator.choice([-1, 1], len(reach)) * self._generator.uniform(0.4, 0.7, len(reach))
            for trial in (self.around(centre, reach, side * nudge) for side in (1, -1)):
                if trial.x is None or self.beats(centre, trial):
                    continue
                # Beside larger terms the gain may be lost in the noise, but a solve that runs away shows it.
                if self.beats(trial, centre) or self.has_moved(trial, centre, reach):
                    free = self.around(trial, np.inf)
                    if free.status is Status.UNBOUNDED or (self.beats(free, centre) and not self.beats(trial, free)):
                        yield free
                    elif self.beats(trial, centre):
                        yield replace(trial, status=Status.FAILED)

    def around(self, centre: Solution, reach: np.ndarray | float, nudge: np.ndarray | float = 0.0) -> Solution:
        """Solve in a box around the nudged point. An interior-point method would undo a nudge of the start alone."""
        program, reach = self.task.program, np.where(self.curved, reach, np.inf)
        start = self._point(centre) + np.where(self.curved, nudge, 0)
        boxed = program.with_bounds(np.maximum(program.lower, start - reach), np.minimum(program.upper, start + reach))
        boxed.start = np.clip(start, boxed.lower, boxed.upper)
        return run(Task(boxed, self.task.parts), self.context)

    def has_moved(self, step: Solution, centre: Solution, distance: np.ndarray) -> bool:
        return bool((np.abs(self._point(step) - self._point(centre)) > distance)[self.curved].any())

    def sizes(self, solution: Solution) -> np.ndarray:
        return np.minimum(np.maximum(np.abs(self._point(solution)), 1), self._span)

    def _point(self, solution: Solution) -> np.ndarray:
        assert solution.x is not None
        return solution.x[: self.task.program.width]
