"""A task whose relaxation is unbounded, solved in ever larger boxes. The relaxation's ray may not be the task's."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Task
from pyomo_dro.algorithms.verdicts import BOXES, has_ray, keeps_falling
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import PEM


def within_boxes(task: Task, context: Context) -> Solution:
    """Unbounded, if the optimum keeps falling. One well inside its box is global if the task is convex."""
    program, values = task.program, []
    risks = [part.risk_column for part in task.risks]
    decisions = ~np.isin(np.arange(program.width), risks)
    uncertain = np.isin(np.arange(program.width), np.concatenate([part.columns for part in task.parts]))
    open_ended = decisions & np.isinf(program.upper - program.lower)
    found = Solution(Status.FAILED)
    for box in BOXES if open_ended.any() else ():
        reach = np.where(decisions, box * task.sizes, np.inf)
        found = run(Task(program.within(reach), task.parts), context.step())
        if found.x is None and found.status is Status.INFEASIBLE:
            continue
        if found.x is not None and has_ray(program.holding(uncertain, found.x[: program.width]), context):
            return Solution(Status.UNBOUNDED, engine=found.engine)
        if found.x is None or not found.status.solved:
            return _unproven(found, found.status)
        if (np.abs(found.x[: program.width]) < reach / 2)[open_ended].all():
            convex = program.is_convex and all(_is_convex(part.problem.measure) for part in task.parts)
            return found if convex else _unproven(found, Status.LOCALLY_OPTIMAL)
        values.append(found.objective)
    if keeps_falling(program, values):
        return Solution(Status.UNBOUNDED, engine=found.engine)
    message = "A relaxation is unbounded, and no box was found to hold the optimum. Give the variables bounds."
    return replace(_unproven(found, Status.FAILED), message=message)


def _unproven(found: Solution, status: Status) -> Solution:
    """The bound and the multipliers are those of the box."""
    return replace(found, status=status, bound=-math.inf, duals=None, reduced_costs=None)


def _is_convex(measure: object) -> bool:
    return not isinstance(measure, PEM) and getattr(measure, "is_convex", True)
