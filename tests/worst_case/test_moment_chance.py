"""evaluate() against distributions on a grid, found by CVXPY from the sets' definitions."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, marginal_set, moment_set, polytope

MEAN, COV = [0.1, -0.2], [[0.3, 0.1], [0.1, 0.2]]
SETS = [dro.MomentSet(MEAN, COV, *margins) for margins in [(0, 1), (0.05, 1.3), (0.9, 1.2)]]
SETS += [dro.MomentPolytope([MEAN, [0.5, 0.6]], [COV, 0.01 * np.eye(2)])]
SETS += [dro.MarginalMomentSet([0, -0.3], [0.1, 0.2], [0.3, 0.2])]


def membership(ambiguity, points, p, slack=0.0):
    """The set's definition, as constraints on the probabilities of the points."""
    mean = points.T @ p
    if isinstance(ambiguity, dro.MarginalMomentSet):
        bounds = [mean >= ambiguity.mean_lower - slack, mean <= ambiguity.mean_upper + slack]
        return [*bounds, (points**2).T @ p <= ambiguity.second_moment + slack]

    def second(around):
        products = np.einsum("ni,nj->ijn", points - around, points - around)
        return cp.reshape(products.reshape(-1, len(points)) @ p, products.shape[:2], order="C")

    room = slack * np.eye(points.shape[1])
    if isinstance(ambiguity, dro.MomentSet):
        distance = cp.norm(np.linalg.inv(np.linalg.cholesky(ambiguity.cov)) @ (mean - ambiguity.mean))
        return [
            distance <= ambiguity.gamma1**0.5 + slack,
            second(ambiguity.mean) << ambiguity.gamma2 * ambiguity.cov + room,
        ]
    mix = cp.Variable(len(ambiguity.means), nonneg=True)
    raw = sum(
        mix[i] * (c + np.outer(m, m)) for i, (m, c) in enumerate(zip(ambiguity.means, ambiguity.covs, strict=True))
    )
    return [cp.sum(mix) == 1, cp.abs(mean - ambiguity.means.T @ mix) <= slack, second(0) << raw + room]


def in_set(ambiguity, distribution):
    rows = membership(ambiguity, distribution.points, cp.Constant(distribution.probabilities), 1e-5)
    return cp.Problem(cp.Minimize(0), rows).solve(solver=cp.CLARABEL) == 0


def on_grid(ambiguity, fails):
    axis = np.linspace(-3.5, 3.5, 141)
    points = np.array(list(itertools.product(axis, axis)))
    p = cp.Variable(len(points), nonneg=True)
    rows = [cp.sum(p) == 1, *membership(ambiguity, points, p, 1e-7)]
    return cp.Problem(cp.Maximize(fails(points).astype(float) @ p), rows).solve(solver=cp.CLARABEL)


def fixed_model(ambiguity, rule):
    m = allocation(ambiguity)
    m.x.set_values(dict.fromkeys(m.N, 0.5))
    m.safe = Chance(rule=rule, alpha=0.1)
    return m


@pytest.mark.parametrize("ambiguity", SETS, ids=type)
def test_affine_row(ambiguity):
    found = fixed_model(ambiguity, lambda m: cost(m) <= 1).safe.evaluate()
    assert found.exact
    assert 0.99 * found.value <= on_grid(ambiguity, lambda z: z.sum(axis=1) >= 2 - 1e-9) <= found.value + 1e-5
    points, probabilities = found.distribution
    assert in_set(ambiguity, found.distribution)
    assert probabilities @ (points.sum(axis=1) >= 2 - 1e-9) == pytest.approx(found.value)


@pytest.mark.parametrize("ambiguity", SETS[:4], ids=type)
def test_quadratic_row(ambiguity):
    m = fixed_model(ambiguity, lambda m: m.z[0] ** 2 + (m.z[0] - m.z[1]) ** 2 + cost(m) <= 3)
    gridded = on_grid(ambiguity, lambda z: z[:, 0] ** 2 + (z[:, 0] - z[:, 1]) ** 2 + z.sum(axis=1) / 2 >= 3)
    assert 0.98 * m.safe.evaluate().value <= gridded <= m.safe.evaluate().value + 1e-5


@pytest.mark.parametrize("ambiguity", [moment_set(0), polytope(0), marginal_set(0)], ids=type)
def test_distribution_covers_unused_entries(ambiguity):
    found = fixed_model(ambiguity, lambda m: cost(m, [3, 1]) <= 1).safe.evaluate()
    assert found.distribution.points.shape == (2, 4)
    assert in_set(ambiguity, found.distribution)


@pytest.mark.parametrize("ambiguity", SETS, ids=type)
def test_certain_failure_and_solver_noise(ambiguity):
    m = fixed_model(ambiguity, lambda m: cost(m) <= -5)
    assert m.safe.evaluate().value == 1
    m.safe.set_value(cost(m) <= 0)
    m.x.set_values(dict.fromkeys(m.N, 1e-10))
    assert m.safe.evaluate().value == 0


def test_small_decisions_against_large_data_are_not_noise():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(initialize=1e-6 / 3), dro.RandomParam(ambiguity=dro.MomentSet(0, 1e12))
    m.safe = Chance(expr=m.z * m.x <= 1, alpha=0.1)
    assert m.safe.evaluate().value == pytest.approx(0.1)
