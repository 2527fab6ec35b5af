import numpy as np
import pytest

from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.standard_form import StandardForm


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_units_follow_the_data(unit):
    program = Program()
    x, level = program.variables(2, lower=0), program.variables(1)
    program.zero(x.sum() - 1)
    program.nonnegative(level - unit * np.array([[1, 2], [3, 1]]) @ x)
    units = StandardForm(program).units
    assert units[:2].tolist() == [1, 1]
    assert 0.1 < units[2] / unit < 10


@pytest.mark.parametrize(
    ("add", "inside", "outside"),
    [
        (lambda p, v: p.second_order(v[0], v[1:]), [5, 3, 4], [4.99, 3, 4]),
        (lambda p, v: p.rotated(v[0], v[1], v[2]), [1, 4, 2], [1, 4, 2.01]),
        (lambda p, v: p.exponential(v[0], v[1], v[2]), [2, 2, 2 * np.e], [2, 2, 5.4]),
        (lambda p, v: p.exponential(v[0], v[1], v[2]), [-1, 0, 0], [0.01, 0, 1]),
        (lambda p, v: p.power(v[0], v[1], v[2], 0.25), [16, 1, -2], [1, 16, 8.01]),
        (lambda p, v: p.semidefinite(stack([v[:2], v[1:]])), [1, 2, 4], [1, 2, 3.99]),
    ],
)
def test_residual_check(add, inside, outside):
    program = Program()
    add(program, program.variables(3))
    form = StandardForm(program, scaled=False)
    assert form.is_feasible(np.array(inside, dtype=float), 1e-7)
    assert not form.is_feasible(np.array(outside, dtype=float), 1e-7)
