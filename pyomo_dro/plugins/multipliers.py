"""From the duals of the constraints that were written for an outside solver to the multipliers of the program."""

from collections.abc import Mapping

import numpy as np
from pyomo.core import Objective
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_ad

from pyomo_dro.conic import Program
from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.tolerances import SOLVER_ZERO
from pyomo_dro.translation.writer import Writer
from pyomo_dro.translation.written_rows import Dual, row_scaling


def multipliers(
    writer: Writer, conditioning: Conditioning, written: Mapping[ConstraintData, Dual], unit: float, x: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """The duals of each run, and the reduced costs. The program's objective is `unit` times the written one."""
    program, starts = conditioning.layout.program, conditioning.layout.starts
    flat = 0.0 - unit * (row_scaling(conditioning).T @ writer.rows.rates(written))
    duals = [flat[start:stop] for start, stop in zip(starts, starts[1:], strict=False)]
    if any(constraint not in written for constraint in writer.nonlinear):
        return duals, None
    # The reduced costs are the gradient of the Lagrangian. Not every interface reports them.
    try:
        costs, sizes = _written_gradient(writer, written) * unit if program.nonlinear else _gradient(program, duals, x)
    except (ArithmeticError, DifferentiationException, ValueError):  # a formula has no derivative there
        return duals, None
    # Duals come with few digits from a solver that writes them to a file.
    has_bound = np.isfinite(np.where(costs > 0, program.lower, program.upper))
    return duals, np.where(has_bound & (np.abs(costs) > SOLVER_ZERO * sizes), costs, 0.0)


def _gradient(program: Program, duals: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """The gradient of the Lagrangian, and below it the size of the terms in each entry."""
    costs = program.objective.gradient(np.ones(1), program.width).astype(float)
    if program.quadratic is not None:
        first, second, values = program.quadratic
        np.add.at(costs, np.append(first, second), np.append(values * x[second], values * x[first]))
    sizes = np.abs(costs)
    for run, own in zip(program.constraints, duals, strict=True):
        costs -= run.rows.gradient(own, program.width)
        sizes += run.rows.absolute().gradient(np.abs(own), program.width)
    return np.array([costs, sizes])


def _written_gradient(writer: Writer, written: Mapping[ConstraintData, Dual]) -> np.ndarray:
    """The same from the written model, which alone has the duals of the nonlinear rows."""
    columns = {id(variable): column for column, variable in enumerate(writer.variables)}
    terms = [(objective.expr, 1.0) for objective in writer.block.component_data_objects(Objective)]
    found = np.zeros((2, len(columns)))
    for expression, factor in terms + [(constraint.body, -dual) for constraint, dual in written.items() if dual]:
        for node, derivative in reverse_ad(expression).items():
            if id(node) in columns:
                found[:, columns[id(node)]] += factor * derivative, abs(factor * derivative)
    return found / writer.units
