"""Many free decisions, against conic programs written by hand."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities

DAYS, ASSETS = 150, 24
CUTS = {"method": "cutting_plane"}


def returns(edge=0.0, days=DAYS, assets=ASSETS):
    generator = np.random.default_rng(3)
    common = generator.standard_t(5, (days, 1)) * generator.uniform(0.2, 1, assets)
    return 0.05 + common + generator.standard_t(5, (days, assets)) + edge * np.linspace(-1, 1, assets)


def portfolio(ambiguity, reach=0.3):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(ambiguity.dimension), bounds=(None, None) if reach is None else (-reach, reach))
    m.r = dro.RandomParam(range(ambiguity.dimension), ambiguity=ambiguity)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    return m


def solved(m, **settings):
    """The optimum, which Newton's method must have found in far fewer rounds than cuts alone take."""
    results = pyo.SolverFactory("dro").solve(m, **settings)
    pyo.assert_optimal_termination(results)
    history = results.solver.history
    assert any("Newton" in step.note for step in history) and len(history) < 50
    return pyo.value(m.obj)


def least(objective, rows):
    return cp.Problem(cp.Minimize(objective), rows).solve("CLARABEL", max_step_fraction=0.8)


def cvar(loss, rows, p=None, alpha=0.1):
    t = cp.Variable()
    return t + cp.pos(loss - t) @ (np.full(loss.size, 1 / loss.size) if p is None else p) / alpha


def kl_mean(values, rows, radius=None, weight=None):
    level, powers = cp.Variable(), cp.Variable(values.size)
    scale = cp.Variable(nonneg=True) if weight is None else weight
    rows += [cp.ExpCone(values - level, scale * np.ones(values.size), powers), cp.mean(powers) <= scale]
    return level + (scale * radius if weight is None else 0)


def kl_cvar(loss, rows, **ball):
    t, excess = cp.Variable(), cp.Variable(loss.size, nonneg=True)
    rows.append(excess >= (loss - t) / 0.1)
    return t + kl_mean(excess, rows, **ball)


def gini(loss, rows):
    first, second = np.triu_indices(loss.size, 1)
    named = cp.Variable(loss.size)
    rows.append(named == loss)
    return cp.mean(loss) + 0.5 * cp.norm1(named[first] - named[second]) / loss.size**2


def ball(divergence, radius):
    return lambda data: dro.DivergenceBall(dro.Scenarios(data), divergence, radius)


WEIGHTS = np.append(0, np.arange(1.0, DAYS) ** 2) / np.sum(np.arange(1.0, DAYS) ** 2)
TAIL = distortions.CVaR(0.1)
RISKS = {
    "weighted CVaR": (lambda data: dro.Scenarios(data, WEIGHTS), dro.CVaR(0.1), lambda *own: cvar(*own, WEIGHTS)),
    "KL ball": (ball(divergences.KL(), 0.05), dro.CVaR(0.1), lambda *own: kl_cvar(*own, radius=0.05)),
    "KL penalty": (
        lambda data: dro.DivergencePenalty(dro.Scenarios(data), divergences.KL(), 2),
        dro.CVaR(0.1),
        lambda *own: kl_cvar(*own, weight=2),
    ),
    "variation ball": (
        ball(divergences.Variation(), 0.04),
        dro.CVaR(0.1),
        lambda loss, rows: 0.2 * cp.max(loss) + 0.8 * cvar(loss, rows, alpha=0.08),
    ),
    "bounds": (
        lambda data: dro.ProbabilityBounds(data, upper=2 / DAYS),
        dro.CVaR(0.1),
        lambda *own: cvar(*own, alpha=0.05),
    ),
    "EVaR": (dro.Scenarios, dro.EVaR(0.3), lambda *own: kl_mean(*own, radius=-np.log(0.3))),
    "EVaR at the largest loss": (dro.Scenarios, dro.EVaR(0.02), lambda loss, rows: cp.max(loss)),
    "Gini": (dro.Scenarios, dro.RDU(distortions.Gini(0.5)), gini),
    "exponential utility": (
        dro.Scenarios,
        dro.RDU(TAIL, utilities.Exponential(2)),
        lambda loss, rows: cvar(cp.exp(loss / 2) - 1, rows),
    ),
    "kinked utility": (
        dro.Scenarios,
        dro.RDU(distortions.CVaR(0.8), utilities.PiecewiseLinear([3, 1], [0, 0])),
        lambda loss, rows: cvar(cp.maximum(3 * loss, loss), rows, alpha=0.8),
    ),
}


@pytest.mark.parametrize("name", RISKS)
def test_long_short_portfolios(name):
    make, measure, by_hand = RISKS[name]
    m = portfolio(make(returns()))
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=measure, **CUTS)
    x = cp.Variable(ASSETS)
    rows = [cp.sum(x) == 1, cp.abs(x) <= 0.3]
    assert solved(m) == pytest.approx(least(by_hand(-returns() @ x, rows), rows), rel=3e-6)


@pytest.mark.parametrize(("reach", "unit", "shift"), [(None, 1, 0), (1e4, 1e-4, 0), (None, 1e6, 0), (0.3, 1, 1e3)])
def test_bounds_and_units_do_not_matter(reach, unit, shift):
    m = portfolio(ball(divergences.KL(), 0.05)(returns() * unit + shift), reach)
    m.obj = dro.RiskObjective(payoff=m.r @ m.x - shift, measure=dro.CVaR(0.1), **CUTS)
    x = cp.Variable(ASSETS)
    rows = [cp.sum(x) == 1, cp.abs(x) <= (reach or 1e4)]
    assert solved(m) / unit == pytest.approx(least(kl_cvar(-returns() @ x, rows, radius=0.05), rows), rel=3e-6)


def test_two_limits_with_a_quadratic_objective_and_their_prices():
    data, x = returns(0.3), cp.Variable(ASSETS)
    m = portfolio(dro.Scenarios(data))
    m.tail, m.entropic = (dro.Risk(payoff=m.r @ m.x, measure=own, **CUTS) for own in (dro.CVaR(0.1), dro.EVaR(0.5)))
    m.binding, m.slack = pyo.Constraint(expr=m.tail <= 1.0), pyo.Constraint(expr=m.entropic <= 5)
    m.obj = pyo.Objective(expr=sum(0.1 * own**2 - data[:, j].mean() * own for j, own in m.x.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    rows = [cvar(-data @ x, []) <= 1.0, cp.sum(x) == 1, cp.abs(x) <= 0.3]
    assert solved(m) == pytest.approx(least(0.1 * cp.sum_squares(x) - data.mean(axis=0) @ x, rows), rel=3e-6)
    assert -m.dual[m.binding] == pytest.approx(rows[0].dual_value, rel=1e-2) and rows[0].dual_value > 0.01
    assert m.dual[m.slack] == pytest.approx(0, abs=1e-7)


def test_a_limit_just_below_the_least_risk_is_infeasible():
    m, x = portfolio(dro.Scenarios(returns())), cp.Variable(ASSETS)
    m.risk = dro.Risk(payoff=m.r @ m.x, measure=dro.CVaR(0.1), **CUTS)
    m.limit = pyo.Constraint(expr=m.risk <= 0.99 * least(cvar(-returns() @ x, []), [cp.sum(x) == 1, cp.abs(x) <= 0.3]))
    m.obj = pyo.Objective(expr=m.x[0])
    results = pyo.SolverFactory("dro").solve(m)
    assert results.solver.termination_condition == "infeasible" and len(results.solver.history) < 50


def test_maxima_and_fees_in_the_cost():
    demand, prices = 50 + 8 * returns(), np.linspace(1.3, 3, ASSETS)
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(range(ASSETS), bounds=(0, None)), dro.RandomParam(range(ASSETS), ambiguity=dro.Scenarios(demand))
    left = sum(prices[j] * dro.maximum(-x, -m.d[j]) + x + 0.1 * abs(x - 48) for j, x in m.x.items())
    m.obj = dro.RiskObjective(cost=left + dro.maximum(m.d[0] - m.x[0], 0, m.x[1] - 45), measure=dro.CVaR(0.1), **CUTS)
    x = cp.Variable(ASSETS, nonneg=True)
    sold = sum(prices[j] * cp.minimum(x[j], demand[:, j]) for j in range(ASSETS))
    cost = cp.sum(x) + 0.1 * cp.norm1(x - 48) - sold + cp.maximum(demand[:, 0] - x[0], 0, x[1] - 45)
    assert solved(m) == pytest.approx(least(cvar(cost, []), []), rel=3e-6)


def test_more_decisions_than_scenarios():
    data, x = returns(days=20, assets=150), cp.Variable(150)
    m = portfolio(dro.Scenarios(data), 0.012)
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.RDU(distortions.Gini(0.5)), **CUTS)
    rows = [cp.sum(x) == 1, cp.abs(x) <= 0.012]
    assert solved(m) == pytest.approx(least(gini(-data @ x, rows), rows), rel=3e-6)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("beyond", [0.97, 1.03])
def test_a_narrow_ray_is_found_and_a_near_miss_is_not_one(limited, beyond):
    """The least edge at which some trade at no cost has a negative CVaR comes from a linear program."""
    trade, tilt = cp.Variable(ASSETS), np.linspace(-1, 1, ASSETS)
    edge = least(cvar(-returns() @ trade, []), [cp.sum(trade) == 0, tilt @ trade == 1])
    m = portfolio(dro.Scenarios(returns(beyond * edge)), None)
    m.risk = dro.Risk(payoff=m.r @ m.x, measure=dro.CVaR(0.1), **CUTS)
    m.limit = pyo.Constraint(expr=m.risk <= 2 if limited else pyo.Constraint.Skip)
    m.obj = pyo.Objective(expr=-sum(tilt[j] * m.x[j] for j in m.x) if limited else m.risk)
    results = pyo.SolverFactory("dro").solve(m, load_solutions=False)
    assert results.solver.termination_condition == ("unbounded" if beyond > 1 else "optimal")
    assert len(results.solver.history) < 50


def test_a_stop_keeps_the_best_point_and_a_true_bound():
    m = portfolio(dro.Scenarios(returns()))
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.CVaR(0.1), **CUTS)
    results = pyo.SolverFactory("dro").solve(m, callback=lambda step: "Newton" in step.note)
    x = cp.Variable(ASSETS)
    optimum = least(cvar(-returns() @ x, []), [cp.sum(x) == 1, cp.abs(x) <= 0.3])
    assert results.problem.lower_bound < optimum < results.problem.upper_bound < 1.2 * optimum
    assert pyo.value(m.obj) == pytest.approx(results.problem.upper_bound)
