"""The directions in which a program's points can go on for ever."""

from dataclasses import replace

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.cones import Cone, ConeRows
from pyomo_dro.conic.program import Program


def recession_program(program: Program) -> Program:
    """Its optimum is -1 if the objective falls along some ray, and else 0.

    The ray moves no variable of a lazy, nonlinear or SOS constraint.

    A cone that such directions can only touch, such as that of `x^2 <= t`, becomes linear rows. As a cone it would hold
    x at 0 only to the square root of a solver's tolerance, and a distant optimum would pass for a ray.
    """
    held = np.zeros(program.width, dtype=bool)
    for columns in [rows.columns for rows in program.lazy] + [members.columns for members in program.sos_constraints]:
        held[columns] = True
    held[[symbol for row in program.nonlinear for symbol in row.formula.symbols()]] = True
    lower, upper = (np.where(np.isfinite(end) | held, 0.0, end) for end in (program.lower, program.upper))
    rays, still = Program(), lower == upper
    rays.variables(program.width, "direction", lower, upper)

    def moving(rows: Affine) -> Affine:
        return (rows - rows.constant).holding(still, np.zeros(len(still)))

    for block in program.constraints:
        _add_directions(rays, replace(block, rows=moving(block.rows)))
    if program.quadratic is not None:
        rays.zero(moving(Affine(*program.quadratic, np.zeros(program.width))))
    rays.objective = moving(program.objective)
    rays.nonnegative(rays.objective + 1)
    return rays


def _add_directions(rays: Program, block: ConeRows) -> None:
    if block.size == 1 or block.cone is Cone.SEMIDEFINITE or not block.count:
        rays.add(block)
        return
    places = np.arange(len(block.rows)).reshape(-1, block.size)
    first, second = block.rows[places[:, 0]], block.rows[places[:, 1]]
    if block.cone is Cone.SECOND_ORDER:
        flat = _is_zero(first) | _is_zero(first - second) | _is_zero(first + second)
        rays.nonnegative(stack([(first - second)[flat], (first + second)[flat]]))
    elif block.cone is Cone.EXPONENTIAL:
        flat = _is_zero(second) | _is_zero(block.rows[places[:, 2]])
        rays.nonnegative(stack([-first[flat], block.rows[places[flat, 2]]]))
    else:
        flat = _is_zero(first) | _is_zero(second)
        rays.nonnegative(stack([first[flat], second[flat]]))
    rays.zero(second[flat] if block.cone is Cone.EXPONENTIAL else block.rows[places[flat, 2:]])
    rays.add(replace(block, rows=block.rows[places[~flat]]))


def _is_zero(rows: Affine) -> np.ndarray:
    return np.diff(rows.compressed()[0].indptr) == 0
