"""Piecewise and lifted rules in a model, against linear programs over the vertices of their lifted sets."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro

SAMPLES = np.array([[9.0, 14.0, 5.0], [3.0, 4.0, 12.0], [16.0, 6.0, 15.0], [12.0, 17.0, 2.0]])
ARCS = list(itertools.permutations(range(3), 2))
PRICES = np.array([*(0.3 + 0.2 * i + 0.1 * j for i, j in ARCS), 5, 5, 5])
FLOWS = np.hstack([[[(j == store) - (i == store) for i, j in ARCS] for store in range(3)], np.eye(3)])


def stores(known, policy, measure, solver):
    """Stock three stores, see the demand, and then move goods or buy more."""
    m = pyo.ConcreteModel()
    m.stock, m.d = pyo.Var(range(3), bounds=(0, 20)), dro.RandomParam(range(3), ambiguity=known)
    m.y = dro.AdaptiveVar(range(9), depends_on=m.d, policy=policy, domain=pyo.NonNegativeReals)
    m.meet = dro.RobustConstraint(
        range(3), rule=lambda m, i: m.stock[i] + sum(flow * m.y[k] for k, flow in enumerate(FLOWS[i])) >= m.d[i]
    )
    cost = 2 * sum(m.stock.values()) + sum(price * m.y[k] for k, price in enumerate(PRICES))
    m.obj = dro.RiskObjective(cost=cost, measure=measure)
    if solver != "dro":
        pyo.TransformationFactory("dro.reformulate").apply_to(m)
    assert pyo.check_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return m


def costs_at(m, points):
    """The costs of the rules, which must meet the demand."""
    y, stock = np.array(list(m.y.at(points).values())).T, np.array([own.value for own in m.stock.values()])
    assert y.min() >= -1e-6 and (stock + y @ FLOWS.T - points).min() >= -1e-6
    return 2 * stock.sum() + y @ PRICES


def rule_on(points, terms, stock):
    """The rows and the costs of a rule in these terms, at these points."""
    y = np.column_stack([np.ones(len(points)), terms]) @ cp.Variable((1 + terms.shape[1], 9))
    rows = [y >= 0, stock >= 0, stock <= 20, *((y @ FLOWS[i]) + stock[i] >= points[:, i] for i in range(3))]
    return rows, 2 * cp.sum(stock) + y @ PRICES


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_piecewise_on_a_budget(solver):
    steps = np.array([own for own in itertools.product([-1, -0.5, 0, 0.5, 1], repeat=3) if np.abs(own).sum() <= 1.5])
    points, known = 10 + steps * [6, 8, 4], dro.Budget([10, 10, 10], [6, 8, 4], 1.5)
    rows, costs = rule_on(points, np.hstack([steps, np.abs(steps)]), cp.Variable(3))
    m, affine = (stores(known, policy, dro.WorstCase(), solver) for policy in ("piecewise", "affine"))
    assert pyo.value(m.obj) == pytest.approx(cp.Problem(cp.Minimize(cp.max(costs)), rows).solve(cp.CLARABEL))
    assert pyo.value(m.obj) < pyo.value(affine.obj) - 1
    outcomes = np.random.default_rng(0).uniform(2, 18, (2000, 3))
    assert costs_at(m, outcomes[known.contains(outcomes)]).max() <= pyo.value(m.obj) + 1e-6


@pytest.mark.parametrize("solver", ["dro", "highs"])
@pytest.mark.parametrize("alpha", [1, 0.4])
def test_a_rule_for_each_sample(alpha, solver):
    stock, price, threshold, tops, rows = cp.Variable(3), cp.Variable(nonneg=True), cp.Variable(), cp.Variable(4), []
    for k, sample in enumerate(SAMPLES):
        points = np.array(list(itertools.product(*([0, entry, 20] for entry in sample))))
        distances = np.abs(points - sample).sum(axis=1)
        own, costs = rule_on(points, np.column_stack([points, distances]), stock)
        rows += [*own, tops[k] >= costs - threshold - price * distances, tops[k] >= 0]
    best = cp.Problem(cp.Minimize(threshold + (1.5 * price + cp.sum(tops) / 4) / alpha), rows).solve(cp.CLARABEL)
    ball = dro.WassersteinBall(SAMPLES, 1.5, lower=0, upper=20)
    m = stores(ball, "lifted", dro.CVaR(alpha) if alpha < 1 else dro.Expectation(), solver)
    assert pyo.value(m.obj) == pytest.approx(best)
    costs_at(m, np.random.default_rng(0).uniform(0, 20, (500, 3)))
    assert costs_at(m, SAMPLES + np.array([1.5, 0, 0])).mean() <= best + 1e-6  # a member of the ball


def test_hinges_let_a_bounded_rule_follow_an_unbounded_demand():
    mean, cov = np.array([10.0, 8.0, 12.0]), np.array([[9.0, -3.0, 0.0], [-3.0, 4.0, 1.0], [0.0, 1.0, 16.0]])
    outcomes = np.random.default_rng(0).multivariate_normal(mean, cov, 20_000)
    known, worst = (
        stores(kind(mean, cov), "piecewise", dro.Expectation(), "dro") for kind in (dro.Gaussian, dro.MomentSet)
    )
    costs = costs_at(known, outcomes)
    assert pyo.value(known.obj) == pytest.approx(costs.mean(), abs=4 * costs.std() / len(costs) ** 0.5)
    assert pyo.value(known.obj) < costs_at(worst, outcomes).mean() < pyo.value(worst.obj)


@pytest.mark.parametrize("policy", ["piecewise", "lifted"])
def test_an_early_decision_does_not_see_the_future(policy):
    m, outcomes = pyo.ConcreteModel(), np.random.default_rng(0).uniform(0, 20, (2, 200, 3))
    m.d = dro.RandomParam(range(3), ambiguity=dro.WassersteinBall(SAMPLES, 0.5, lower=0, upper=20))
    m.guess = dro.AdaptiveVar(depends_on=[m.d[0]], policy=policy)
    m.miss = dro.AdaptiveVar(depends_on=m.d, policy=policy)
    m.off = dro.RobustConstraint(expr=[m.miss >= m.guess - m.d[2], m.miss >= m.d[2] - m.guess])
    m.obj = dro.RiskObjective(cost=m.miss, measure=dro.Expectation())
    pyo.SolverFactory("dro").solve(m)
    outcomes[1, :, 0] = outcomes[0, :, 0]
    assert m.guess.at(outcomes[0]) == pytest.approx(m.guess.at(outcomes[1]))
    assert (m.miss.at(outcomes[0]) >= np.abs(m.guess.at(outcomes[0]) - outcomes[0, :, 2]) - 1e-6).all()
