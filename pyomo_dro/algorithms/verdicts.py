"""Evidence for and against an engine's word that a program is infeasible or unbounded."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.attempts import Attempts
from pyomo_dro.algorithms.context import Context
from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.recession import recession_program
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import (
    Engine,
    Settings,
    Solution,
    Status,
    choose_engine,
    other_engine,
)

_CLEARLY_FEASIBLE = 1e-8  # a point must be better than the tolerance within which the first engine found none
_RAY_NOISE = (0, 1e-6, 1e-3)  # shares of a ray's largest entry below which the others are tried as 0
BOXES = (1e2, 1e4, 1e6)  # times the size of the data
_FAR_BOXES = 10.0 ** np.arange(2, 19, 2)


def solve_relaxation(program: Program, context: Context, engine: Engine | None = None) -> Solution:
    relaxed = program.relaxation()
    return (engine or choose_engine(relaxed)).solve(relaxed, Settings(deadline=context.settings.deadline))


def seek_feasible_point(attempts: Attempts, verdict: Solution, context: Context) -> bool:
    """Try to refute "infeasible": without the objective, in other units, and by another engine where there is one.

    Returns whether this second opinion is "infeasible" too.
    """
    program = attempts.program.without_objective()
    outline = program.relaxation()
    if program.is_convex:  # the linear rows alone tell roughly where the variables lie
        outline.constraints = [block for block in outline.constraints if block.cone in LINEAR_CONES]
    rough = solve_relaxation(outline, context, other_engine(outline, verdict.engine))
    if rough.status is Status.INFEASIBLE:
        return True
    if rough.x is not None:
        program = program.with_sizes(Residuals(outline).sizes(rough.x))
    engine = None if program.is_convex else other_engine(program, verdict.engine)
    found = attempts.solve(program, context.auxiliary(engine, cautious=True, precise=program.is_convex))
    point = Solution(Status.FAILED, found.x, engine=found.engine)
    if point.x is not None and not attempts.offer(point, _CLEARLY_FEASIBLE) and found.status.solved:
        attempts.offer_despite_counterparts(point, _CLEARLY_FEASIBLE)
    return found.status is Status.INFEASIBLE


def has_ray(program: Program, context: Context) -> bool:
    """Whether the objective falls along a ray from every feasible point. The ray is checked as a point is."""
    if program.objective.range(program.lower, program.upper)[0][0] > -math.inf:
        return False
    rays = recession_program(program)
    found = solve_relaxation(rays, context)
    if found.x is None:
        return False
    scaled = np.abs(found.x / StandardForm(rays).units)  # most entries of a ray are 0, and come back as noise
    cleaned = (np.where(scaled > noise * scaled.max(), found.x, 0) for noise in _RAY_NOISE)
    return any(rays.value(x) < -0.5 and Residuals(rays).violation(x) is None for x in cleaned)


def falls_without_end(attempts: Attempts) -> bool:
    """For a program without a ray: whether its optimum keeps falling in ever larger boxes, as far as solvers reach.

    Where it stops falling, the attempts get that point. In a convex program it is optimal.
    """
    program, context, values = attempts.program, attempts.context, list[float]()
    units = sizes = StandardForm(program).units
    before = None
    for box in _FAR_BOXES:
        found = attempts.solve(program.within(box * units).with_sizes(sizes), context.inner())
        if not found.status.solved or not attempts.offer(replace(found, duals=None, reduced_costs=None)):
            if values or context.settings.deadline.exhausted:
                break
            sizes = box * units  # the first boxes may hold no feasible point
            continue
        if before is not None and context.nearly_closed(found.objective, before):
            if program.is_convex:
                attempts.add(found)  # this box holds an optimum well inside, so its own bounds have no price
            return False
        values.append(before := found.objective)
        assert found.x is not None
        sizes = np.fmax(
            units, np.where(np.abs(found.x[: program.width]) > 10 * units, 30 * np.abs(found.x[: program.width]), 0)
        )
    return not context.settings.deadline.exhausted and keeps_falling(program, values[-len(BOXES) :])


def keeps_falling(program: Program, values: list[float]) -> bool:
    """Whether the optima in the `BOXES` fall as a logarithm does, or faster."""
    if len(values) < len(BOXES):
        return False
    first, second = -np.diff(values)
    return bool(second >= 0.9 * first > 1e-2 * abs(values[0] - program.objective.constant[0]))


def as_local_verdict(program: Program, verdict: Solution, context: Context) -> Solution:
    """A local solver that finds no feasible point has proved nothing, unless the convex rows alone admit none."""
    if solve_relaxation(program.without_objective(), context).status is Status.INFEASIBLE:
        return verdict
    return replace(verdict, status=Status.FAILED, message="The local search found no feasible point.")
