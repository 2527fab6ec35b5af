"""Sums of maxima on Wasserstein balls, against the primal problem of all their pieces."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import allocation, solve, weights
from tests.transport import is_member, multiplied_out, worst_risk

TAIL = [(0, 0), (0.4, 1), (1, 1)]


def ball_of(size, norm, order, boxed=True, samples=3):
    data = np.random.default_rng(size).gamma(9, 10, (samples, size))
    return dro.WassersteinBall(data, 6, norm, *((10, data.max(axis=0) + 3) if boxed else (None, None)), order)


def stock_model(ball, totals, measure, target=0, **keywords):
    """Each row of `totals` adds orders less demands into a stock, whose surplus costs 1 and whose shortage 4."""
    m = allocation(ball)
    m.total.deactivate()
    m.x.setub(200)
    stocks = [sum(row[j] * (m.x[j] - m.z[j]) for j in m.N if row[j]) for row in totals]
    m.obj = dro.RiskObjective(cost=sum(dro.maximum(s, -4 * s) for s in stocks) - target, measure=measure, **keywords)
    return m


def pieces(totals, x):
    return multiplied_out([[(-rate * row, rate * row @ x) for rate in (1, -4)] for row in totals])


@pytest.fixture
def few_pieces(monkeypatch):
    """Sums that are small enough for the oracle count as too large."""
    for module in ("problems.transport.bounds", "worst_case.transport_bounds"):
        monkeypatch.setattr(f"pyomo_dro.{module}.FEW_PIECES", 1)
    monkeypatch.setattr("pyomo_dro.worst_case.transport_moves.MAX_PIECES", 1)
    return {"options": {"max_pieces": 1}}


@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_newsvendors_split_where_the_norm_is_the_order(order, few_pieces):
    ball = ball_of(4, order, order)
    results, found = solve(m := stock_model(ball, np.eye(4), dro.CVaR(0.4), **few_pieces)), m.obj.evaluate()
    expected = pytest.approx(worst_risk(ball, *pieces(np.eye(4), weights(m)), TAIL), rel=1e-5)
    assert results.solver.guarantee == "exact" and results.problem.upper_bound == expected
    assert found.exact and found.value == expected and is_member(ball, found.distribution)


@pytest.mark.parametrize(
    ("order", "norm", "boxed", "most_slopes"),
    [(1, 1, True, 1000), (1, 2, True, 1), (2, 1, False, 1000), (2, 2, True, 1000), (math.inf, 2, True, 1)],
)
def test_an_inventory_gets_safe_rules(order, norm, boxed, most_slopes, few_pieces, monkeypatch):
    monkeypatch.setattr("pyomo_dro.problems.transport.rules._MOST_SLOPES", most_slopes)
    ball, totals = ball_of(4, norm, order, boxed), np.tril(np.ones((4, 4)))
    results, found = solve(m := stock_model(ball, totals, dro.CVaR(0.4), **few_pieces)), m.obj.evaluate()
    true = worst_risk(ball, *pieces(totals, weights(m)), TAIL)
    assert results.solver.guarantee == "safe" and not found.exact
    assert true * (1 - 1e-6) <= found.value <= results.problem.upper_bound * (1 + 1e-6) <= 1.5 * true


SIGNS = np.array([[1, 1, 0], [1, -1, 0], [0, 1, -1], [1, 0, 1]])


@pytest.mark.parametrize(
    ("totals", "norm", "guarantee"),
    [
        (SIGNS, 1, "exact"),
        (SIGNS, 2, "safe"),
        (np.tril(np.ones((4, 4))), 2, "exact"),
        (np.kron(np.eye(4), [1, -2]), math.inf, "exact"),
    ],
    ids=["by entry", "no steepest choice", "one steepest choice", "disjoint"],
)
def test_without_a_support_only_the_steepest_piece_counts(totals, norm, guarantee, few_pieces):
    ball = ball_of(totals.shape[1], norm, 1, boxed=False)
    results, found = solve(m := stock_model(ball, totals, dro.Expectation(), **few_pieces)), m.obj.evaluate()
    slopes, levels = pieces(totals, weights(m))
    true = (ball.samples @ slopes.T + levels).max(axis=1).mean() + 6 * np.linalg.norm(
        slopes, ball.dual_norm, axis=1
    ).max()
    assert results.solver.guarantee == guarantee and found.exact == (guarantee == "exact")
    assert found.value == pytest.approx(results.problem.upper_bound, rel=1e-6)
    assert found.value == pytest.approx(true, rel=1e-9) if found.exact else found.value > true


def test_slopes_that_hold_variables_are_steepest_entry_by_entry(few_pieces):
    m = allocation(ball := ball_of(3, 1, 1, boxed=False))
    flows = [sum(row[j] * m.x[j] * m.z[j] for j in m.N) for row in SIGNS]
    m.obj = dro.RiskObjective(cost=sum(dro.maximum(f - 30, -2 * f) for f in flows), measure=dro.CVaR(0.4), **few_pieces)
    results, x = solve(m), weights(m)
    true = worst_risk(ball, *multiplied_out([[(row * x, -30), (-2 * row * x, 0)] for row in SIGNS]), TAIL)
    assert results.solver.guarantee == "exact" and results.problem.upper_bound == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize("measure", [dro.CREM(), dro.VaR(0.4)], ids=["CREM", "VaR"])
def test_a_target_or_a_quantile_of_such_a_sum_is_bounded(measure, few_pieces):
    ball = ball_of(4, 2, 1)
    results, found = solve(m := stock_model(ball, np.eye(4), measure, 170, **few_pieces)), m.obj.evaluate()
    assert results.solver.guarantee == "safe" and not found.exact
    assert found.value == pytest.approx(results.problem.upper_bound, rel=1e-5)
    slopes, levels = pieces(np.eye(4), weights(m))
    if isinstance(measure, dro.VaR):
        assert worst_risk(ball, slopes, levels - 170, TAIL) <= found.value + 1e-4
    else:
        assert worst_risk(ball, [*slopes, np.zeros(4)], [*levels - 170, -found.value]) <= 1e-4


def test_the_quantile_of_a_sum_at_order_infinity_is_that_of_the_worst_corners():
    ball = ball_of(12, math.inf, math.inf, samples=5)
    results = solve(m := stock_model(ball, np.eye(12), dro.VaR(0.25)))
    ends = weights(m) - np.clip([ball.samples - 6, ball.samples + 6], ball.lower, ball.upper)
    worst = np.maximum(ends, -4 * ends).max(axis=0).sum(axis=1)
    assert results.solver.guarantee == "exact" and pyo.value(m.obj) == pytest.approx(np.sort(worst)[-2], rel=1e-6)
    low, high = np.clip([ball.samples - 6, ball.samples + 6], ball.lower, ball.upper)
    x = cp.Variable(12)
    costs = [cp.sum(cp.maximum(x - low[i], 4 * (high[i] - x))) for i in range(5)]
    kept = (cp.Problem(cp.Minimize(cp.maximum(*costs[:i], *costs[i + 1 :]))).solve(cp.CLARABEL) for i in range(5))
    assert pyo.value(m.obj) == pytest.approx(min(kept), rel=1e-6)


def test_a_hundred_newsvendors_are_each_their_own_problem():
    ball = ball_of(100, 1, 1)
    results = solve(m := stock_model(ball, np.eye(100), dro.Expectation()))
    gaps = weights(m) - np.array(np.broadcast_arrays(ball.lower, ball.samples, ball.upper))
    costs, distances = np.maximum(gaps, -4 * gaps), np.abs(gaps - gaps[1])
    prices = np.append(np.unique((costs - costs[1])[distances > 0] / distances[distances > 0]).clip(0), 0)
    true = min(6 * price + (costs - price * distances).max(axis=0).sum(axis=1).mean() for price in prices)
    assert results.solver.guarantee == "exact" and results.problem.upper_bound == pytest.approx(true, rel=1e-6)
