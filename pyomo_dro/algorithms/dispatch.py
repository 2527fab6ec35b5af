"""From a task to the loop or the engine that solves it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.certification import certified
from pyomo_dro.algorithms.cone_cuts import with_cone_cuts
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.cut_tree import CutTree
from pyomo_dro.algorithms.cutting_planes import CuttingLoop
from pyomo_dro.algorithms.oracles import Oracles
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.conic import Program
from pyomo_dro.conic.ordered import with_binaries
from pyomo_dro.counterparts import Rule
from pyomo_dro.engines import (
    Solution,
    Status,
    global_engine,
    linear_engine,
)
from pyomo_dro.reductions.strengthening import strengthened

_HUGE_BOUND = 1e9


class Algorithm(Rule):
    """A rule that solves the whole model, several times over, with its own parts rewritten by other rules."""

    iterative = True
    leaves_gap = False
    """Whether it ends at an accuracy of its own, and not at `tol`."""

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        """Solve the task. `parts` are all those with this rule. Call `run` on variants of the task."""
        raise NotImplementedError


def after_relaxation(relaxed: Solution, best: Solution) -> Solution:
    """What follows where a relaxation has no optimum. Its ray proves nothing, and the best point may belie the rest."""
    if relaxed.status is Status.UNBOUNDED:
        return replace(best, status=Status.FAILED, message="A relaxation is unbounded. Give the variables bounds.")
    if relaxed.status is Status.INFEASIBLE and best.x is not None:
        message = "A relaxation was called infeasible, though it has a solution."
        return replace(best, status=Status.FAILED, bound=-math.inf, message=message)
    bound = max(best.bound, relaxed.bound)
    return replace(best, status=relaxed.status, bound=bound, message=relaxed.message, engine=relaxed.engine)


def run(task: Task, context: Context) -> Solution:
    for part in task.parts:
        if isinstance(part.rule, Algorithm):
            found = part.rule.drive(task, [other for other in task.parts if other.rule is part.rule], context)
            context.settings.deadline.stopped_short |= found.status is Status.LOCALLY_OPTIMAL
            return found
    deadline = context.settings.deadline
    if (program := task.assembled(deadline)) is None:
        return Solution(deadline.exhausted or Status.TIME_LIMIT)
    program = program.without_fixed_curves() if program.nonlinear else program
    return run_program(strengthened(program, len(task.program.constraints), deadline), context)


def run_program(program: Program, context: Context) -> Solution:
    """Huge bounds usually stand for none, and drown the data. So they are left out unless they turn out to matter."""
    if program.deferred:  # first, since each of those rows is handed out only once
        return _run_deferring(program.copy(), context)
    lower, upper, integer = program.lower, program.upper, program.integer
    below, above = (np.isfinite(end) & (end >= _HUGE_BOUND) & ~integer for end in (-lower, upper))
    if (below | above).any() and not (program.nonlinear or program.sos_constraints):
        relaxed = program.with_bounds(np.where(below, -np.inf, lower), np.where(above, np.inf, upper), integer)
        found = certified(relaxed, context, _run_once)
        if found.x is not None and (found.status.solved or context.settings.deadline.exhausted):
            x = found.x[: program.width]
            if not ((x < lower) & below | (x > upper) & above).any():
                return found
        elif found.status is Status.INFEASIBLE:
            return found
    return certified(program, context, _run_once)


def _run_once(program: Program, context: Context) -> Solution:
    if program.sos_constraints and context.engine is linear_engine():
        program = with_binaries(program)
    program = with_cone_cuts(program, context)
    if program.lazy:
        return _run_lazily(program, context)
    engine = context.engine_for(program)
    return replace(engine.solve(program, context.settings), engine=engine.name)


def _run_lazily(program: Program, context: Context) -> Solution:
    """Cut in a loop around a warm master or, for integer and nonconvex programs, inside one SCIP tree."""
    oracles = Oracles(program, context)
    base = oracles.base
    convex, discrete = base.is_convex, base.integer.any() or base.sos_constraints
    engine = global_engine() if discrete and not context.engine else context.engine_for(base)
    engine.require(base)
    if convex or engine is not global_engine():
        solution = CuttingLoop(oracles, engine, convex).run()
    else:
        solution = CutTree(oracles).run()
    return replace(solution, engine=engine.name)


def _run_deferring(program: Program, context: Context) -> Solution:
    """Without some rows the program is a relaxation, so a solution that violates none of them is optimal."""
    while True:
        relaxed = program.copy()
        relaxed.deferred = []
        solution = run_program(relaxed, context)
        if solution.status is Status.INFEASIBLE or not program.extend(solution.x):
            return solution
        if (stop := context.settings.deadline.exhausted) is not None:
            return Solution(stop, bound=solution.bound, engine=solution.engine)
        context.progress.report(solution.bound, math.inf, f"{program.width} variables")
