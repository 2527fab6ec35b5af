"""Each reduction's way back, on programs whose optima are known in closed form."""

import math

import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import SOS, NonlinearRow
from pyomo_dro.engines import linear_engine
from pyomo_dro.reductions.base import reduce
from pyomo_dro.reductions.presolve import FixedCurves, HugeBounds, SOSAsBinaries


def through(program, *reductions):
    reduced = reduce(program, reductions)
    assert reduced.program is not program
    return reduced.invert(linear_engine().solve(reduced.program))


def test_a_fixed_variable_is_priced_with_the_slope_of_its_curve():
    """The least 3 y with y >= sin(x) + 2 x, for x held at 1."""
    program = Program()
    x, y = program.variables(1, lower=1, upper=1), program.variables(1, upper=1e12)
    program.nonnegative(x + y)
    curve = Formula(0.0, {0: -2.0, 1: 1.0}).add(Formula.call("sin", Formula(0.0, {0: 1.0})), -1)
    program.nonlinear.append(NonlinearRow(curve, 0, math.inf, "curve"))
    program.objective = 3 * y
    found = through(program, FixedCurves(), HugeBounds())
    assert found.objective == pytest.approx(3 * (math.sin(1) + 2))
    assert found.reduced_costs == pytest.approx([3 * (math.cos(1) + 2), 0]) and found.duals == [0]
    assert len(program.nonlinear) == 1 and program.upper[1] == 1e12


@pytest.mark.parametrize(("limit", "kept"), [(5.0, True), (1e13, False)])
def test_a_point_beyond_a_huge_bound_is_only_a_bound(limit, kept):
    program = Program()
    x = program.variables(1, upper=1e12)
    program.nonnegative(limit - x)
    program.objective = -x
    found = through(program, HugeBounds())
    assert found.bound == pytest.approx(-limit) and (found.x is not None) == (found.duals is not None) == kept


def test_the_binaries_of_an_sos_constraint_do_not_come_back():
    program = Program()
    program.objective = -np.array([1.0, 3.0, 2.0]) @ program.variables(3, lower=0, upper=2)
    program.sos_constraints.append(SOS(1, np.arange(3)))
    found = through(program, SOSAsBinaries())
    assert found.x == pytest.approx([0, 2, 0]) and found.duals is None
