"""The multipliers of iterative methods, against finite differences of the optimum."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.engines import Engine, Status
from tests.algorithms.portfolios import CASES, MOMENTS, context, portfolio, task_of
from tests.support import Chance, solve

DATA, STEP = {"budget": 1.0, "cap": 0.5, "floor": 0.05}, 1e-4
MIX = {"budget": 1.0, "cap": -0.7, "floor": 0.4, "limit": 0.3}  # one difference along this tests all the rates
LIMITS = {"cuts": -0.12, "cuts without a ball": -0.06, "piecewise": -0.21, "exchange": 0.047, "deferred rows": 0.57}
LIMITS["enumerative"] = 0.074


def optimum(case, **data):
    m = portfolio(case, **data)
    solve(m, tol=1e-8)
    return pyo.value(m.obj)


def slope(case, data, direction):
    moved = [{name: data[name] + side * STEP * direction.get(name, 0) for name in data} for side in (1, -1)]
    return (optimum(case, **moved[0]) - optimum(case, **moved[1])) / (2 * STEP)


def rates(m, names):
    return {name: m.rc[m.x[3]] if name == "floor" else m.dual[m.component(name)] for name in names}


@pytest.mark.parametrize("case", [pytest.param("cuts", marks=pytest.mark.slow), *list(LIMITS)[1:]])
def test_the_rates_under_a_limit_on_the_risk(case):
    m = portfolio(case, **(data := DATA | {"limit": LIMITS[case]}))
    assert pyo.check_optimal_termination(solve(m))
    assert m.dual[m.limit] > 1
    expected = slope(case, data, MIX)
    assert sum(MIX[name] * rate for name, rate in rates(m, data).items()) == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_rate_where_the_risk_is_the_objective(case):
    m = portfolio(case, most=1e12)
    assert pyo.check_optimal_termination(solve(m))
    assert rates(m, DATA) == pytest.approx({name: slope(case, DATA, {name: 1}) for name in DATA}, abs=3e-4)


def test_a_search_over_levels_solves_for_its_rates_only_on_request():
    task = task_of(portfolio("parametric"))
    assert run(task, context()).duals is None
    found, step = run(task, context(wants_duals=True)), 1e-4
    for key, block in enumerate(task.program.constraints):
        values = []
        for side in (1, -1):
            program = task.program.copy()
            program.constraints[key] = replace(block, rows=block.rows - side * step)
            values.append(run(replace(task, program=program), context(gap=1e-7)).objective)
        assert found.duals[key].sum() == pytest.approx((values[0] - values[1]) / (2 * step), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_price_of_a_chance_constraint_beside_the_risk(case):
    def solved(level):
        m = portfolio(case)
        m.other = dro.RandomParam(range(5), ambiguity=MOMENTS)
        m.safe = Chance(expr=m.x[2] + m.other[0] * m.x[0] >= level, alpha=0.2)
        assert pyo.check_optimal_termination(solve(m, tol=1e-7))
        return m

    m = solved(level := 0.55)
    expected = (pyo.value(solved(level + STEP).obj) - pyo.value(solved(level - STEP).obj)) / (2 * STEP)
    assert expected > 0.01 and m.dual[m.safe] == pytest.approx(expected, abs=1e-3)


def test_a_retry_gives_the_rates_of_the_solve_that_proves_the_bound(monkeypatch):
    honest, task = Engine.solve, task_of(portfolio("enumerative"))
    expected = run(task, context())

    def fails_at_first(self, program, settings):
        found = honest(self, program, settings)
        if settings.precise or found.duals is None:
            return found
        return replace(found, status=Status.FAILED, bound=-np.inf, duals=[7 + own for own in found.duals])

    monkeypatch.setattr(Engine, "solve", fails_at_first)
    found = run(task, context())
    assert found.status is Status.OPTIMAL
    for key in range(len(task.program.constraints)):
        assert found.duals[key] == pytest.approx(expected.duals[key], abs=1e-4)


@pytest.mark.parametrize("case", ["cuts", "piecewise", "exchange"])
def test_a_method_that_was_stopped_has_none(case):
    found = run(task_of(portfolio(case)), context(wants_duals=True, callback=lambda record: True))
    assert found.status is Status.INTERRUPTED and found.duals is None and found.reduced_costs is None


def test_integers_leave_none():
    m = portfolio("cuts without a ball", budget=3, cap=1, floor=0)
    m.x.domain = pyo.NonNegativeIntegers
    found = run(task_of(m), context(wants_duals=True))
    assert found.status is Status.OPTIMAL and found.duals is None and found.reduced_costs is None


def test_a_local_optimum_of_the_alternating_method_has_none():
    m = pyo.ConcreteModel()
    m.x, m.r = pyo.Var(range(2)), dro.RandomParam(range(5), ambiguity=MOMENTS)
    m.both = Chance(expr=[m.r[0] <= m.x[0], m.r[2] <= m.x[1]], alpha=0.1, method="alternating")
    m.obj = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
    found = run(task_of(m), context(wants_duals=True))
    assert found.status is Status.LOCALLY_OPTIMAL and found.duals is None
