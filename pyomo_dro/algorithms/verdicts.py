"""Evidence for and against an engine's word that a program is infeasible or unbounded."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.findings import Findings, Solve
from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import ENGINES, Engine, Settings, Solution, Status, choose_engine

_CLEARLY_FEASIBLE = 1e-8  # a point must be better than the tolerance within which the first engine found none
BOXES = (1e2, 1e4, 1e6)  # times the size of the data


def other_engine(program: Program, name: str) -> Engine | None:
    """One of ours that takes the program and does not have this name, or else None for the usual choice."""
    if program.nonlinear:
        return ENGINES["scip"]
    if not program.cones <= LINEAR_CONES or program.quadratic is not None:
        return None
    others = ("highs", "clarabel" if program.is_convex else "scip")
    return next((ENGINES[own] for own in others if own != name and ENGINES[own].obstacle(program) is None), None)


def solve_relaxation(program: Program, context: Context, engine: Engine | None = None) -> Solution:
    relaxed = program.relaxation()
    return (engine or choose_engine(relaxed)).solve(relaxed, Settings(budget=context.settings.budget))


def seek_feasible_point(findings: Findings, verdict: Solution, context: Context) -> None:
    """Try to refute "infeasible": without the objective, in other units, and by another engine where there is one."""
    program = findings.program.without_objective()
    outline = program.relaxation()
    if program.is_convex:  # the linear rows alone tell roughly where the variables lie
        outline.constraints = [block for block in outline.constraints if block.cone in LINEAR_CONES]
    rough = solve_relaxation(outline, context, other_engine(outline, verdict.engine))
    if rough.status is Status.INFEASIBLE:
        return
    if rough.x is not None:
        program = program.with_sizes(Residuals(outline).sizes(rough.x))
    engine = None if program.is_convex else other_engine(program, verdict.engine)
    found = findings.solve(program, context.aside(engine, cautious=True, precise=program.is_convex))
    findings.offer(Solution(Status.FAILED, found.x, engine=found.engine), _CLEARLY_FEASIBLE)


def has_ray(program: Program, context: Context) -> bool:
    """Whether the objective falls without end on the convex relaxation, by a checked ray that no optimum belies."""
    if program.objective.range(program.lower, program.upper)[0][0] > -math.inf:
        return False
    first = solve_relaxation(program, context, ENGINES["clarabel"])
    if first.status not in (Status.UNBOUNDED, Status.FAILED):
        return False
    inside = solve_relaxation(program.without_objective(), context)
    if inside.x is None:
        return False
    second = solve_relaxation(program.with_sizes(Residuals(program.relaxation()).sizes(inside.x)), context)
    return Status.UNBOUNDED in (first.status, second.status) and second.status is not Status.OPTIMAL


def falls_without_end(program: Program, context: Context, solve: Solve) -> bool:
    """For a program without rays to go by: whether the optimum keeps falling from one huge box to the next."""
    units, residuals, values = StandardForm(program).units, Residuals(program), []
    for box in (*BOXES, 1e2 * BOXES[-1], 1e4 * BOXES[-1]):  # the first ones may hold no feasible point
        found = solve(program.within(box * units), context.inner(gap=1e-3))
        if found.x is not None and residuals.violation(found.x) is None:
            values.append(found.objective)
        if len(values) == len(BOXES) or (values and found.x is None):
            break
    return keeps_falling(program, values)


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
