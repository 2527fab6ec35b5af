"""A good point from which the search over the failing scenarios of chance constraints starts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.task import Task
from pyomo_dro.conic import Program
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.counterparts.registry import first_rule
from pyomo_dro.engines import Deadline, Solution, Status
from pyomo_dro.errors import DROError
from pyomo_dro.tolerances import FEASIBILITY

_FEW_CHOICES = 30  # binary variables, which a search settles as quickly without a start
_TIME_SHARE = 0.4  # of what is left
_GAP = 1e-2  # for the model's own integers
_GOOD = 1e-3  # A start this near to the relaxation's bound leaves the CVaR, which can be slow, nothing to gain.
_MOST_ROUNDS, _LEAST_GAIN = 10, 1e-4  # a round that gains less than this share is the last

Run = Callable[[Task, Context], Solution]


def wants_start(program: Program, context: Context) -> bool:
    is_plain = not (program.lazy or program.deferred or program.nonlinear or context.is_retry)
    return is_plain and sum(len(own.places) for own in program.roundings) > _FEW_CHOICES


def find_start(task: Task, program: Program, context: Context, run: Run) -> Solution:
    """For the task's assembled program: the best point from its relaxation, from the last values, and from CVaR."""
    outer = context.settings.deadline
    inner = context.auxiliary(None, deadline=Deadline(_TIME_SHARE * outer.remaining, outer), gap=_GAP, warm=False)
    search, width = _Search(program, inner.inner(workspace=None), run), task.program.width
    relaxed = search.solve(program.relaxation())
    if relaxed.status is Status.INFEASIBLE:
        return search.best
    with suppress(DROError):  # a nonlinear term may have no value at a point, or no engine take the CVaR's cones
        if context.settings.warm and np.isfinite(program.start).any():
            search.improve(np.nan_to_num(program.start), keep_integers=True)
        if relaxed.x is not None:
            search.improve(relaxed.x, keep_integers=False)
        is_good = search.best.objective - relaxed.bound <= _GOOD * abs(search.best.objective) < math.inf
        if not is_good and (safe := _by_cvar(task, search.best.x)) is not None:
            hurried = search.context.inner(deadline=Deadline(inner.settings.deadline.remaining / 2, outer))
            if (x := run(safe, hurried).x) is not None:
                search.improve(x[:width], keep_integers=True)
    return replace(search.best, bound=relaxed.bound if relaxed.status is Status.OPTIMAL else -math.inf)


def with_start(found: Solution, start: Solution) -> Solution:
    """A search that was stopped may have had no time to take up its start, or to solve its root."""
    if not found.status.stopped:
        return found
    found = replace(found, bound=max(found.bound, start.bound))
    if start.objective < found.objective:
        return replace(found, x=start.x, objective=start.objective, receipt=None)
    return found


class _Search:
    """Takes turns: the scenarios that a point serves worst may fail, and the best point is found for that choice."""

    def __init__(self, program: Program, context: Context, run: Run) -> None:
        self.program, self.context, self._run = program, context, run
        self.best, self._residuals = Solution(Status.FAILED), Residuals(program)

    def solve(self, program: Program) -> Solution:
        program = program.copy()
        program.roundings = []
        return self._run(Task(program), self.context)

    def _point_of(self, fixed: Program) -> Solution:
        """A choice may leave no point. That verdict is not worth a second opinion, but a point is checked."""
        found = self.context.solve(fixed)
        is_doubtful = found.x is not None and self._residuals.violation(found.x, FEASIBILITY) is not None
        return self.solve(fixed) if is_doubtful else found

    def improve(self, first: np.ndarray, keep_integers: bool) -> None:
        """From values of the first variables."""
        program, last = self.program, math.inf
        x, held = np.append(first, np.zeros(program.width - len(first))), np.zeros(program.width, dtype=bool)
        held[: len(first)] = program.integer[: len(first)] & keep_integers
        for _ in range(_MOST_ROUNDS):
            x = np.where(held, np.clip(np.round(x), program.lower, program.upper), x)
            for own in program.roundings:
                x[own.columns[own.places]], held[own.columns[own.places]] = own.choose(x[own.columns]), True
            fixed = program.holding(held, x)
            found = self._point_of(fixed.with_bounds(fixed.lower, fixed.upper, program.integer & ~held))
            if found.x is None or found.objective >= last:
                return
            self.best = min(self.best, found, key=lambda solution: solution.objective)
            x, last, held = found.x.copy(), found.objective - _LEAST_GAIN * abs(found.objective), program.integer


def _by_cvar(task: Task, x: np.ndarray | None) -> Task | None:
    """With the safe bound of CVaR for each part that lets scenarios fail, and with the integers of x, if given."""
    if x is not None and task.program.integer.any():
        task = Task(task.program.holding(task.program.integer, np.round(x[: task.program.width])), task.parts)
    old, new = [part for part in task.parts if part.rule.adds_integers and part.counterpart().roundings], []
    for part in old:
        if (rule := first_rule(part.problem, lambda rule: rule.method == "cvar" and not rule.iterative)) is None:
            return None
        new.append(part.under(rule))
    return task.replacing(old, new) if old else None
