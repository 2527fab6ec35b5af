"""Integer variables in the millions, such as a fund in whole dollars.

They cannot be scaled, and in their own units they are beyond a solver's tolerances. But rounding them hardly changes
the objective, so a whole point near the relaxation's optimum is optimal within the gap.
"""

import numpy as np

from pyomo_dro.conic import Affine, ConeRows, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines import ENGINES, Budget, Settings

LARGE = 2.0**16  # the typical size from which an integer variable is first relaxed
SMOOTH = 1e3  # the same for a value in the relaxation of a curved program, where rounding costs only its square
_REACH = 1e-5  # how far rounding may move a variable, relative to the largest


def whole_point_near(program: Program, x: np.ndarray, large: np.ndarray, budget: Budget) -> np.ndarray | None:
    """A point close to x that meets the linear rows, with whole numbers for the `large` variables too."""
    integer, near = program.integer, Program()
    centre = np.where(integer, np.round(x), x)
    reach = np.where(large, np.ceil(_REACH * np.abs(x[large]).max()) + 2, np.where(integer, 0, np.inf))
    lower, upper = np.maximum(program.lower - centre, -reach), np.minimum(program.upper - centre, reach)
    steps = near.variables(program.width, "step", lower, upper, integer)
    for block in program.constraints:
        if block.cone in LINEAR_CONES:
            rows = block.rows
            near.add(ConeRows(block.cone, Affine(rows.rows, rows.columns, rows.values, rows.at(centre))))
    lengths = near.variables(program.width, "length", lower=0)
    near.nonnegative(stack([lengths - steps, lengths + steps]))
    near.objective, near.sizes = lengths.sum(), np.ones(near.width)
    found = ENGINES["highs"].solve(near, Settings(gap=0.5, budget=budget))
    return None if found.x is None else centre + found.x[: program.width]
