"""Worst cases on lifted ambiguity sets against those of distributions on a grid, and against the plain sets'."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, stats
from scipy.optimize import linprog

import pyomo_dro as dro
from pyomo_dro.ambiguity.lifting import Auxiliary, Hinge, basis, feature_values, lifted

SAMPLES = np.array([[1.0, 4.0], [3.0, 0.0], [2.5, 2.0]])
GRID = np.array(list(itertools.product(np.arange(0, 3.01, 0.25), np.arange(0, 5.01, 0.25))))
COV = np.array([[4.0, -1.5], [-1.5, 1.0]])


def risk(known, slopes, measure, levels=(0.0,)):
    """The solved worst risk of the largest of some affine pieces, which the solver checks by its definition."""
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(known.dimension), ambiguity=known), pyo.Var(bounds=(1, 2))
    pieces = [
        sum(slope * m.z[j] for j, slope in enumerate(row) if slope) + level + m.x - 1
        for row, level in zip(np.atleast_2d(slopes).tolist(), levels, strict=True)
    ]
    m.obj = dro.RiskObjective(cost=dro.maximum(*pieces) if len(pieces) > 1 else pieces[0], measure=measure)
    results = pyo.SolverFactory("dro").solve(m)
    assert pyo.check_optimal_termination(results)
    assert m.obj.evaluate().value == pytest.approx(
        pyo.value(m.obj), rel=1e-5, abs=1e-6 * np.abs(slopes * known.spread).max()
    )
    return pyo.value(m.obj)


def features_of(known, policy, pieces=None):
    return tuple(
        term for term in basis(known, policy, tuple(range(known.dimension)), pieces) if not isinstance(term, int)
    )


def transported(ball, features, slopes, levels, alpha):
    """The worst CVaR among plans that move the samples to the grid. `tail` is the part of a plan in the worst share."""
    points = np.vstack([np.hstack([GRID, feature_values(ball, features, GRID, np.array([s]))]) for s in range(3)])
    costs, size = (points @ slopes.T + levels).max(axis=1), len(points)
    lengths = np.concatenate([np.linalg.norm(GRID - sample, ball.norm, axis=1) for sample in SAMPLES])
    equal = np.vstack([np.tile(np.eye(3).repeat(len(GRID), axis=1), 2), np.repeat([1, 0], size)])
    gains = np.append(costs, np.zeros(size)) / alpha
    return -linprog(-gains, [np.tile(lengths, 2)], [ball.radius], equal, [1 / 3] * 3 + [alpha]).fun


@pytest.mark.parametrize("alpha", [1, 0.4])
@pytest.mark.parametrize("policy", ["lifted", "piecewise"])
@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_wasserstein_ball(norm, policy, alpha):
    ball, measure = (
        dro.WassersteinBall(SAMPLES, 0.7, norm, 0, [3, 5]),
        dro.CVaR(alpha) if alpha < 1 else dro.Expectation(),
    )
    features = features_of(ball, policy)
    slopes, levels = np.random.default_rng(3).normal(size=(2, 2 + len(features))), np.array([0.0, 1.0])
    found, truth = (
        risk(lifted(ball, features), slopes, measure, levels),
        transported(ball, features, slopes, levels, alpha),
    )
    assert found == pytest.approx(truth, abs=1e-6) if norm == 1 else found >= truth - 1e-6
    slopes[:, 2:] = 0
    plain = risk(ball, slopes[:, :2], measure, levels)
    whole = slopes + 1e-12  # keeps the features in the cost
    assert risk(lifted(ball, features), whole, measure, levels) == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("norm", [1, 2])
def test_wasserstein_ball_without_a_support(norm):
    ball = dro.WassersteinBall(SAMPLES, 0.7, norm)
    found = risk(lifted(ball, (Hinge(0, 2.0), Hinge(1, 3.0))), [0, 0, 3, 4], dro.Expectation())
    assert found == pytest.approx((3 * 1.5 + 4 * 1) / 3 + 0.7 * (4 if norm == 1 else 5))


@pytest.mark.parametrize("norm", [1, 2])
def test_chance_on_a_lifted_ball(norm):
    ball, values = dro.WassersteinBall(SAMPLES, 0.2, norm, 0, [3, 5]), []
    for known in ball, lifted(ball, (Hinge(1, 1.0),)):
        m = pyo.ConcreteModel()
        m.z, m.level = dro.RandomParam(range(known.dimension), ambiguity=known), pyo.Var(initialize=3.7)
        high = m.z[1] - 1 if known is ball else m.z[2]
        m.safe = dro.DistributionallyRobustChanceConstraint(expr=high <= m.level, alpha=0.45, method="cvar")
        m.obj = pyo.Objective(expr=m.level)
        before = m.safe.evaluate().value
        pyo.SolverFactory("dro").solve(m)
        values.append((before, m.level.value))
    assert values[0][0] == pytest.approx(0.2 / 0.7, abs=1e-5)  # the nearest sample moves from 4 to 4.7
    assert values[1][0] >= values[0][0] - 1e-5 and values[1][0] <= 0.3
    assert values[1][1] >= values[0][1] - 1e-6


def variances(mean, std):
    return dro.LiftedSet(
        dimension=2,
        auxiliaries=2,
        support=lambda z, u: [(z[j] - mean[j]) ** 2 <= u[j] for j in range(2)],
        expectations=lambda z, u: [*(z[j] == mean[j] for j in range(2)), *(u[j] <= std[j] ** 2 for j in range(2))],
    )


MOMENTS = {
    "covariance": lambda mean, unit: dro.MomentSet(mean, COV * unit**2),
    "polytope": lambda mean, unit: dro.MomentPolytope([mean, mean], [COV * unit**2, COV * unit**2 / 2]),
    "marginal": lambda mean, unit: dro.MarginalMomentSet(mean, mean, mean**2 + np.diag(COV) * unit**2),
    "lifted": lambda mean, unit: variances(mean, np.sqrt(np.diag(COV)) * unit),
}


@pytest.mark.parametrize("unit", [1e-4, 1e6])
@pytest.mark.parametrize("name", MOMENTS)
def test_a_hinge_has_scarfs_bound(name, unit):
    known = lifted(MOMENTS[name](np.array([10.0, -3.0]) * unit, unit), (Hinge(0, 11.5 * unit), Hinge(1, -3.0 * unit)))
    assert risk(known, [0, 0, 1, 0], dro.Expectation()) == pytest.approx(unit * (2.5 - 1.5) / 2, rel=1e-5)
    assert risk(known, [1, 0, -1, 1e-9], dro.Expectation()) == pytest.approx(10 * unit, rel=1e-5)


@pytest.mark.parametrize(
    "known",
    [
        dro.MomentSet([1, 2], COV, 0.3, 1.5),
        dro.MomentSet([1, 2], [[1, 2], [2, 4]]),
        dro.MomentSet([1, 2], [[0, 0], [0, 4]]),
        dro.MomentPolytope([[1, 2], [0, 3]], [COV, np.eye(2)]),
        dro.MarginalMomentSet([1, -2], [1.5, 1], [4, 9]),
    ],
    ids=["margins", "singular", "constant", "polytope", "marginal"],
)
def test_hinges_cost_an_affine_rule_nothing(known):
    slopes, levels, measure = np.array([[1.0, 2.0], [-1.0, 0.5]]), (0.0, 4.0), dro.CVaR(0.3)
    hinged = lifted(known, features_of(known, "piecewise"))
    padded = np.pad(slopes, ((0, 0), (0, hinged.dimension - 2)))
    assert risk(hinged, padded, measure, levels) == pytest.approx(risk(known, slopes, measure, levels), rel=1e-5)


def test_separable_cost_with_absolute_deviations():
    known = dro.LiftedSet.from_deviation([1.5, 2.0], [0.5, 1.0], 0, [3, 5])
    hinges = Hinge(0, 0.75), Hinge(0, 2.0), Hinge(1, 3.0)
    slopes = np.array([[0.5, -1.0, 2.0, -3.0, 1.5], [-1.0, 1.0, -0.5, 2.0, -2.0]])
    costs, p = (np.hstack([GRID, feature_values(known, hinges, GRID)]) @ slopes.T).max(axis=1), cp.Variable(len(GRID))
    rows = [p >= 0, cp.sum(p) == 1, p @ GRID == [1.5, 2], p @ np.abs(GRID - [1.5, 2]) <= [0.5, 1]]
    truth = cp.Problem(cp.Maximize(costs @ p), rows).solve(cp.CLARABEL)
    assert risk(lifted(known, hinges), slopes, dro.Expectation(), (0, 0)) == pytest.approx(truth, abs=1e-6)


def test_confidence_regions_bound_a_hinge():
    known = dro.LiftedSet(
        dimension=1,
        support=lambda z, u: [z[0] >= 0, z[0] <= 10],
        expectations=None,
        regions=[(lambda z, u: [z[0] >= 2, z[0] <= 5], 0.8, 1)],
    )
    hinged = lifted(known, (Hinge(0, 4.0), Hinge(0, 7.0)))
    assert risk(hinged, [0, 1, 2], dro.Expectation()) == pytest.approx(0.8 * 1 + 0.2 * (6 + 2 * 3))


def test_auxiliaries_and_hinges_keep_their_order():
    known, features = variances([10.0, -3.0], [2.0, 1.0]), (Hinge(0, 11.5), Auxiliary(1), Auxiliary(0))
    found = [risk(lifted(known, features), row, dro.Expectation()) for row in np.eye(5)[2:]]
    assert found == pytest.approx([0.5, 1, 4], rel=1e-5)


def test_known_distributions_have_their_own_means():
    def mean(density, knot, end):
        return integrate.quad(lambda z: (z - knot) * density(z), knot, end)[0]

    entries = dro.Independent([dro.Normal(1, 2), dro.Uniform(2, 6), dro.Bounded(1, 0, 5)])
    known = lifted(entries, (Hinge(0, 2.0), Hinge(1, 3.0), Hinge(2, 0.5)))
    expected = mean(stats.norm(1, 2).pdf, 2, 40) - 2 * mean(lambda z: 0.25, 3, 6)
    assert risk(known, [0, 0, 0, 1, -2, 1], dro.Expectation()) == pytest.approx(expected + 4.5 / 5)
    assert risk(known, [0, 0, 0, 1, -2, -1], dro.Expectation()) == pytest.approx(expected - 0.5)

    kernel = lifted(dro.KernelDensity(SAMPLES, 0.5), (Hinge(1, 3.0),))
    expected = mean(lambda z: stats.norm(SAMPLES[:, 1], 0.5).pdf(z).mean(), 3, 20)
    assert risk(kernel, [0, 0, -1], dro.Expectation()) == pytest.approx(-expected)


def test_what_has_no_lifting_says_what_works():
    normal, hinges = dro.Gaussian([0, 0], COV), (Hinge(0, 0.0),)
    with pytest.raises(dro.UnsupportedError, match="only in the Expectation.*Scenarios"):
        risk(lifted(normal, hinges), [0, 1, 1], dro.CVaR(0.1))
    with pytest.raises(dro.UnsupportedError, match='around Gaussian.*policy="affine"'):
        lifted(dro.DivergenceBall(normal, dro.divergences.KL(), 0.1), hinges)
    with pytest.raises(dro.SizeLimitError, match="max_lmi_order"):
        risk(lifted(dro.MomentSet(np.zeros(90), np.eye(90)), hinges), np.ones(91), dro.Expectation())
