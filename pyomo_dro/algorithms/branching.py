"""Deciding one switch by hand, where its big-M stands in an equality or a cone and no SOS constraint can replace it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.attempts import Solve
from pyomo_dro.algorithms.context import Context
from pyomo_dro.conic import Program
from pyomo_dro.engines import Solution, Status


def on_both_sides(program: Program, column: int, context: Context, solve: Solve) -> Solution:
    """The better of the solutions with this integer variable at 0, and at 1 or more."""
    found = [solve(_with_range(program, column, *ends), context) for ends in ((0, 0), (1, program.upper[column]))]
    feasible = [side for side in found if side.status is not Status.INFEASIBLE]
    if not feasible:
        return found[0]
    best = min(feasible, key=lambda side: side.objective)
    status = next((side.status for side in feasible if not side.status.solved), best.status)
    bound = min(side.bound for side in feasible) if status is not Status.UNBOUNDED else -math.inf
    return replace(best, status=status, bound=bound, duals=None, reduced_costs=None)


def _with_range(program: Program, column: int, low: float, high: float) -> Program:
    """A variable that is left one value leaves the rows, and its big-M with it."""
    lower, upper = program.lower, program.upper
    lower[column], upper[column] = low, high
    held = (np.arange(program.width) == column) & (low == high)
    return program.holding(held, lower).with_bounds(lower, upper, program.integer & ~held)
