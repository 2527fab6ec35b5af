"""The basis from the dual is optimal as it stands, whatever the bounds of the variables."""

import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.engines import Settings, Status, conic_engine, linear_engine


def regression(seed, unit=1.0, cap=0.1):
    """A fit with each kind of bound on its coefficients, and each kind of excess in its rows."""
    rng, program = np.random.default_rng(seed), Program()
    x = program.variables(6, lower=[-np.inf, 0.1, -np.inf, -cap, 0.3, -9], upper=[np.inf, np.inf, -0.2, cap, 0.3, 9])
    misses = (x.mapped(rng.normal(size=(180, 6)).round(1)) - rng.normal(size=180).round(1)) * unit
    over, under = program.variables(120, lower=0), program.variables(60, upper=0.5 * unit)
    spare, value = program.variables(60, lower=0), program.variables(1)
    program.nonnegative(over[:60] - misses[:60])
    program.nonnegative(misses[60:120] - under)
    program.zero(over[60:] - spare - misses[120:])
    program.zero(x.sum() - 1)
    program.nonnegative(value - over.sum() + 2 * under.sum() - 3 * spare.sum())
    program.objective = 2 * value + unit * x[0]
    return program


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1), (2, 1e-4), (3, 1e6)])
def test_no_step_is_left_to_take(seed, unit):
    found, expected = linear_engine().solve(regression(seed, unit)), conic_engine().solve(regression(seed))
    assert found.status is Status.OPTIMAL and found.iterations == 0
    assert found.objective / unit == pytest.approx(expected.objective, rel=1e-7)
    assert found.duals[3] / unit == pytest.approx(expected.duals[3], abs=1e-4)


def test_options_are_for_the_program_as_it_stands():
    assert linear_engine().solve(regression(0), Settings(options={"solver": "simplex"})).iterations > 0


def test_a_program_without_an_optimum_keeps_its_verdict():
    empty, endless = regression(0), regression(0)
    empty.nonnegative(-empty.variables(1, lower=1))
    endless.objective -= endless.variables(1, lower=0)
    assert [linear_engine().solve(own).status for own in (empty, endless)] == [Status.INFEASIBLE, Status.UNBOUNDED]
