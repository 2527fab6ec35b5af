"""Weighted sums of measures, against their definitions under one distribution."""

import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import rel_entr

import pyomo_dro as dro
from pyomo_dro.measures.distortions.base import ConicDistortion, SmoothDistortion
from tests.support import optimum, solve

MEAN, TAIL, H = dro.Expectation(), dro.CVaR(0.2), dro.distortions
DEMANDS, P = np.array([2.0, 5.0, 11.0]), np.array([0.5, 0.42, 0.08])
SCENARIOS = dro.Scenarios(DEMANDS[:, None], P)
BALL = dro.DivergenceBall(SCENARIOS, dro.divergences.KL(), 0.05)
GENTLE = dro.RDU(H.CVaR(0.5), dro.utilities.Exponential(20))


def newsvendor(ambiguity, measure, **keywords):
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(bounds=(0, 12)), dro.RandomParam(ambiguity=ambiguity)
    m.obj = dro.RiskObjective(cost=m.x + 3 * dro.maximum(m.d - m.x, 0), measure=measure, **keywords)
    return m


def costs(x):
    return x + 3 * np.maximum(DEMANDS - x, 0)


def defined(measure, losses, q):
    """The measure of rising losses, under each row of probabilities."""
    tails = np.cumsum(q[:, ::-1], axis=1)[:, ::-1]
    if isinstance(measure, dro.RDU):
        return measure.distortion(tails) @ np.diff(-measure.utility(-losses), prepend=0)
    if isinstance(measure, dro.EVaR):
        taus = np.geomspace(0.02, 200, 900)[:, None]
        return losses[-1] + (taus * np.log(np.exp((losses - losses[-1]) / taus) @ q.T / measure.alpha)).min(axis=0)
    if isinstance(measure, dro.VaR):
        return losses[(tails > measure.alpha).sum(axis=1) - 1]
    return np.full(len(q), losses[-1])


def members(ambiguity):
    """All that can be worst: the centre, or the boundary of the ball."""
    if ambiguity is SCENARIOS:
        return P[None, :]
    angles = np.linspace(0, 2 * np.pi, 400)[:, None]
    steps, low, high = np.cos(angles) * [1, -1, 0] + np.sin(angles) * [0, 0.3, -0.3], 0 * angles, 1 + 0 * angles
    for _ in range(40):
        middle = (low + high) / 2
        inside = rel_entr(P + middle * steps, P).sum(axis=1, keepdims=True) <= BALL.radius
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return P + low * steps


@pytest.mark.parametrize(
    ("ambiguity", "terms"),
    [
        (BALL, [(0.7, MEAN), (2, TAIL)]),
        (BALL, [(0.5, MEAN), (0.5, dro.RDU(H.DualPower(3)))]),
        (BALL, [(0.5, TAIL), (1, dro.RDU(H.Gini(0.5)))]),
        (BALL, [(3, MEAN), (1, dro.EVaR(0.6))]),
        (BALL, [(0.2, MEAN), (4, GENTLE), (0.1, dro.WorstCase())]),
        (SCENARIOS, [(1, GENTLE), (2, dro.RDU(H.Gini(1), GENTLE.utility))]),
        (SCENARIOS, [(1, MEAN), (0.5, dro.VaR(0.1)), (0.1, dro.EVaR(0.5))]),
    ],
)
def test_the_worst_case_is_that_of_the_sum(ambiguity, terms):
    q = members(ambiguity)

    def risk(x):
        return sum(weight * defined(own, costs(x), q) for weight, own in terms).max()

    m = newsvendor(ambiguity, sum(weight * own for weight, own in terms))
    least = min(minimize_scalar(risk, bounds=(2, 11)).fun, *map(risk, DEMANDS))
    assert optimum(m) == pytest.approx(least, rel=1e-4)
    m.x.set_value(3.5)
    assert m.obj.evaluate().value == pytest.approx(risk(3.5), rel=1e-4)


def test_one_distribution_is_milder_than_one_for_each_term():
    grid, alpha = np.linspace(-40, 60, 1001), 0.2
    q, tail = cp.Variable(len(grid), nonneg=True), cp.Variable(len(grid), nonneg=True)
    losses, moments = 6 + 3 * np.maximum(grid - 6, 0), [cp.sum(q) == 1, grid @ q == 5, (grid - 5) ** 2 @ q <= 9]
    rows = [*moments, tail <= q / alpha, cp.sum(tail) == 1]
    expected = cp.Problem(cp.Maximize(losses @ (0.7 * q + 0.6 * tail)), rows).solve(solver="CLARABEL")

    def at_six(measure):
        m = newsvendor(dro.MomentSet(5, 9), measure)
        m.x.fix(6)
        return optimum(m, "clarabel")

    assert at_six(0.7 * MEAN + 0.6 * TAIL) == pytest.approx(expected, rel=1e-3)
    assert expected < 0.995 * (0.7 * at_six(MEAN) + 0.6 * at_six(TAIL))


@pytest.mark.parametrize("measure", [MEAN + 2 * TAIL, TAIL + dro.WorstCase() / 2, MEAN + dro.EVaR(0.6)], ids=repr)
def test_recourse_and_the_nominal_model_take_sums(measure):
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(bounds=(0, 12)), dro.RandomParam(ambiguity=BALL)
    m.short = dro.AdaptiveVar(depends_on=m.d, bounds=(0, None))
    m.meet = dro.RobustConstraint(expr=m.x + m.short >= m.d)
    m.obj = dro.RiskObjective(cost=m.x + 3 * m.short, measure=measure)
    assert optimum(m) == pytest.approx(optimum(plain := newsvendor(BALL, measure), "clarabel"), rel=1e-5)
    pyo.TransformationFactory("dro.nominal").apply_to(plain := newsvendor(BALL, measure))
    pyo.SolverFactory("highs").solve(plain)
    assert pyo.value(plain.obj) == pytest.approx(sum(weight for weight, _ in measure.terms) * (DEMANDS @ P))


def test_a_sum_is_of_the_simplest_kind():
    assert 0 * MEAN + np.float64(1) * TAIL == TAIL
    assert repr((MEAN + TAIL + MEAN) / 4) == "0.5 * Expectation() + 0.25 * CVaR(alpha=0.2)"
    assert isinstance((0.7 * MEAN + 0.3 * TAIL).distortion, H.PiecewiseLinear)
    assert isinstance((MEAN + dro.RDU(H.Gini(0.5))).distortion, ConicDistortion)
    assert isinstance((MEAN + dro.RDU(H.Wang(0.5))).distortion, SmoothDistortion)
    assert not (MEAN + dro.RDU(H.Prelec(0.6))).is_convex
    assert pickle.loads(pickle.dumps(measure := TAIL + dro.RDU(H.Gini(0.5)) + dro.VaR(0.1))) == measure


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: -1 * MEAN, "weight of a measure"),
        (lambda: MEAN - TAIL, "subtracted"),
        (lambda: MEAN + 1, "Add it to the cost"),
        (lambda: MEAN * TAIL, "weight of a measure"),
        (lambda: MEAN / 0, "divisor"),
        (lambda: MEAN + dro.CREM(), "dro.Risk of its own"),
        (lambda: newsvendor(BALL, 0 * MEAN), "Every weight"),
        (lambda: solve(newsvendor(BALL, MEAN + dro.VaR(0.1))), "'obj'.*one worst distribution.*dro.Risk"),
    ],
)
def test_errors_name_the_cause(make, message):
    with pytest.raises(dro.DROError, match=message):
        make()
