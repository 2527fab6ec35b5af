"""The maximum of a piecewise-linear function of single entries over a convex set, by a mixed-integer program."""

import numpy as np

from pyomo_dro.ambiguity.lifting.corners import LINE, RAY, Corners
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.program import SOS
from pyomo_dro.engines import Deadline, Settings, Status, choose_engine
from pyomo_dro.tolerances import SEARCH_SECONDS, SOLVER_ZERO


def best_neighbours(corners: Corners, region: Program, slope: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The maximum of `slope @ w` and its point, where only neighbouring corners have weights, if one is found."""
    program, unit = region.copy(), np.abs(slope).max()
    for group in np.unique(corners.groups[(slope[: len(corners)] != 0) & (corners.kinds != LINE)]):
        _choose_a_piece(program, corners, np.flatnonzero(corners.groups == group))
    program.objective = -(slope / unit) @ Affine.variables(np.arange(len(slope)))
    settings = Settings(gap=SOLVER_ZERO, absolute_gap=SOLVER_ZERO, precise=True, deadline=Deadline(SEARCH_SECONDS))
    solution = choose_engine(program).solve(program, settings)
    if solution.status is not Status.OPTIMAL or solution.x is None:
        return None
    return -solution.objective * unit, solution.x[: len(slope)]


def _choose_a_piece(program: Program, corners: Corners, own: np.ndarray) -> None:
    """One binary variable for each piece. A vertex has weight only if a piece beside it is chosen."""
    if len(own) < 2:
        return
    rays, vertices = own[corners.kinds[own] == RAY], own[corners.kinds[own] != RAY]
    weights = Affine.variables(vertices)
    weights = stack([weights, 1 - weights.sum()])[np.argsort(np.append(corners.moves[vertices], 0))]
    upper = np.ones(len(weights) + 1)  # the first and the last piece are those of the rays
    upper[[0, -1]] = (corners.moves[rays] < 0).any(), (corners.moves[rays] > 0).any()
    chosen = program.variables(len(upper), "piece", 0, upper, integer=True)
    program.zero(chosen.sum() - 1)
    program.nonnegative(chosen[:-1] + chosen[1:] - weights)
    for ray in rays:
        # A ray has no length that could serve as a big-M.
        unused = program.variables(1, "unused", 0, 1)
        program.zero(unused + chosen[-1 if corners.moves[ray] > 0 else 0] - 1)
        program.sos_constraints.append(SOS(1, np.append(ray, unused.columns)))
