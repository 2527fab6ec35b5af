"""Points and verdicts that an engine gets wrong, by itself or with a little help."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.engines import ENGINES, Solution, Status
from tests.support import Chance, knapsack, level_model, marginal_set, moment_set, optimum, risk_model, solve

FIXED, RATES, OUTSIDE = [40.0, 7.0, 21.0], np.array([[3, 0, 9], [80, 60, 70], [10, 45, 0]]), 900.0
DEMAND = np.array([0.02, 0.5, 0.003])


def plants(big, unit, inverted):
    """Open plants behind a big-M, or buy outside. The safe supply is 1.3 times the mean demand."""
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(3), domain=pyo.Binary)
    m.make, m.buy = pyo.Var(range(3), range(3), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    opened = [1 - y if inverted else y for y in m.y.values()]
    m.link = pyo.Constraint(range(3), rule=lambda m, i: sum(m.make[i, :]) <= big * unit * opened[i])
    m.d = dro.RandomParam(range(3), ambiguity=dro.MomentSet(DEMAND * unit, np.diag((DEMAND * unit / 10) ** 2)))
    m.met = Chance(range(3), rule=lambda m, j: m.d[j] <= sum(m.make[:, j]) + m.buy[j], alpha=0.1)
    running = sum(RATES[key] * m.make[key] for key in m.make) + OUTSIDE * sum(m.buy.values())
    m.obj = pyo.Objective(expr=sum(f * y for f, y in zip(FIXED, opened, strict=True)) + running / unit)
    return m


@pytest.mark.parametrize("engine", [None, "scip", "appsi_highs"])
@pytest.mark.parametrize(("big", "unit", "inverted"), [(1e6, 1, False), (1e9, 1, True), (1e12, 1e-3, False)])
def test_a_generous_big_m_does_not_leak(big, unit, inverted, engine):
    choices = (np.array(choice) for choice in itertools.product([False, True], repeat=3))
    expected = min(y @ FIXED + 1.3 * DEMAND @ RATES[y].min(axis=0, initial=OUTSIDE) for y in choices)
    assert optimum(m := plants(big, unit, inverted), engine=engine) == pytest.approx(expected, rel=1e-6)
    assert min(row.uslack() for row in m.link.values()) >= -1e-9 * unit


@pytest.mark.parametrize("n", [12, 14])
def test_a_relaxed_solve_is_not_called_optimal(n):
    m, best = knapsack(n)
    results = solve(m, engine="highs", options={"solve_relaxation": True})
    assert not pyo.check_optimal_termination(results) or pyo.value(m.obj) == best
    assert results.problem.upper_bound >= best and all(row.uslack() >= 0 for row in m.rows.values())


def lying(monkeypatch, name, lie, times=1):
    """The engine's first answers to programs with an objective are replaced."""
    honest, told = type(ENGINES[name])._solve, []

    def answer(engine, program, settings):
        found = honest(engine, program, settings)
        if len(told) >= times or found.x is None or program.objective.is_constant:
            return found
        told.append(True)
        return lie(found)

    monkeypatch.setattr(type(ENGINES[name]), "_solve", answer)
    return told


MODELS = {
    "highs": lambda: level_model(marginal_set(0), choose=2),
    "clarabel": lambda: level_model(moment_set(0)),
    "scip": lambda: level_model(moment_set(0), choose=2),
}
LIES = {
    "infeasible": lambda found: Solution(Status.INFEASIBLE),
    "unbounded": lambda found: Solution(Status.INFEASIBLE_OR_UNBOUNDED),
    "broken row": lambda found: replace(found, x=0 * found.x, objective=0.0, bound=-5.0),
    "open gap": lambda found: replace(found, bound=found.bound - 0.01),
    "bound above the point": lambda found: replace(found, bound=found.bound + 0.5),
}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("name", MODELS)
def test_one_false_answer_is_overcome(monkeypatch, name, lie):
    expected = optimum(MODELS[name]())
    told = lying(monkeypatch, name, LIES[lie])
    results = solve(MODELS[name]())
    assert told and pyo.check_optimal_termination(results)
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize("lie", ["infeasible", "broken row", "open gap"])
@pytest.mark.parametrize("name", MODELS)
def test_an_engine_that_always_errs_gives_the_truth_or_a_failure(monkeypatch, name, lie):
    expected = optimum(MODELS[name]())
    lying(monkeypatch, name, LIES[lie], times=100)
    results = solve(MODELS[name]())
    assert results.solver.termination_condition in ("optimal", "solverFailure")
    assert results.problem.lower_bound <= expected + 1e-6 <= results.problem.upper_bound + 2e-6
    assert not pyo.check_optimal_termination(results) or results.problem.lower_bound >= expected - 1e-5


def test_a_risk_in_the_objective_cannot_make_a_model_infeasible(monkeypatch):
    """The engines call every program infeasible that holds the risk's counterpart, with or without an objective."""
    m = risk_model(dro.Scenarios(np.arange(18.0).reshape(6, 3) % 5), dro.CVaR(0.3))
    expected = optimum(m.clone())
    honest = {engine.name: type(engine)._solve for engine in ENGINES.values()}

    def answer(engine, program, settings):
        lies = len(program.groups) > 1
        return Solution(Status.INFEASIBLE) if lies else honest[engine.name](engine, program, settings)

    for engine in ENGINES.values():
        monkeypatch.setattr(type(engine), "_solve", answer)
    assert optimum(m) == pytest.approx(expected)  # by another method


def test_infeasible_after_a_failure_is_not_believed(monkeypatch):
    answers = itertools.chain([Status.FAILED], itertools.repeat(Status.INFEASIBLE))
    for own in ("highs", "scip"):
        lying(monkeypatch, own, lambda found: Solution(next(answers)), times=100)
    m, _ = knapsack(8)  # it has no other method to fall back on
    assert solve(m).solver.termination_condition == "solverFailure"


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize(("price", "condition"), [(6.9, "unbounded"), (7.1, "optimal")])
def test_a_ray_beside_integers_and_a_cone(domain, price, condition):
    """At worst a unit of x returns 10 - 3 * 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=domain), pyo.Var(domain=pyo.Binary)
    m.r = dro.RandomParam(range(2), ambiguity=dro.MomentSet([10, 5], np.eye(2)))
    m.risk = dro.Risk(payoff=m.r[0] * m.x + m.r[1] * m.y, measure=dro.CVaR(0.1))
    m.obj = pyo.Objective(expr=m.risk + price * m.x - 1e4 * m.y)
    assert solve(m).solver.termination_condition == condition


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("fund", [1e8, 1e9])
def test_a_huge_fund(fund, domain):
    mean, deviation, shares = np.array([0.04, 0.11]), np.array([0.06, 0.25]), np.linspace(0, 1, 200_001)
    mixes = np.column_stack([shares, 1 - shares])
    expected = (2 * np.linalg.norm(mixes * deviation, axis=1) - mixes @ mean).min()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=domain)
    m.r = dro.RandomParam(range(2), ambiguity=dro.MomentSet(mean, np.diag(deviation**2)))
    m.fund = pyo.Constraint(expr=m.x[0] + m.x[1] == fund)
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.CVaR(0.2))
    assert optimum(m) == pytest.approx(fund * expected, rel=2e-6)
    assert m.fund.body() == (fund if domain is pyo.NonNegativeIntegers else pytest.approx(fund))


@pytest.mark.parametrize("engine", ["highs", "scip"])
def test_small_costs_beside_huge_penalties(engine):
    m, best = knapsack(12)
    m.missed = pyo.Var(range(30), domain=pyo.Binary)
    m.some = pyo.Constraint(expr=sum(m.missed.values()) + sum(m.x.values()) >= 1)
    m.obj.expr = 1e-6 * m.obj.expr - 1e8 * sum(m.missed.values())
    assert optimum(m, engine=engine) == pytest.approx(1e-6 * best, rel=1e-9)


@pytest.mark.parametrize(("curve", "condition"), [(lambda x: -x * x, "unbounded"), (lambda x: pyo.sin(x), "optimal")])
def test_a_nonconvex_model_is_unbounded_only_if_it_keeps_falling(curve, condition):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.obj = pyo.Objective(expr=curve(m.x))
    assert solve(m, engine="scip", time_limit=20).solver.termination_condition == condition


LINKS = {
    "general integer": lambda m, big: m.make <= big * m.y,
    "equality": lambda m, big: m.make + m.idle == big * m.y,
    "cone": lambda m, big: pyo.sqrt(m.make**2 + m.idle**2) <= big * m.y,
    "square": lambda m, big: m.make**2 <= big * m.y,
    "product": lambda m, big: m.make * (1 + m.idle) <= big * m.y,
}


@pytest.mark.parametrize("engine", [None, "scip_direct"])
@pytest.mark.parametrize("link", LINKS)
def test_a_big_m_outside_a_plain_inequality(link, engine):
    """Making 0.2 costs 30 + 20, and buying it 120."""
    m = pyo.ConcreteModel()
    m.y = pyo.Var(domain=pyo.NonNegativeIntegers if link == "general integer" else pyo.Binary)
    m.make, m.idle, m.buy = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.link, m.met = pyo.Constraint(expr=LINKS[link](m, 1e9)), pyo.Constraint(expr=m.make + m.buy >= 0.2)
    m.obj = pyo.Objective(expr=30 * m.y + 100 * m.make + 600 * m.buy)
    assert optimum(m, engine=engine) == pytest.approx(50, rel=1e-5)


def half_line(domain=pyo.NonNegativeReals):
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(domain=domain), pyo.Var()
    return m


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
@pytest.mark.parametrize("curvature", [1e-7, 1e-11])
@pytest.mark.parametrize("epigraph", [False, True])
def test_a_distant_optimum_is_no_ray(epigraph, curvature, solver):
    m = half_line()
    m.above = pyo.Constraint(expr=curvature * m.x**2 <= m.t if epigraph else m.t == 0)
    m.obj = pyo.Objective(expr=(m.t if epigraph else curvature * m.x**2) - 4 * m.x)
    assert optimum(m, solver) == pytest.approx(-4 / curvature, rel=1e-5)


def test_a_distant_cut_is_found():
    m = half_line()
    m.far = dro.LazyConstraint(variables=m.x, oracle=lambda values: m.x <= 3e12 if values[0] > 3e12 else None)
    m.obj = pyo.Objective(expr=-m.x)
    assert optimum(m) == pytest.approx(-3e12)


def test_a_nonlinear_row_with_a_tiny_constant():
    m = half_line()
    m.x.setlb(1)
    m.rate = pyo.Constraint(expr=1 / m.x >= 1e-8)
    m.obj = pyo.Objective(expr=-m.x)
    assert optimum(m, engine="scip") == pytest.approx(-1e8, rel=1e-5)


def test_the_cuts_of_a_utility_in_billions_are_kept():
    def build(scale):
        m = half_line()
        m.r = dro.RandomParam(ambiguity=dro.Scenarios([-0.1, 0.3]))
        measure = dro.RDU(dro.distortions.Identity(), dro.utilities.Exponential(scale))
        m.obj = dro.RiskObjective(payoff=m.r * m.x, measure=measure, method="cutting_plane")
        return m

    best = np.log(3) / 0.4
    assert optimum(build(1e9)) == pytest.approx((np.exp(0.1 * best) + np.exp(-0.3 * best)) / 2 - 1, rel=1e-5)


def test_what_is_left_of_a_huge_fund_is_exact():
    m = pyo.ConcreteModel()
    m.shares = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    spent = 41 * m.shares[0] + 97 * m.shares[1]
    m.fund, m.obj = pyo.Constraint(expr=spent <= 10**9 + 3), pyo.Objective(expr=10**9 + 3 - spent)
    assert optimum(m) == 0


@pytest.mark.parametrize("method", ["cutting_plane", "piecewise"])
def test_a_prohibitive_option_does_not_loosen_the_gap(method):
    returns = np.random.default_rng(5).normal([0.05, 0.08], [0.1, 0.2], (10, 2))
    awful = np.column_stack([returns, -1e5 * (5 + np.sin(np.arange(10)))])
    measure = dro.RDU(dro.distortions.DualPower(2))
    weights, mixes = np.diff(1 - np.linspace(1, 0, 11) ** 2), np.linspace(0, 1, 100_001)
    expected = (-np.sort(np.column_stack([mixes, 1 - mixes]) @ returns.T) @ weights).min() - 3
    m = risk_model(dro.Scenarios(-awful), measure, method=method)
    assert optimum(m) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("aversion", [1e-3, 1e-7])
def test_mean_and_variance_in_dollars(aversion, domain):
    mean, variance = np.array([0.03, 0.06]), np.array([0.004, 0.02])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=domain)
    m.obj = pyo.Objective(expr=sum(aversion * variance[j] * m.x[j] ** 2 - mean[j] * m.x[j] for j in m.x))
    assert optimum(m, time_limit=60) == pytest.approx(-(mean**2 / variance).sum() / 4 / aversion, rel=1e-5)
