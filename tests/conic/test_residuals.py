import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.conic.program import SOS
from pyomo_dro.conic.residuals import Receipt, Residuals


def linked(unit):
    """Supply meets a demand of `unit`, and what is made needs a switch."""
    program = Program()
    make, buy = program.variables(1, lower=0), program.variables(1, lower=0)
    switch = program.variables(1, lower=0, upper=1, integer=True)
    program.nonnegative(make + buy - unit)
    program.nonnegative(1e9 * unit * switch - make)
    return Residuals(program)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e9])
@pytest.mark.parametrize(
    ("make", "buy", "switch", "broken"),
    [(1, 0, 1, None), (1e-9, 1, 0, None), (1e-4, 1, 0, 1), (0, 1 - 1e-7, 0, None), (0, 1 - 1e-4, 0, 0)],
)
def test_noise_passes_and_a_leak_does_not_in_any_unit(unit, make, buy, switch, broken):
    violation = linked(unit).violation(np.array([make * unit, buy * unit, switch]))
    assert (violation and violation.key) == broken


@pytest.mark.parametrize("x", [[1, 0, 1e-9], [1, -0.01, 1], [np.nan, 1, 1]])
def test_integrality_bounds_and_finiteness(x):
    assert linked(0.5).violation(np.array(x, dtype=float)) is not None


def test_one_unit_too_many_in_a_billion():
    program = Program()
    program.zero(program.variables(2, integer=True).sum() - 1e9)
    assert Residuals(program).violation(np.array([4e8, 6e8])) is None
    assert Residuals(program).violation(np.array([4e8, 6e8 + 1])) is not None


def test_a_square_below_a_huge_variable():
    program = Program()
    x, t = program.variables(1), program.variables(1)
    program.rotated(t, 1.0, x)
    assert Residuals(program).violation(np.array([1e6, 1e12])) is None
    assert Residuals(program).violation(np.array([1.01e6, 1e12])) is not None


@pytest.mark.parametrize(("x", "holds"), [([0, 1, 1], True), ([1, 0, 1], False), ([1e-12, 1, 1], True)])
def test_sos(x, holds):
    program = Program()
    program.zero(program.variables(3).sum() - 2)
    program.sos_constraints.append(SOS(2, np.arange(3)))
    assert (Residuals(program).violation(np.array(x, dtype=float)) is None) == holds


def test_a_receipt_covers_only_the_same_rows_at_the_same_point():
    part, x = Program(), np.array([1.0, 2.0, 3.0])
    part.nonnegative(part.variables(2))
    whole, other = part.copy(), part.copy()
    whole.zero(whole.variables(1) - 3)
    other.nonnegative(-1.0)
    receipt = Receipt(whole, x)
    assert receipt.covers(part, x) and not receipt.covers(part, -x) and not receipt.covers(other, x)
    assert not receipt.covers(part.with_bounds(np.full(2, 5.0), np.full(2, 6.0)), x)


@pytest.mark.parametrize("minor", [1e-4, 1e-7, 4e-11])
def test_minor_coefficients_buy_no_tolerance_in_other_rows(minor):
    program = Program()
    x, first, second = (program.variables(1) for _ in range(3))
    program.nonnegative(1 - x + minor * (first + second))
    program.zero(first + second - x)
    assert Residuals(program).violation(np.array([1, 0.5, 0.5])) is None
    assert Residuals(program).violation(np.array([1, 0.5, 0.5001])) is not None
