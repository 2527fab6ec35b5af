"""Edits after the transformation either give the model that the same edit before it gives, or a warning."""

import pyomo.environ as pyo
import pytest

from tests.plugins.robustify.support import BOX, DEMAND, ROBUSTIFY, SPREAD, by_vertices, corners, solved, transport

ROUTES = pytest.mark.parametrize("solver", ["dro", "highs"])


def model():
    m = transport()
    m.extra, m.fee = pyo.Expression(expr=0), pyo.Expression(expr=0)
    m.floor = pyo.Constraint(expr=m.size["south"] >= m.extra + 2 * m.demand["york"])
    m.cost.expr += m.fee
    m.size["north"].setlb(2.5 * m.demand["york"])
    m.ship["south", "bath"].setub(m.demand["york"])
    return m


def robust():
    m = model()
    ROBUSTIFY.apply_to(m, m.demand, BOX, m.ship, "affine")
    return m


def optimum(m):
    return by_vertices(m, list(m.demand.values()), corners(DEMAND - SPREAD, DEMAND + SPREAD), list(m.ship.values()))


def restate(m):
    m.floor.set_value(m.size["south"] >= 5)
    m.floor.activate()


@ROUTES
@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        (lambda m: m.extra.set_value(m.demand["hull"] / 4), "'floor_robust' holds 'demand[hull]'"),
        (lambda m: m.fee.set_value(5 * m.ship["north", "york"]), "'cost_risk' holds 'ship[north,york]'"),
        (lambda m: m.size["north"].setlb(m.demand["york"]), "'size[north]' holds 'demand[york]'"),
        (lambda m: m.ship["south", "bath"].setub(2 * m.demand["york"]), "'ship[south,bath]' holds 'demand[york]'"),
        (restate, "'floor' has been changed"),
    ],
)
def test_a_second_call_takes_up_what_was_warned_of(edit, warning, solver, caplog):
    m, plain = robust(), model()
    edit(m)
    edit(plain)
    solved(m.clone(), solver)
    assert warning in caplog.text
    caplog.clear()
    ROBUSTIFY.apply_to(m, m.demand)
    assert solved(m, solver) == pytest.approx(expected := optimum(plain)) and not caplog.text
    assert expected != pytest.approx(optimum(model()))


def test_an_objective_that_is_made_certain(caplog):
    m, plain = robust(), model()
    for own in m, plain:
        own.cost.set_value(sum(own.size.values()))
        own.cost.activate()
    ROBUSTIFY.apply_to(m, m.demand)
    assert solved(m) == pytest.approx(optimum(plain)) and not caplog.text


@ROUTES
@pytest.mark.parametrize(
    ("edit", "warning", "mend"),
    [
        (lambda m: m.size["north"].setlb(0), "still holds beside", lambda m: m.size_lb_robust.deactivate()),
        (lambda m: m.del_component(m.floor), "'floor_robust' is still active", lambda m: m.floor_robust.deactivate()),
    ],
)
def test_a_stand_in_that_outlives_its_original(edit, warning, mend, solver, caplog):
    m, plain = robust(), model()
    edit(m)
    edit(plain)
    solved(m, solver)
    assert warning in caplog.text
    caplog.clear()
    edit(m := robust())
    mend(m)
    assert solved(m, solver) == pytest.approx(optimum(plain)) and not caplog.text


def test_a_new_domain_of_an_original(caplog):
    m = robust()
    m.ship.domain = pyo.Reals
    solved(m)
    assert "given another domain" in caplog.text and "Set the domain of 'ship_adaptive[north,york]'" in caplog.text


@pytest.mark.parametrize("is_used", [True, False])
def test_an_uncertain_bound_in_a_block_that_is_deactivated(is_used, caplog):
    m = transport()
    m.b = pyo.Block()
    m.b.x = pyo.Var(bounds=(m.demand["york"], 50))
    m.cost.expr += -m.b.x if is_used else 0
    ROBUSTIFY.apply_to(m, m.demand, BOX)
    m.b.deactivate()
    solved(m)
    assert ("'b.x_lb_robust', which lies in a deactivated block" in caplog.text) == is_used
