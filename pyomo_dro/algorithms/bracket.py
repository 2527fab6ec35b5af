"""What a search over the value k of a risk, which is the whole objective, has found so far."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.engines import Solution, Status


class Bracket:
    """The best decision has the value `upper`. Steps up to `lower` have found none, but only `proven` is a bound.

    `scale` is how much the payoffs vary, at the best decision once there is one.
    """

    def __init__(self, task: Task, part: Part, context: Context) -> None:
        self.program, self.part, self.context = task.program, part, context
        self.proven, self.lower, self.upper, self.best = 0.0, 0.0, math.inf, Solution(Status.FAILED)
        self.scale, self.is_local = task.typical_spread(part), False
        self._column = part.risk_column
        self._weight = self.program.objective.gradient(np.ones(1), self.program.width)[self._column]
        self._misses: list[tuple[float, float]] = []

    @property
    def is_closed(self) -> bool:
        return self._meets(self.lower)

    @property
    def is_proven(self) -> bool:
        return self._meets(self.proven)

    def offer(self, found: Solution, value: float) -> None:
        """Take a step's decision, whose risk is `value`."""
        assert found.x is not None
        self.is_local |= found.status is Status.LOCALLY_OPTIMAL
        if value < self.upper or self.best.x is None:
            self.scale = self.part.problem.spread(found.x[self.part.columns]) or self.scale
        if value < self.upper:
            x = found.x[: self.program.width].copy()
            x[self._column] = self.upper = value
            self.best = Solution(Status.FAILED, x, self._objective(value))
            refuted = (self.context.crossed(bound, value) for bound in (self.proven, self.lower))
            self.proven, self.lower = np.where(list(refuted), 0.0, [self.proven, self.lower]).tolist()

    def miss(self, k: float, found: Solution, resolution: float) -> None:
        """Take a step that found no decision for k. Only the sign of its bound matters, not its status or its gap."""
        if found.bound > -resolution:
            self.proven = k
        if self.proven == k or found.status.solved:
            self.lower, self._misses = k, [*self._misses[-1:], (k, found.objective)]

    def extrapolated(self) -> float:
        """Where the steps' optimum reaches 0, on the line through the last two misses, or 0 if they do not tell."""
        if len(self._misses) < 2 or not math.inf > self._misses[0][1] > self._misses[1][1] > 0:
            return 0.0
        (first, before), (last, amount) = self._misses
        return last + amount * (last - first) / (before - amount)

    def report(self, k: float) -> None:
        self._misses = self._misses if self.lower == k else []
        self.context.progress.report(self._bound(), self.best.objective, f"k = {k:.6g}")

    def result(self, otherwise: Status, last: Solution) -> Solution:
        status = Status.LOCALLY_OPTIMAL if self.is_closed and self.is_local else otherwise
        status = Status.OPTIMAL if self.is_proven else status
        return replace(self.best, status=status, bound=self._bound(), engine=last.engine)

    def _meets(self, bound: float) -> bool:
        return self.context.closed(self._weight * bound, self._weight * self.upper, self._weight * 1e-3 * self.scale)

    def _bound(self) -> float:
        return self._objective(min(self.proven, self.upper))

    def _objective(self, k: float) -> float:
        return float(self.program.objective.constant[0] + self._weight * k)
