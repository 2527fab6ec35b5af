"""Every engine's multipliers against the conditions of optimality, in every cone that it takes."""

import numpy as np
import pytest

from pyomo_dro.conic import Cone, Program, stack
from pyomo_dro.engines import ENGINES, Status
from tests.engines.test_engines import every_engine


def program_in(cones, shift=0.0):
    """Two free variables, one at each bound and a fixed one. `shift` moves the constants of the rows."""
    program = Program()
    x = program.variables(5, lower=[-9, -9, 0.5, 0, 2], upper=[9, 9, 9, 0.25, 2])
    t = program.variables(3, lower=-20, upper=20)
    program.zero(1000 * (x.sum() - 4 + shift))
    program.nonnegative(stack([x[0] - x[1] - 1 - shift, x[0] + 50]))
    if Cone.SECOND_ORDER in cones:
        program.second_order(t[0] + shift, x[:3] - 2 * shift)
        program.exponential(x[0] + shift, x[2], t[1])
        program.power(t[2], x[2] + shift, x[0] + x[4], 0.6)
    program.objective = np.array([2.0, 1, 90, -5, 3]) @ x + t.sum()
    return program


@every_engine
@pytest.mark.parametrize("quadratic", [False, True])
def test_duals_and_reduced_costs(engine, quadratic):
    def build(shift=0.0):
        program = program_in(engine.cones, shift)
        program.quadratic = (np.arange(5), np.arange(5), np.ones(5)) if quadratic else None
        return program

    program, solution = build(), engine.solve(build())
    assert solution.status is Status.OPTIMAL
    rows, duals = stack(block.rows for block in program.constraints), np.concatenate(solution.duals)
    gradient = program.objective.gradient(np.ones(1), 8) + np.append(2 * quadratic * solution.x[:5], np.zeros(3))
    assert solution.reduced_costs == pytest.approx(gradient - rows.gradient(duals, 8), abs=1e-4)
    assert solution.reduced_costs[:2] == pytest.approx(0, abs=1e-4)
    assert solution.reduced_costs[2] > 0 > solution.reduced_costs[3]
    moved = stack(block.rows for block in build(1.0).constraints).constant - rows.constant
    above, below = (ENGINES["clarabel"].solve(build(shift)).objective for shift in (1e-3, -1e-3))
    assert -duals @ moved == pytest.approx((above - below) / 2e-3, rel=1e-3)
