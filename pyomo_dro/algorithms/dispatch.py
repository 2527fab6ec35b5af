"""From a task to the loop or the engine that solves it."""

from dataclasses import replace

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.certification import certified
from pyomo_dro.algorithms.cone_cuts import with_cone_cuts
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.cut_tree import CutTree
from pyomo_dro.algorithms.cutting_planes import CuttingLoop
from pyomo_dro.algorithms.loop import Loop, Steps
from pyomo_dro.algorithms.oracles import Oracles
from pyomo_dro.algorithms.starts import find_start, wants_start, with_start
from pyomo_dro.algorithms.strategy import Search, presolve, strategy
from pyomo_dro.algorithms.task import Task
from pyomo_dro.conic import Program
from pyomo_dro.engines import (
    Solution,
    Status,
)
from pyomo_dro.reductions.base import reduce
from pyomo_dro.reductions.presolve import HugeBounds


def run(task: Task, context: Context) -> Solution:
    for part in task.parts:
        if isinstance(part.rule, Algorithm):
            found = part.rule.drive(task, [other for other in task.parts if other.rule is part.rule], context)
            context.settings.deadline.stopped_short |= found.status is Status.LOCALLY_OPTIMAL
            return found
    deadline = context.settings.deadline
    if (program := task.assembled(deadline)) is None:
        return Solution(deadline.exhausted or Status.TIME_LIMIT)
    start = find_start(task, program, context, run) if wants_start(program, context) else Solution(Status.FAILED)
    if start.x is not None:
        program.start, context = start.x, replace(context, settings=replace(context.settings, warm=True))
    program.roundings = []
    reduced = reduce(program, presolve(deadline))
    return with_start(reduced.invert(run_program(reduced.program, context)), start)


def run_program(program: Program, context: Context) -> Solution:
    if program.deferred:  # first, since each of those rows is handed out only once
        loop = Loop(context)
        return loop.run(_row_generation(program.copy(), loop))
    if HugeBounds().applies(program):
        relaxed = HugeBounds().apply(program)
        found = relaxed.invert(certified(relaxed.program, context, _run_once))
        usable = found.x is not None and (found.status.solved or context.settings.deadline.exhausted)
        if usable or found.status is Status.INFEASIBLE:
            return found
    return certified(program, context, _run_once)


def _run_once(program: Program, context: Context) -> Solution:
    chosen = strategy(program, context, presolved=True)
    reduced, engine = reduce(program, chosen.reductions), chosen.engine
    program = with_cone_cuts(reduced.program, chosen.cut_cones, context) if chosen.cut_cones else reduced.program
    if chosen.search is Search.DIRECT:
        solution = engine.solve(program, context.settings)
    else:
        oracles = Oracles(program, context)
        engine.require(oracles.base)
        if chosen.search is Search.TREE:
            solution = CutTree(oracles, engine).run()
        else:
            solution = CuttingLoop(oracles, engine, oracles.base.is_convex).run()
    if chosen.cut_cones:  # the multipliers in those cones' places belong to other rows
        solution = replace(solution, duals=None, reduced_costs=None)
    return replace(reduced.invert(solution), engine=engine.name)


def _row_generation(program: Program, loop: Loop) -> Steps:
    """Without some rows the program is a relaxation, so a solution that violates none of them is optimal."""
    while True:
        relaxed = program.copy()
        relaxed.deferred = []
        solution = run_program(relaxed, loop.context)
        if solution.status is Status.INFEASIBLE or not program.extend(solution.x):
            return solution
        loop.raise_bound(solution.bound)
        loop.engine = solution.engine
        yield f"{program.width} variables"
