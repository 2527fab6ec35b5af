"""The one loop of every iterative method. It owns the bounds, the best point, the gap, stopping and the history.

A method is a generator of iterations. In each it offers the loop points and bounds, and yields a note for the history.
The loop resumes it only while the gap is open and no limit is reached. It may also end by itself, by returning.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.engines import Solution, Status


@dataclass(frozen=True)
class End:
    """Why a loop ended. A `note` asks for one more record in the history."""

    status: Status
    message: str = ""
    note: str | None = None


Steps = Generator[str, None, End | Solution]
"""A method's iterations. It returns a `Solution` where it has an answer that replaces all that the loop knows."""


class Loop:
    """A minimisation: `best` is the best feasible point so far, and `lower` a proven bound.

    The gap is relative to the larger of `spread` and the best objective without its constant `offset`.
    """

    def __init__(self, context: Context, offset: float = 0.0) -> None:
        self.context, self.offset = context, offset
        self.lower, self.best, self.spread = -math.inf, Solution(Status.FAILED), 0.0
        self.engine = ""  # to name in the result, where that is not the best point's
        self.is_local = False  # the bound is a local solver's
        self._relaxation: Solution | None = None

    @property
    def upper(self) -> float:
        return self.best.objective

    def offer(self, found: Solution | None, spread: Callable[[np.ndarray], float] | None = None) -> bool:
        """Keep a feasible point, with the `spread` at it, if it is the best so far. Returns whether it is."""
        if found is None or found.x is None or not found.objective < self.upper:
            return False
        self.best, self.spread = found, self.spread if spread is None else spread(found.x)
        return True

    def raise_bound(self, bound: float, relaxation: Solution | None = None) -> None:
        """Take a proven bound. If a convex `relaxation` proves it, its multipliers are the model's once the gap closes.

        They bound the optimum from below for every right-hand side, which those of a feasible point need not do.
        """
        if bound >= self.lower:
            self.lower = bound
            self._relaxation = relaxation if relaxation is not None and relaxation.status.solved else None

    def is_closed(self, slack: float = 1.0, bound: float | None = None) -> bool:
        """Whether the best point is within `slack` times the gap of the proven bound, or of this one."""
        gap, upper = self.upper - (self.lower if bound is None else bound), self.upper - self.offset
        return self.best.x is not None and self.context.closed(upper - gap / slack, upper, self.spread)

    @property
    def is_refuted(self) -> bool:
        """Whether the best point shows the bound to be wrong."""
        return self.best.x is not None and self.context.crossed(self.lower, self.upper, self.spread)

    def record(self, note: str = "") -> None:
        self.context.progress.report(min(self.lower, self.upper), self.upper, note)

    def run(self, steps: Steps, limit: float = math.inf) -> Solution:
        return self.result(self.iterate(steps, limit))

    def iterate(self, steps: Steps, limit: float = math.inf) -> End | Solution:
        """Take steps until the gap closes, the deadline or the callback stops them, or `limit` of them are done."""
        done = 0
        while done < limit:
            try:
                note = next(steps)
            except StopIteration as stop:
                if isinstance(stop.value, End) and stop.value.note is not None:
                    self.record(stop.value.note)
                return stop.value
            self.record(note)
            if self.is_closed():
                return End(Status.LOCALLY_OPTIMAL if self.is_local else Status.OPTIMAL)
            if (status := self.context.settings.deadline.exhausted) is not None:
                return End(status)
            done += 1
        return End(Status.ITERATION_LIMIT)

    def without_optimum(self, relaxation: Solution) -> End:
        """The end where a relaxation has no optimum. Its ray need not be the model's."""
        if relaxation.status is Status.UNBOUNDED:
            return End(Status.FAILED, "A relaxation is unbounded. Give the variables bounds.")
        self.raise_bound(relaxation.bound)
        self.engine = relaxation.engine
        return End(relaxation.status, relaxation.message)

    def result(self, end: End | Solution) -> Solution:
        if isinstance(end, Solution):
            return end
        status, message, engine = end.status, end.message, self.engine or self.best.engine
        if status is Status.UNBOUNDED or (status is Status.INFEASIBLE and self.best.x is None):
            return Solution(status, message=message, engine=engine)
        # A bound that the best point clearly beats is left as it is, for the check to reject.
        bound = self.lower if self.is_refuted else min(self.lower, self.upper)
        if status is Status.INFEASIBLE:
            status, bound = Status.FAILED, -math.inf
            message = "A relaxation was called infeasible, though it has a solution."
        near = self.best.x is not None and self.context.nearly_closed(bound, self.upper, self.spread)
        prices = (self._relaxation if near or status is Status.OPTIMAL else None) or Solution(status)
        found = replace(self.best, status=status, bound=bound, message=message, engine=engine)
        return replace(found, duals=prices.duals, reduced_costs=prices.reduced_costs)
