"""Telling a target that is out of reach from a model that is infeasible anyway."""

from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.counterparts import select
from pyomo_dro.engines import Solution, Status
from pyomo_dro.errors import DROError
from pyomo_dro.measures import Expectation
from pyomo_dro.measures.enveloping import EnvelopingMeasure


def diagnosed(task: Task, solution: Solution, context: Context) -> Solution:
    """Find the best worst-case mean payoff. At 0 exactly, a solver stalls where it should prove infeasibility."""
    parts = [part for part in task.parts if isinstance(part.problem.measure, EnvelopingMeasure)]
    if not parts or solution.status not in (Status.INFEASIBLE, Status.FAILED):
        return solution
    program, means = task.program.without_objective(), []
    unit = max(part.problem.unit for part in parts)
    program.objective = shortfall = program.variables(1, lower=-unit)
    try:
        for part in parts:
            problem = replace(part.problem, measure=Expectation(), method="auto", options={})
            means.append(Part(problem, select(problem), np.append(part.columns[:-1], shortfall.columns)))
        found = run(Task(program, task.replacing(parts, means).parts), context.inner())
    except DROError:
        return solution
    reachable = found.objective < -1e-7 * unit
    if not found.status.solved or (reachable and solution.status is Status.FAILED):
        return solution
    names = " and ".join(f"'{part.problem.name}'" for part in parts)
    why = "within its limit" if reachable else f"at all: the best worst-case mean payoff is {0 - found.objective:.4g}"
    message = f"The target of {names} is out of reach. No decision has a finite risk {why}. Lower the target."
    return Solution(Status.INFEASIBLE, message=message, engine=solution.engine)
