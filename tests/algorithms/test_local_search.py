import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import IPOPT, solve

pytestmark = IPOPT


def model(function, bounds, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), bounds=bounds, initialize=dict(enumerate(start)))
    m.obj = pyo.Objective(expr=function(*m.x.values()))
    return m


@pytest.mark.parametrize(
    ("function", "start", "expected"),
    [
        (lambda x: -(x**2), [None], -9),
        (lambda x: x**3, [0], -27),
        (lambda x: -(x**3), [0], -27),
        (lambda x, y: x * y, [0, 0], -9),
        (lambda x, y: x**2 - y**4, [0, 0], -81),
        (lambda x: pyo.cos(2 * x), [0], -1),
        (lambda x: 100 + x**5, [0], -143),
        (lambda x, y: pyo.cos(2 * x) + 1e5 * y, [0, 0], -1 - 3e5),
    ],
)
def test_a_stationary_start_is_left(function, start, expected):
    results = solve(m := model(function, (-3, 3), start))
    assert results.solver.termination_condition == "locallyOptimal"
    assert pyo.value(m.obj) == pytest.approx(expected, abs=1e-5, rel=1e-8)


def test_a_stationary_start_in_a_wide_range():
    assert pyo.check_optimal_termination(solve(m := model(lambda x: -((x / 1e6) ** 2), (-1e7, 1e7), [0])))
    assert pyo.value(m.obj) == pytest.approx(-100)


@pytest.mark.parametrize("start", [3.1, 9.9, 16.2, 22.5, 28.0])
@pytest.mark.parametrize("method", [None, "exact", "cutting_plane"])
def test_it_ends_at_a_local_minimum_no_worse_than_its_start(start, method):
    m = model(lambda x: x * pyo.cos(x), (0, 30), [start])
    if method:
        m.z = dro.RandomParam(ambiguity=dro.Scenarios([0.0, 0.1, 0.2]))
        m.risk = dro.Risk(cost=m.z * m.x[0], measure=dro.CVaR(0.5), method=method)
        m.obj.expr += m.risk
    before, rate = pyo.value(m.obj), (0.2 + 0.1 / 2) / 1.5 * bool(method)
    assert solve(m).solver.termination_condition == "locallyOptimal"
    nearby = np.clip(m.x[0].value + np.linspace(-0.2, 0.2, 401), 0, 30)
    assert pyo.value(m.obj) <= min(before, (nearby * np.cos(nearby) + rate * nearby).min() + 1e-4)


def test_no_feasible_point_nearby_is_no_verdict():
    m = model(lambda x: x, (-2, 10), [-1])
    m.far = pyo.Constraint(expr=m.x[0] ** 3 - 3 * m.x[0] >= 18)
    assert solve(m, engine="ipopt").solver.termination_condition in ("solverFailure", "locallyOptimal")
    assert pyo.check_optimal_termination(solve(m)) and m.x[0].value == pytest.approx(3, abs=1e-5)
    m.low = pyo.Constraint(expr=m.x[0] <= -5)
    assert solve(m, engine="ipopt").solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("options", "condition"), [({"max_iter": 1}, "maxIterations"), ({"max_cpu_time": 1e-9}, "maxTimeLimit")]
)
def test_a_limit_keeps_at_least_the_start(options, condition):
    m = model(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, (-5, 5), [-1.2, 1])
    results = solve(m, options=options)
    assert results.solver.termination_condition == condition
    assert results.problem.upper_bound <= 24.2 + 1e-6 and pyo.value(m.obj) <= 24.2 + 1e-6


@pytest.mark.parametrize(
    ("function", "bounds", "start", "expected"),
    [(lambda x, y: -x * y, (0, 1e10), [None, None], -4.5), (lambda x, y: x**0.6 + 3 * y**0.6, (0, 9), [6, 0], 6**0.6)],
)
def test_where_ipopt_fails_the_global_search_takes_over(function, bounds, start, expected):
    m = model(function, bounds, start)
    m.total = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] == 6)
    assert pyo.check_optimal_termination(solve(m, time_limit=60))
    assert pyo.value(m.obj) == pytest.approx(expected, rel=1e-5)


def test_ipopts_answer_to_a_convex_model_is_not_taken_for_a_bound():
    m = model(lambda x, y: (x - 1e6) ** 2 + (y - 5) ** 2, (None, None), [None, None])
    m.x[1].setub(2)
    results = solve(m, engine="ipopt")
    assert pyo.check_optimal_termination(results) and pyo.value(m.obj) == pytest.approx(9, rel=1e-5)
