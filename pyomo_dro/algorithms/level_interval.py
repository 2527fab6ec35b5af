"""Where the least value k of a risk lies, when that risk is the whole objective."""

import math

import numpy as np

from pyomo_dro.algorithms.loop import Loop
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.engines import Solution, Status

_SMALL_RISK = 1e-3  # of the payoffs' spread: below it, the gap is no longer relative to the risk


class LevelInterval:
    """The best decision has the value `upper`, and steps up to `lower` have found none.

    That guides the search. The loop gets only what a step has proven.
    `scale` is how much the payoffs vary, at the best decision once there is one.
    """

    def __init__(self, task: Task, part: RiskPart, loop: Loop) -> None:
        self.program, self.part, self.loop = task.program, part, loop
        self.lower, self.scale = 0.0, task.typical_spread(part)
        self.is_local = False  # some step was solved to a local optimum only
        self._weight = self.program.objective.gradient(np.ones(1), self.program.width)[part.risk_column]
        self._misses: list[tuple[float, float]] = []
        loop.lower = loop.offset = float(self.program.objective.constant[0])

    @property
    def upper(self) -> float:
        x = self.loop.best.x
        return math.inf if x is None else float(x[self.part.risk_column])

    @property
    def is_narrow(self) -> bool:
        """Whether it is within the gap, proven or not."""
        return self.loop.is_closed(bound=self._objective(self.lower))

    def offer(self, found: Solution, value: float) -> None:
        """Take a step's decision, whose risk is `value`."""
        assert found.x is not None
        loop, x = self.loop, found.x[: self.program.width].copy()
        x[self.part.risk_column] = value
        self.is_local |= found.status is Status.LOCALLY_OPTIMAL
        if loop.offer(Solution(Status.FAILED, x, self._objective(value))) or loop.best.x is None:
            self.scale = self.part.problem.spread(found.x[self.part.columns]) or self.scale
            loop.spread = self._weight * _SMALL_RISK * self.scale
            if loop.context.crossed((loop.lower - loop.offset) / self._weight, value):
                loop.lower = loop.offset
            if loop.context.crossed(self.lower, value):
                self.lower = 0.0

    def miss(self, k: float, found: Solution, resolution: float) -> None:
        """Take a step that found no decision for k. Only the sign of its bound matters, not its status or its gap."""
        if proven := found.bound > -resolution:
            self.loop.raise_bound(self._objective(k))
        if proven or found.status.solved:
            self.lower, self._misses = k, [*self._misses[-1:], (k, found.objective)]

    def forget_misses(self) -> None:
        self._misses = []

    def extrapolated(self) -> float:
        """Where the steps' optimum reaches 0, on the line through the last two misses, or 0 if they do not tell."""
        if len(self._misses) < 2 or not math.inf > self._misses[0][1] > self._misses[1][1] > 0:
            return 0.0
        (first, before), (last, amount) = self._misses
        return last + amount * (last - first) / (before - amount)

    def _objective(self, k: float) -> float:
        return float(self.loop.offset + self._weight * k)
