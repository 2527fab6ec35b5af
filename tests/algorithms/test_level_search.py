"""The searches over a CREM's level, against its closed form: the variance over four times the mean."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms import level_search
from pyomo_dro.engines import Solution, Status
from tests.support import solve

METHODS = ["auto", "parametric", "bisection", "enumerative"]


def mix(mean, deviation, target, fund, domain, method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(mean)), domain=domain)
    m.r = dro.RandomParam(range(len(mean)), ambiguity=dro.MomentSet(mean, np.diag(np.square(deviation))))
    m.fund = pyo.Constraint(expr=sum(m.x.values()) == fund)
    m.obj = dro.CREMObjective(payoff=m.r @ m.x - target * fund, method=method)
    return m


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_one_project_of_five(seed, method):
    generator = np.random.default_rng(seed)
    mean = 10 + np.sort(generator.uniform(0.2, 4, 5))
    deviation = np.sort(generator.uniform(5, 40, 5))
    results = solve(mix(mean, deviation, 10, 1, pyo.Binary, method))
    assert pyo.check_optimal_termination(results)
    expected = (deviation**2 / (4 * (mean - 10))).min()
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([expected] * 2, rel=1e-5)
    assert all(record.lower_bound <= expected * (1 + 1e-6) for record in results.solver.history)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fund", "domain"), [(1e-4, pyo.NonNegativeReals), (1e9, pyo.NonNegativeReals), (1e8, pyo.NonNegativeIntegers)]
)
def test_a_fund_of_any_size(fund, domain, method):
    mean, deviation, shares = np.array([0.06, 0.12]), np.array([0.08, 0.3]), np.linspace(0, 1, 200_001)
    mixes = np.column_stack([shares, 1 - shares])
    expected = fund * (np.square(mixes * deviation).sum(axis=1) / (4 * (mixes @ mean - 0.045))).min()
    results = solve(mix(mean, deviation, 0.045, fund, domain, method))
    assert pyo.check_optimal_termination(results)
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([expected] * 2, rel=1e-5)
    assert solve(mix(mean, deviation, 0.13, fund, domain, method)).solver.termination_condition == "infeasible"


@pytest.mark.parametrize("method", ["parametric", "bisection"])
@pytest.mark.parametrize("status", [Status.INFEASIBLE, Status.FAILED])
def test_a_step_that_proves_nothing_raises_no_bound(monkeypatch, method, status):
    run, solved = level_search.run, []

    def breaks_down(task, context):
        solved.append(Solution(status) if len(solved) > 1 else run(task, context))
        return solved[-1]

    monkeypatch.setattr(level_search, "run", breaks_down)
    results = solve(mix([0.06, 0.12], [0.08, 0.3], 0.045, 1, pyo.NonNegativeReals, method))
    assert results.solver.termination_condition == "solverFailure"
    assert results.problem.lower_bound <= 0.0659 < results.problem.upper_bound < np.inf


@pytest.mark.parametrize("radius", [0.02, 0.9])
def test_a_k_that_no_amount_can_reach_on_a_wasserstein_ball(radius):
    """Where every sample's payoff is above k, the capped utility's worst mean is 1 - radius / k."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 1))
    m.r = dro.RandomParam(ambiguity=dro.WassersteinBall([1.0, 1.01, 1.02], radius))
    m.obj = dro.CREMObjective(payoff=m.r * m.x, method="bisection")
    results = solve(m)
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == pytest.approx(radius, rel=1e-5)
