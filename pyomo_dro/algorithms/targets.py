"""Telling a target that is out of reach from a model that is infeasible anyway."""

from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.counterparts import select
from pyomo_dro.engines import Solution, Status
from pyomo_dro.errors import DROError
from pyomo_dro.measures import Expectation
from pyomo_dro.measures.enveloping import EnvelopingMeasure


def _has_heavy_tails(part: Part) -> bool:
    return part.problem.measure.envelope is not None and isinstance(part.problem.ambiguity, MOMENT_SETS)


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
    way_out = "Lower the target."
    if reachable and any(map(_has_heavy_tails, parts)):
        way_out = "On a moment set, an envelope that falls faster than 1 / theta^2 allows no randomness at all."
        way_out += " Take a slower one, or a bounded set, or else lower the target."
    message = f"The target of {names} is out of reach. No decision has a finite risk {why}. {way_out}"
    return Solution(Status.INFEASIBLE, message=message, engine=solution.engine)
