import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.conic.recession import recession_program
from pyomo_dro.engines import choose_engine

ROWS = {
    "a steep norm": (lambda program, x, t: program.second_order(t, 2 * x), False),
    "a flat norm": (lambda program, x, t: program.second_order(t, x / 2), True),
    "a flat square": (lambda program, x, t: program.rotated(t, 1.0, 1e-9 * x), False),
    "a flat power": (lambda program, x, t: program.power(t, 1.0, 1e-9 * x, 0.9), False),
    "a rising exponential": (lambda program, x, t: program.exponential(1e-9 * x, 1.0, t), False),
    "a falling exponential": (lambda program, x, t: program.exponential(-x, 1.0, t), True),
}


@pytest.mark.parametrize("name", ROWS)
def test_whether_a_convex_function_of_x_falls_behind_x(name):
    (add, has_ray), program = ROWS[name], Program()
    x, t = program.variables(1, lower=0), program.variables(1)
    add(program, x, t)
    program.objective = t - x
    rays = recession_program(program)
    assert choose_engine(rays).solve(rays).objective == pytest.approx(-1 * has_ray, abs=1e-6)


def test_a_quadratic_objective_allows_only_its_flat_directions():
    program = Program()
    x = program.variables(2)
    program.quadratic = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), 1e-12 * np.array([1.0, -1, -1, 1])
    for objective, expected in ((x[0] - x[1], 0), (x[0] + x[1], -1)):
        program.objective = objective
        rays = recession_program(program)
        assert choose_engine(rays).solve(rays).objective == pytest.approx(expected)
