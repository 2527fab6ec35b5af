"""Shadow prices of chance constraints and robust ones, as the duals of ordinary rows.

A constraint gets a variable that is added to its row, and an equality holds that at 0. The equality's dual is the rate
at which the optimum changes with the row, whichever rule or algorithm serves the constraint.
"""

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.problems import Batch, ChanceBatch, ChanceProblem, Problem, RobustProblem


def shifted(problem: Problem) -> Problem:
    """The problem with its shifts as new last decisions: one, or one for each member of a batch."""
    assert isinstance(problem, ChanceProblem | ChanceBatch | RobustProblem)
    return problem.with_shifts() if isinstance(problem, Batch) else problem.with_shift()


def with_shifts(program: Program, counts: list[int]) -> tuple[Program, list[np.ndarray], int]:
    """The program with this many shifts for each problem, their columns, and the key of their equalities."""
    twin = program.copy()
    shifts = twin.variables(sum(counts), "shift")
    return twin, np.split(shifts.columns, np.cumsum(counts)[:-1]), twin.zero(shifts, "shift")
