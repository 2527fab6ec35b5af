"""A rule is as good in any units and at any distance from 0, though its terms are centred and scaled."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.recourse import CORNERS, HIGH, LOW, PRICE, inventory_optimum
from tests.support import Chance, optimum, solve

FRAMES = [(1, 1e3), (1, 1e7), (1e6, 0), (1e-4, 0), (1e4, -1e4)]


def inventory(unit, shift, known, measure, policy="affine"):
    """The demand is `z / unit - shift`."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=known)
    m.order = dro.AdaptiveVar(
        range(3), depends_on=lambda m, t: [m.z[s] for s in range(t)], bounds=(0, 12), policy=policy
    )
    stock = [sum(m.order[s] - (m.z[s] / unit - shift) for s in range(t + 1)) for t in range(3)]
    m.stock = dro.RobustConstraint(range(3), rule=lambda m, t: (0, stock[t], 9))
    m.obj = dro.RiskObjective(cost=sum(PRICE[t] * m.order[t] for t in range(3)), measure=measure)
    return m


def box(unit, shift):
    return dro.Box((LOW + shift) * unit, (HIGH + shift) * unit)


@pytest.mark.parametrize("solver", ["dro", "highs"])
@pytest.mark.parametrize("policy", ["affine", "piecewise"])
@pytest.mark.parametrize(("unit", "shift"), FRAMES)
def test_the_worst_case_and_the_rule(unit, shift, policy, solver, caplog):
    m, points = inventory(unit, shift, box(unit, shift), dro.WorstCase(), policy), (CORNERS + shift) * unit
    assert optimum(m, solver) == pytest.approx(inventory_optimum(), rel=1e-6)
    orders = np.column_stack(list(m.order.at(points).values()))
    stock = np.cumsum(orders - CORNERS, axis=1)
    assert stock.min() > -1e-6 and stock.max() < 9 + 1e-6 and not caplog.text
    assert (orders @ PRICE).max() == pytest.approx(inventory_optimum(), rel=1e-6)
    if policy == "affine":
        np.testing.assert_allclose(m.order[2].intercept + points @ m.order[2].slopes, orders[:, 2], atol=1e-6)


@pytest.mark.parametrize(("unit", "shift"), FRAMES)
def test_an_expectation_and_the_nominal_objective(unit, shift):
    expected = inventory_optimum(mean=(LOW + HIGH) / 2)
    m = inventory(unit, shift, dro.Scenarios((CORNERS + shift) * unit), dro.Expectation())
    assert optimum(m) == pytest.approx(expected, rel=1e-6)
    m = inventory(unit, shift, box(unit, shift), dro.WorstCase())
    pyo.TransformationFactory("dro.nominal").apply_to(m, targets=[m.obj])
    assert solve(m).problem.upper_bound == pytest.approx(expected, rel=1e-6)


def test_a_new_set_in_other_units_gets_other_terms():
    m, solver = inventory(1, 0, box(1, 0), dro.WorstCase()), pyo.SolverFactory("dro")
    m.stock.deactivate()
    m.order[2].bounds = None, None
    m.follow = dro.RobustConstraint(expr=m.order[2] == 2 * m.z[0] + 1)
    for unit, shift in [(1, 0), (1e6, 1e3), (1e-3, 0)]:
        m.z.ambiguity = box(unit, shift)
        pyo.assert_optimal_termination(solver.solve(m))
        assert m.order[2].slopes == pytest.approx([2, 0, 0], abs=1e-6)
        assert m.order[2].at(m.z.ambiguity.mean) == pytest.approx(2 * m.z.ambiguity.mean[0] + 1)


@pytest.mark.parametrize(("unit", "shift"), FRAMES)
def test_participation_factors_on_a_moment_set(unit, shift):
    """Cantelli's inequality asks for three deviations of room. Coal takes a share s of the swings, and gas the rest."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.MomentSet((100 + shift) * unit, 64 * unit**2))
    m.coal, m.gas = dro.AdaptiveVar(depends_on=m.z), dro.AdaptiveVar(depends_on=m.z)
    m.balance = dro.RobustConstraint(expr=m.coal + m.gas == m.z / unit - shift)
    m.limits = Chance(range(2), rule=lambda m, k: m.gas >= 0 if k else m.coal <= 80, alpha=0.1)
    m.obj = dro.RiskObjective(cost=2 * m.coal + 5 * m.gas, measure=dro.Expectation())
    coal = min(80 - 24 / 12, 100 - 24 * 11 / 12)  # the two limits meet at s = 1/12
    assert optimum(m) == pytest.approx(2 * coal + 5 * (100 - coal), rel=1e-5)


@pytest.mark.parametrize(("unit", "shift"), FRAMES)
def test_big_ms_for_a_rule(unit, shift):
    """The rule must reach 3 d - 2 at three of d = 0, 1, 2, 3, and may not be negative."""
    m, points = pyo.ConcreteModel(), np.arange(4.0)
    m.z = dro.RandomParam(ambiguity=dro.Scenarios((points[:, None] + shift) * unit))
    m.y = dro.AdaptiveVar(depends_on=m.z, policy="affine", bounds=(0, 20))
    m.covers = Chance(expr=m.y >= 3 * (m.z / unit - shift) - 2, alpha=0.3)
    m.obj = dro.RiskObjective(cost=m.y, measure=dro.Expectation())
    assert optimum(m) == pytest.approx(3, rel=1e-6)  # y = 2 d, through (0, 0) and (2, 4)


def test_a_piecewise_rule_that_sees_an_entry_which_is_always_zero():
    m = pyo.ConcreteModel()
    flat = dro.Polytope(np.vstack([np.eye(3), -np.eye(3), np.ones(3)]), [4, 2, 0, 0, 0, 0, 5])
    m.z = dro.RandomParam(range(3), ambiguity=flat)
    m.y = dro.AdaptiveVar(depends_on=m.z, policy="piecewise")
    m.c, m.obj = dro.RobustConstraint(expr=m.y >= m.z[1]), dro.RiskObjective(cost=m.y, measure=dro.WorstCase())
    assert optimum(m) == pytest.approx(2)
