"""Convex models whose cones mix very different magnitudes."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, optimum

Condition = pyo.TerminationCondition


def model(objective, *rows, lower=0):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=(lower, None)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m))
    m.obj, m.dual = pyo.Objective(rule=objective), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("budget", [1e-4, 1, 1e4, 1e5, 1e6, 1e7])
def test_quadratic_row(budget):
    m = model(lambda m: m.t, lambda m: 0.04 * m.x**2 + 0.04 * m.y**2 <= m.t, lambda m: m.x + m.y == budget)
    assert optimum(m) == pytest.approx(0.02 * budget**2, rel=1e-5, abs=0)
    assert [m.dual[row] for row in m.rows.values()] == pytest.approx([-1, 0.04 * budget], rel=1e-3)


@pytest.mark.parametrize(
    ("m", "expected"),
    [
        (model(lambda m: m.y - 1e5 * m.x, lambda m: m.x**2 <= m.y), -2.5e9),
        (model(lambda m: m.y, lambda m: m.x**2 <= m.y, lower=1e5), 1e10),
        (model(lambda m: m.x**4, lower=300), 300**4),
        (model(lambda m: m.x**3, lower=3000), 3000**3),
        (model(lambda m: pyo.exp(m.x), lower=30), math.exp(30)),
        (model(lambda m: m.x, lambda m: pyo.log(m.x) >= 25), math.exp(25)),
    ],
)
def test_large_optima(m, expected):
    results = pyo.SolverFactory("clarabel").solve(m)
    assert pyo.check_optimal_termination(results)
    assert [pyo.value(m.obj), results.problem.upper_bound] == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize(
    "m",
    [model(lambda m: -m.x, lambda m: m.x**2 <= m.y), model(lambda m: -pyo.log(m.x)), model(lambda m: -pyo.sqrt(m.x))],
)
def test_unbounded_without_a_ray_is_never_optimal(m):
    results = pyo.SolverFactory("clarabel").solve(m)
    assert results.solver.termination_condition in (Condition.unbounded, Condition.solverFailure)


def test_a_small_negative_square_is_not_rounded_away():
    m = model(lambda m: m.y, lambda m: (m.x - 1e7) ** 2 - 1 <= m.y * m.t, lambda m: m.t >= 0)
    with pytest.raises(dro.UnsupportedError, match="not convex"):
        optimum(m, "clarabel")


def test_a_cent_in_a_million_is_infeasible():
    m = model(lambda m: m.x, lambda m: m.x + m.y >= 1e6 + 0.01, lambda m: m.x + m.y <= 1e6)
    assert pyo.SolverFactory("dro").solve(m).solver.termination_condition == Condition.infeasible


def test_a_mean_far_above_the_deviation():
    m = model(lambda m: m.t, lower=1)
    m.z = dro.RandomParam(ambiguity=dro.MomentSet(1e8, 1))
    m.safe = Chance(expr=m.z * m.x <= m.t, alpha=0.1)
    assert optimum(m) - 1e8 == pytest.approx(3, abs=1e-3)
    m.t = 1e8 - 3
    assert m.safe.evaluate().value == 1


def test_nan_inside_a_function():
    with pytest.raises(dro.DataError, match="NaN"):
        optimum(model(lambda m: pyo.exp(float("nan") * m.x)))


@pytest.mark.parametrize("shift", [0, 6, 7, 8])
def test_large_exponential_losses_do_not_pass_for_optimal_too_early(shift):
    """A shift of the cost scales the losses, and the limit with them, so the optimum stays."""
    costs, x = -np.random.default_rng(0).normal([0.3, 0.5, 0.8], [1, 2, 3], (100, 3)), cp.Variable(3)
    rows = [cp.abs(x) <= 10, cp.sum_largest(cp.exp(costs @ x), 30) / 30 <= 20]
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(3), bounds=(-10, 10)), dro.RandomParam(range(3), ambiguity=dro.Scenarios(costs))
    measure = dro.RDU(dro.distortions.CVaR(0.3), dro.utilities.Exponential(1))
    m.risk = dro.Risk(cost=m.z @ m.x + shift, measure=measure)
    m.cap = pyo.Constraint(expr=m.risk <= 20 * np.exp(shift) - 1)
    m.obj = pyo.Objective(expr=sum(costs[:, j].mean() * m.x[j] for j in m.x))
    expected = cp.Problem(cp.Minimize(costs.mean(axis=0) @ x), rows).solve(cp.CLARABEL)
    assert optimum(m) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
@pytest.mark.parametrize("budget", [1e5, 1e6, 1e8])
def test_a_large_portfolio_that_only_a_budget_ties_to_a_small_order(budget, solver):
    generator = np.random.default_rng(1)
    returns, demand = generator.normal(0, 0.06, (60, 6)), 3000 * generator.lognormal(0, 0.3, 20)
    returns += np.linspace(0.002, 0.012, 6) - returns.mean(axis=0)
    m = pyo.ConcreteModel()
    m.y, m.x = pyo.Var(range(6)), pyo.Var(bounds=(0, None))
    m.r = dro.RandomParam(range(6), ambiguity=dro.WassersteinBall(returns, 0.003, 2))
    m.d = dro.RandomParam(ambiguity=dro.Scenarios(demand))
    m.tail = dro.Risk(payoff=m.r @ m.y, measure=dro.CVaR(0.1))
    m.miss = dro.Risk(cost=dro.maximum(4 * (m.x - m.d), 40 * (m.d - m.x)), measure=dro.CVaR(0.1))
    m.money = pyo.Constraint(expr=sum(m.y.values()) + 20 * m.x == budget)
    m.cap = pyo.Constraint(expr=m.tail + m.miss <= 0.4 * budget)
    m.obj = pyo.Objective(expr=m.miss - sum(returns[:, j].mean() * m.y[j] for j in m.y))

    y, x, thousands = cp.Variable(6), cp.Variable(nonneg=True), demand / 1e3  # y is in shares of the budget
    miss = cp.sum_largest(cp.maximum(4 * (x - thousands), 40 * (thousands - x)), 2) / 2 * 1e3 / budget
    rows = [cp.sum(y) + 2e4 / budget * x == 1, cp.sum_largest(-returns @ y, 6) / 6 + 0.03 * cp.norm(y) + miss <= 0.4]
    expected = budget * cp.Problem(cp.Minimize(miss - returns.mean(axis=0) @ y), rows).solve(cp.CLARABEL)
    assert optimum(m, solver) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("bound", [1e12, 1e30])
@pytest.mark.parametrize("kind", ["moments", "KL"])
def test_huge_bounds_that_stand_for_none(kind, bound):
    data = 1e4 * np.random.default_rng(0).normal(1, 1, (40, 4)) @ np.triu(np.ones((4, 4)))

    def fit(bounds):
        ball = dro.DivergenceBall(dro.Scenarios(data), dro.divergences.KL(), 0.1)
        m = pyo.ConcreteModel()
        m.w = pyo.Var(range(4), bounds=bounds)
        m.z = dro.RandomParam(range(4), ambiguity=ball if kind == "KL" else dro.MomentSet.from_samples(data))
        measure = dro.RDU(dro.distortions.ProportionalHazard(0.7)) if kind == "KL" else dro.CVaR(0.2)
        error = m.z[3] - m.w[3] - sum(m.w[j] * m.z[j] for j in range(3))
        m.obj = dro.RiskObjective(cost=abs(error), measure=measure)
        return optimum(m)

    assert fit((-bound, bound)) == pytest.approx(fit((None, None)), rel=1e-5)


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_a_huge_bound_that_binds_is_kept(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2e9)), pyo.Var(bounds=(0, 3e9))
    m.cap = pyo.Constraint(expr=m.x <= 5e9)
    m.obj = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    assert optimum(m, solver) == pytest.approx(5e9, rel=1e-6)
    m.y.fix(0)
    assert optimum(m, solver) == pytest.approx(2e9, rel=1e-6)
