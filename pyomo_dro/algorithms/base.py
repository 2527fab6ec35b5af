"""Rules that are methods for the whole model, and not rewrites of one part."""

import math
from typing import ClassVar

from pyomo_dro import tolerances
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.loop import Loop, Steps
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.counterparts import Rule
from pyomo_dro.engines import Solution


class Algorithm(Rule):
    """A rule that solves the whole model, several times over, with its own parts rewritten by other rules."""

    iterative = True
    leaves_gap: ClassVar[bool] = False
    """Whether it ends at an accuracy of its own, and not at `tol`."""
    default_gap: ClassVar[float] = tolerances.GAP
    most_iterations: ClassVar[float] = math.inf

    def steps(self, task: Task, parts: list[Part], loop: Loop) -> Steps:
        """Its iterations, which call `run` on variants of the task. `parts` are all those with this rule."""
        raise NotImplementedError

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        loop = Loop(context)
        return loop.run(self.steps(task, parts, loop), self.most_iterations)
