"""From the duals of the constraints that were written for an outside solver to the multipliers of the program."""

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.tolerances import SOLVER_ZERO
from pyomo_dro.translation.written_rows import row_scaling


def multipliers(
    conditioning: Conditioning, rates: np.ndarray, x: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """The duals of each run and the reduced costs, given the objective's derivative by each scaled row."""
    program, starts = conditioning.layout.program, conditioning.layout.starts
    flat = 0.0 - row_scaling(conditioning).T @ rates
    duals = [flat[start:stop] for start, stop in zip(starts, starts[1:], strict=False)]
    return duals, None if program.nonlinear else _reduced_costs(program, duals, x)


def _reduced_costs(program: Program, duals: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """The gradient of the Lagrangian. Not every interface reports it, and some leave out unused variables."""
    costs = program.objective.gradient(np.ones(1), program.width).astype(float)
    if program.quadratic is not None:
        first, second, values = program.quadratic
        np.add.at(costs, np.append(first, second), np.append(values * x[second], values * x[first]))
    sizes = np.abs(costs)
    for run, own in zip(program.constraints, duals, strict=True):
        costs -= run.rows.gradient(own, program.width)
        sizes += run.rows.absolute().gradient(np.abs(own), program.width)
    # Duals come with few digits from a solver that writes them to a file.
    has_bound = np.isfinite(np.where(costs > 0, program.lower, program.upper))
    return np.where(has_bound & (np.abs(costs) > SOLVER_ZERO * sizes), costs, 0.0)
