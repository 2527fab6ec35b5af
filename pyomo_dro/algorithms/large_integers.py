"""Integer variables in the millions, such as a fund in whole dollars.

They cannot be scaled, and in their own units they are beyond a solver's tolerances. But rounding them hardly changes
the objective, so a whole point near the relaxation's optimum is optimal within the gap.
"""

import numpy as np

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines import (
    Deadline,
    Settings,
    linear_engine,
)
from pyomo_dro.tolerances import ROUNDING

LARGE = 2.0**16  # the typical size from which an integer variable is first relaxed
SMOOTH = 1e3  # the same for a value in the relaxation of a curved program, where rounding costs only its square
_REACH = 1e-5  # how far rounding may move a variable, relative to the largest
_LONGEST_STEP = 3e3  # between whole points that meet the rows


def most_loss(program: Program, x: np.ndarray) -> float:
    """How much worse than a relaxation's optimum x a whole point can plausibly be, if all its integers are large."""
    terms = np.abs(program.objective.values) @ np.abs(x[program.objective.columns])
    return float(terms * max(_LONGEST_STEP / np.abs(x[: program.width][program.integer]).max(initial=1), _REACH))


def whole_point_near(program: Program, x: np.ndarray, large: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """A point close to x that meets the linear rows, with whole numbers for the `large` variables too."""
    integer, near = program.integer, Program()
    centre = np.where(integer, np.round(x), x)
    reach = np.where(large, np.ceil(_REACH * np.abs(x[large]).max()) + 2, np.where(integer, 0, np.inf))
    lower, upper = np.maximum(program.lower - centre, -reach), np.minimum(program.upper - centre, reach)
    steps = near.variables(program.width, "step", lower, upper, integer)
    for block in program.constraints:
        if block.cone in LINEAR_CONES:
            # At these sizes, the rounding of a row's terms is more than a solver's tolerance on whole numbers.
            rows, rounding = block.rows, ROUNDING * block.rows.absolute().at(np.abs(centre))
            moved = Affine(rows.rows, rows.columns, rows.values, rows.at(centre))
            near.nonnegative(stack([moved + rounding, *[rounding - moved] * (block.cone is Cone.ZERO)]))
    lengths = near.variables(program.width, "length", lower=0)
    near.nonnegative(stack([lengths - steps, lengths + steps]))
    near.objective, near.sizes = lengths.sum(), np.ones(near.width)
    found = linear_engine().solve(near, Settings(gap=0.5, deadline=deadline))
    return None if found.x is None else centre + found.x[: program.width]
