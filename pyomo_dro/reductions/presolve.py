"""Small rewrites that suit a program to its engine."""

from dataclasses import replace

import numpy as np

from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.ordered import with_binaries
from pyomo_dro.conic.program import NonlinearRow
from pyomo_dro.engines import Solution
from pyomo_dro.reductions.base import Reduced, Reduction, discrete_rewrite

_HUGE = 1e9  # a bound of this size usually stands for none
_DIFFERENCE_STEP = 1e-6  # relative: a central difference then has about ten correct digits


class FixedCurves(Reduction):
    description = "nonlinear terms in fixed variables become numbers"

    def applies(self, program: Program) -> bool:
        return bool(program.nonlinear and _fixed_rows(program))

    def apply(self, program: Program) -> Reduced:
        rows, fixed, twin = _fixed_rows(program), _fixed_values(program), program.copy()
        twin.nonlinear = [row for row in program.nonlinear if row not in rows]
        for row in rows:
            linear = row.formula.affine()
            body = linear + (row.formula.at(fixed) - linear.at(fixed)[0])
            twin.nonnegative(stack(side * (end - body) for side, end in _ends(row)))

        def invert(solution: Solution) -> Solution:
            if solution.duals is None:
                return solution
            first, rates = len(program.constraints), solution.reduced_costs
            if rates is not None:  # the linear rows have lost the slopes of the nonlinear terms
                rates = rates.copy()
                for row, duals in zip(rows, solution.duals[first:], strict=False):
                    if price := float(duals @ [side for side, _ in _ends(row)]):
                        for column in row.formula.curved_symbols():
                            rates[column] += price * _curved_slope(row, fixed, column)
                rates = rates if np.isfinite(rates).all() else None
            return replace(solution, duals=solution.duals[:first], reduced_costs=rates)

        return Reduced(twin, invert)


def _fixed_values(program: Program) -> np.ndarray:
    return np.where(program.lower == program.upper, program.lower, 0)


def _fixed_rows(program: Program) -> list[NonlinearRow]:
    is_fixed, x = program.lower == program.upper, _fixed_values(program)
    return [
        row
        for row in program.nonlinear
        if is_fixed[list(row.formula.curved_symbols())].all() and np.isfinite(row.formula.at(x))
    ]


def _ends(row: NonlinearRow) -> list[tuple[int, float]]:
    return [(side, end) for side, end in ((1, row.upper), (-1, row.lower)) if np.isfinite(end)]


def _curved_slope(row: NonlinearRow, x: np.ndarray, column: int) -> float:
    step = np.zeros(len(x))
    step[column] = _DIFFERENCE_STEP * (abs(x[column]) or 1.0)
    rise = row.formula.at(x + step) - row.formula.at(x - step)
    return float(rise / (2 * step[column]) - row.formula.linear.get(column, 0.0))


class HugeBounds(Reduction):
    """Huge bounds drown the data. The program without them is a relaxation, so its solution may break one."""

    description = "bounds of 1e9 or more are left out, unless the solution breaks one"

    def applies(self, program: Program) -> bool:
        return not (program.nonlinear or program.sos_constraints) and any(side.any() for side in _huge(program))

    def apply(self, program: Program) -> Reduced:
        below, above = _huge(program)
        lower, upper = np.where(below, -np.inf, program.lower), np.where(above, np.inf, program.upper)

        def invert(solution: Solution) -> Solution:
            """A point beyond a bound is dropped. Otherwise no such bound binds, and the multipliers stand."""
            x = solution.x
            if x is None or not ((x < program.lower) & below | (x > program.upper) & above).any():
                return solution
            return Solution(solution.status, bound=solution.bound, engine=solution.engine)

        return Reduced(program.with_bounds(lower, upper, program.integer), invert)


def _huge(program: Program) -> tuple[np.ndarray, np.ndarray]:
    continuous = ~program.integer
    below, above = (np.isfinite(end) & (end >= _HUGE) & continuous for end in (-program.lower, program.upper))
    return below, above


class SOSAsBinaries(Reduction):
    description = "SOS constraints become binary variables"

    def applies(self, program: Program) -> bool:
        return bool(program.sos_constraints)

    def apply(self, program: Program) -> Reduced:
        return discrete_rewrite(program, with_binaries(program))
