"""Wasserstein balls of order 2 and infinity, and closed forms, against primal problems in CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, optimize, special

import pyomo_dro as dro
from pyomo_dro import distortions
from tests.support import Chance, allocation, cost, draws, level_model, optimum, risk_model, solve, weights
from tests.transport import distorted_mean, is_member, worst_risk

DATA = draws(3, 6, 2)
BOX = {"lower": DATA.min(axis=0), "upper": [DATA[:, 0].max() + 0.05, math.inf]}
BANDS = [(0, 0), (0.1, 0.3), (0.45, 0.8), (1, 1)]
GRID = [np.array([t, 1 - t]) for t in np.linspace(0, 1, 201)]


def farthest(ball, slope):
    """The largest value of `slope @ z` that each sample can reach."""
    z = cp.Variable(ball.samples.shape)
    rows = [cp.norm(z - ball.samples, ball.norm, axis=1) <= ball.radius]
    rows += [z[:, j] <= min(ball.upper[j], 1e3) for j in range(2)] + [
        z[:, j] >= max(ball.lower[j], -1e3) for j in range(2)
    ]
    cp.Problem(cp.Maximize(cp.sum(z @ slope)), rows).solve(cp.CLARABEL)
    return z.value @ slope


@pytest.mark.parametrize("support", [{}, BOX], ids=["free", "box"])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("order", [2, math.inf])
def test_a_distorted_maximum_is_the_primal_worst_case(order, norm, support):
    ball, measure = dro.WassersteinBall(DATA, 0.2, norm, order=order, **support), distortions.PiecewiseLinear(BANDS)

    def model():
        m = allocation(ball)
        m.obj = dro.RiskObjective(cost=dro.maximum(cost(m), 0.3 - 2 * m.z[0] * m.x[1]), measure=dro.RDU(measure))
        return m

    results, found = solve(m := model()), m.obj.evaluate()
    slopes, levels = np.array([weights(m), [-2 * m.x[1].value, 0]]), np.array([0, 0.3])
    expected = pytest.approx(worst_risk(ball, slopes, levels, BANDS), abs=2e-6)
    assert results.solver.guarantee == "exact" and results.problem.upper_bound == expected
    assert found.exact and found.value == expected and optimum(model(), "clarabel") == expected
    points, probabilities = found.distribution
    assert distorted_mean((points @ slopes.T + levels).max(axis=1), probabilities, measure) == expected
    assert is_member(ball, found.distribution)


@pytest.mark.parametrize("order", [2, math.inf])
def test_multipliers_that_wait_give_the_optimum_of_all(order, monkeypatch):
    monkeypatch.setattr("pyomo_dro.problems.transport.gains._FEW_MULTIPLIERS", 2)
    ball = dro.WassersteinBall(DATA, 0.5, 2, order=order, **BOX)
    results = solve(m := risk_model(ball, dro.RDU(distortions.PiecewiseLinear(BANDS))))
    assert results.problem.upper_bound == pytest.approx(worst_risk(ball, [weights(m)], [-3], BANDS), abs=2e-6)


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
@pytest.mark.parametrize(("order", "power"), [(1, math.inf), (2, 2), (math.inf, 1)])
def test_a_smooth_distortion_adds_the_conjugate_norm_of_its_slope(order, power, solver):
    h, data = distortions.DualPower(3), draws(1, 15, 2)
    norm = 3 if power == math.inf else integrate.quad(lambda p: (3 * (1 - p) ** 2) ** power, 0, 1)[0] ** (1 / power)

    def risk(t):
        x = np.array([t, 1 - t])
        return distorted_mean(data @ x, np.full(15, 1 / 15), h) + 0.1 * norm * np.linalg.norm(x) - 3

    best = optimize.minimize_scalar(risk, bounds=(0, 1), options={"xatol": 1e-9}).fun
    ball = dro.WassersteinBall(data, 0.1, 2, order=order)
    assert optimum(risk_model(ball, dro.RDU(h)), solver) == pytest.approx(best, abs=5e-6)


def test_the_closed_form_cuts_many_samples_and_takes_a_maximum_with_a_utility():
    data, h = np.random.default_rng(0).gamma(9, 10, 300), distortions.DualPower(2)
    m = allocation(dro.WassersteinBall(data, 2))
    m.total.deactivate()
    measure = dro.RDU(h, dro.utilities.PiecewiseLinear([2, 1], [40, 0]))
    m.obj = dro.RiskObjective(cost=dro.maximum(m.x[0] - m.z[0], 4 * (m.z[0] - m.x[0])), measure=measure)

    def risk(x):
        costs = np.maximum(x - data, 4 * (data - x))
        return distorted_mean(np.maximum(2 * costs - 40, costs), np.full(300, 1 / 300), h) + 2 * 2 * 8

    results = solve(m)
    assert results.solver.components["obj"].method == "closed_form"
    best = optimize.minimize_scalar(risk, bounds=(0, 300), options={"xatol": 1e-9}).fun
    assert results.problem.upper_bound == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize(("order", "h"), [(1, distortions.Wang(0.5)), (2, distortions.ProportionalHazard(0.5))])
def test_a_slope_without_that_norm_is_infinite(order, h):
    m = risk_model(dro.WassersteinBall(DATA, 0.1, order=order), dro.RDU(h))
    with pytest.raises(dro.UnsupportedError, match="infinite"):
        solve(m)
    m.x.set_values({0: 0.5, 1: 0.5})
    assert m.obj.evaluate().value == math.inf


def entropic(values):
    def bound(log_tau):
        return math.exp(log_tau) * (special.logsumexp(values / math.exp(log_tau)) - math.log(0.4 * len(values)))

    return optimize.minimize_scalar(bound, bounds=(-12, 6), options={"xatol": 1e-9}).fun


EQUAL, PRELEC = np.full(6, 1 / 6), distortions.Prelec(0.65)
ON_SCENARIOS = {
    "EVaR": (dro.EVaR(0.4), entropic),
    "VaR": (dro.VaR(0.4), lambda values: np.sort(values)[-3]),
    "inverse-S": (dro.RDU(PRELEC), lambda values: distorted_mean(values, EQUAL, PRELEC)),
    "utility": (dro.RDU(distortions.Identity(), dro.utilities.Exponential(2)), lambda v: np.expm1(v / 2).mean()),
}


@pytest.mark.parametrize("name", ON_SCENARIOS)
def test_order_infinity_is_the_measure_of_each_samples_worst_cost(name):
    measure, of = ON_SCENARIOS[name]
    ball = dro.WassersteinBall(DATA, 0.2, "inf", order="inf", **BOX)
    results = solve(m := risk_model(ball, measure))
    assert results.solver.guarantee == "exact"
    assert results.problem.upper_bound == pytest.approx(of(farthest(ball, weights(m)) - 3), rel=2e-4)
    highest = np.minimum(DATA + 0.2, ball.upper)
    assert results.problem.upper_bound <= min(of(highest @ x - 3) for x in GRID[::10]) + 3e-4
    assert m.obj.evaluate().value == pytest.approx(results.problem.upper_bound, rel=2e-4)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_the_support_at_order_infinity_is_what_the_samples_reach(norm):
    ball = dro.WassersteinBall(DATA, 0.2, norm, order=math.inf, **BOX)
    for slope in np.array([[1, 0.3], [-1, -2], [0.5, -1]]):
        assert ball.support.support_function(slope) == pytest.approx(farthest(ball, slope).max(), abs=1e-6)
        assert ball.support.contains(ball.support.worst_point(slope))
    assert not ball.support.contains(DATA.max(axis=0) + [0, 0.21])
    results = solve(m := risk_model(ball, dro.WorstCase()))
    assert results.problem.upper_bound + 3 == pytest.approx(farthest(ball, weights(m)).max(), abs=1e-6)


def test_joint_rows_at_order_infinity_match_a_grid():
    ball = dro.WassersteinBall(DATA, 0.1, 1, order=math.inf, **BOX)
    results = solve(m := level_model(ball, 0.2, segments=[[0], [1]]))
    best = min(np.sort((np.minimum(DATA + 0.1, ball.upper) * x).max(axis=1))[-2] for x in GRID)
    assert results.solver.guarantee == "exact" and best - 5e-3 <= m.level.value <= best + 1e-6
    assert m.safe.evaluate().value <= 1 / 6


def moved_probability(ball, slope, level):
    """The largest share of the samples that a mean squared move of the radius takes to the level."""
    shares = cp.Variable(len(ball), nonneg=True)
    efforts = np.maximum(level - ball.samples @ slope, 0) ** 2 / np.linalg.norm(slope, ball.dual_norm) ** 2
    rows = [shares <= 1 / len(ball), efforts @ shares <= ball.radius**2]
    return cp.Problem(cp.Maximize(cp.sum(shares)), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize(("alpha", "guarantee"), [(0.1, "exact"), (0.4, "safe")])
def test_a_chance_constraint_at_order_two_is_safe_and_no_worse_than_its_cvar(alpha, guarantee):
    ball = dro.WassersteinBall(DATA, 0.05, 1, order=2)
    results = solve(m := level_model(ball, alpha))
    found = moved_probability(ball, weights(m), m.level.value)
    assert results.solver.guarantee == guarantee and m.safe.evaluate().value == pytest.approx(found, abs=1e-4)
    assert found <= alpha + 1e-6 and (guarantee == "safe" or found >= alpha - 1e-5)
    assert m.level.value <= optimum(level_model(ball, alpha, method="cvar")) + 1e-6


def test_a_random_right_hand_side_at_order_two_is_exact():
    m = allocation(ball := dro.WassersteinBall(DATA, 0.05, 2, order=2))
    m.level = pyo.Var()
    m.safe, m.obj = Chance(expr=m.z[0] - 2 * m.z[1] <= m.level, alpha=0.4), pyo.Objective(expr=m.level)
    assert solve(m).solver.guarantee == "exact"
    assert moved_probability(ball, np.array([1, -2]), m.level.value) == pytest.approx(0.4, abs=1e-6)


def shortage(ball, policy):
    m = allocation(ball)
    m.total.deactivate()
    m.y = dro.AdaptiveVar(m.N, depends_on=m.z, policy=policy, domain=pyo.NonNegativeReals)
    m.meet = dro.RobustConstraint(m.N, rule=lambda m, j: m.x[j] + m.y[j] >= m.z[j])
    m.obj = dro.RiskObjective(cost=sum(m.x[j] + 2 * m.y[j] for j in m.N), measure=dro.CVaR(0.8))
    return m


@pytest.mark.parametrize(("order", "norm"), [(2, 1), (2, 2), (math.inf, 1), (math.inf, 2), (math.inf, math.inf)])
def test_decision_rules_lie_between_the_best_recourse_and_an_affine_rule(order, norm):
    ball = dro.WassersteinBall(np.random.default_rng(0).uniform(4, 16, (4, 2)), 1, norm, 2, 18, order)
    affine, lifted = optimum(shortage(ball, "affine")), optimum(m := shortage(ball, "lifted"))
    x, slopes = weights(m), np.array([[0, 0], [2, 0], [0, 2], [2, 2]])
    best = worst_risk(ball, slopes, x.sum() - slopes @ x, [(0, 0), (0.8, 1), (1, 1)])
    assert best - 1e-5 <= lifted < affine - 0.1
    with pytest.raises(dro.UnsupportedError, match="order 1"):
        solve(shortage(ball, "full"))


def test_the_order_is_checked_shown_and_kept():
    with pytest.raises(dro.DataError, match="order must be 1, 2 or math.inf"):
        dro.WassersteinBall(DATA, 0.1, order=3)
    ball = dro.WassersteinBall({"a": DATA[:, 0], "b": DATA[:, 1]}, 0.1, order=2)
    assert "order=2" in repr(ball) and ball.ordered_by(("b", "a")).order == 2
    with pytest.raises(dro.UnsupportedError, match="order 1"):
        solve(risk_model(dro.WassersteinBall(DATA, 0.1, order=2), dro.CVaR(0.3), method="cutting_plane"))


def test_a_sum_of_measures_at_order_infinity_has_one_worst_case():
    results = solve(
        m := risk_model(dro.WassersteinBall(DATA, 0.2, "inf", order="inf"), dro.Expectation() + dro.VaR(0.4))
    )
    best = min(values.mean() + np.sort(values)[-3] for values in (DATA @ x - 2.8 for x in GRID))
    assert best - 1e-2 <= results.problem.upper_bound <= best + 1e-6
    assert pyo.value(m.obj) == pytest.approx(results.problem.upper_bound)
