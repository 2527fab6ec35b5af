"""Supports on either side of the radius from which they bind, and the compact rows of two pieces."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import allocation, cost, draws, optimum, reformulated, risk_model, solve, weights
from tests.transport import distorted_mean, is_member, worst_risk

DATA = draws(3, 7, 2)
BANDS = [(0, 0), (0.2, 0.6), (1, 1)]
MEASURE = dro.RDU(dro.distortions.PiecewiseLinear(BANDS))
UPPER = DATA.max(axis=0) + 0.3


def has_closed_form(ball, measure=MEASURE):
    try:
        reformulated(risk_model(ball, measure, method="closed_form"))
    except dro.UnsupportedError:
        return False
    return True


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("order", [1, 2])
def test_a_support_is_left_out_only_where_no_decision_makes_it_bind(order, norm):
    def ball(radius):
        return dro.WassersteinBall(DATA, radius, norm, upper=UPPER, order=order)

    radii = 0.04 * 1.25 ** np.arange(12)
    last = sum(has_closed_form(ball(radius)) for radius in radii) - 1
    assert 0 <= last < len(radii) - 1
    for radius in radii[last], radii[last + 1], 1.0:
        results, found = solve(m := risk_model(ball(radius), MEASURE)), m.obj.evaluate()
        expected = pytest.approx(worst_risk(ball(radius), [weights(m)], [-3], BANDS), abs=2e-6)
        assert results.problem.upper_bound == expected and found.value == expected
        points, probabilities = found.distribution
        assert distorted_mean(points @ weights(m) - 3, probabilities, MEASURE.distortion) == expected
        assert is_member(ball(radius), found.distribution)
    for x in np.eye(2):
        m = risk_model(ball(radii[last]), MEASURE)
        m.x[0].fix(x[0])
        assert optimum(m, "clarabel") == pytest.approx(worst_risk(ball(radii[last]), [x], [-3], BANDS), abs=2e-6)


def test_a_smooth_distortion_keeps_its_polylines_beside_a_slack_support():
    measure, ball = dro.RDU(dro.distortions.DualPower(3)), dro.WassersteinBall(DATA, 0.05, 2, upper=UPPER, order=2)
    assert has_closed_form(ball, measure) and not has_closed_form(dro.WassersteinBall(DATA, 0.05, upper=9), measure)
    exact = optimum(risk_model(ball, measure))
    assert optimum(risk_model(ball, measure, method="piecewise")) == pytest.approx(exact, rel=2e-4)


def mean_cvar(ball):
    m = allocation(ball)
    m.t = pyo.Var()
    m.obj = dro.RiskObjective(cost=cost(m) + 2 * m.t + 10 * dro.maximum(cost(m) - m.t, 0), measure=dro.Expectation())
    return m


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_slack_support_of_a_maximum_takes_one_solve(norm):
    data = draws(0, 300, 4)
    results = solve(mean_cvar(dro.WassersteinBall(data, 0.01, norm, upper=9)))
    x, t = cp.Variable(4, nonneg=True), cp.Variable()
    risk = data.mean(axis=0) @ x + 2 * t + 10 * cp.sum(cp.pos(data @ x - t)) / 300
    premium = 0.11 * cp.norm(x, {1: "inf", 2: 2, math.inf: 1}[norm])
    expected = cp.Problem(cp.Minimize(risk + premium), [cp.sum(x) == 1]).solve(cp.CLARABEL)
    assert results.problem.upper_bound == pytest.approx(expected, abs=1e-5) and len(results.solver.history) == 1


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-4, 0), (1e6, 0), (1, 1e4)])
def test_long_rows_get_variables_for_their_coefficients(unit, origin, monkeypatch):
    plain = dro.WassersteinBall(data := draws(1, 8, 4), 0.3, 1, data.min(axis=0), data.max(axis=0) + 0.1)
    ball = dro.WassersteinBall(
        data * unit + origin, 0.3 * unit, 1, plain.lower * unit + origin, plain.upper * unit + origin
    )
    monkeypatch.setattr("pyomo_dro.problems.transport.means._FEW_TERMS", 0)
    results = solve(m := risk_model(ball, dro.CVaR(0.3)))
    expected = worst_risk(plain, [weights(m)], [0], [(0, 0), (0.3, 1), (1, 1)])
    assert (results.problem.upper_bound + 3 - origin) / unit == pytest.approx(expected, abs=1e-4)
