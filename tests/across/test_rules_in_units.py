"""Rules on sets of distributions give the same answer in other units, and far from 0."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.recourse import sharing
from tests.support import Chance, optimum

MEAN, COV = np.array([10.0, 20.0]), np.array([[4.0, 1.0], [1.0, 9.0]])


@pytest.mark.parametrize("shift", [0, 1e4, 1e6])
def test_the_var_of_a_rule_for_each_sample(shift):
    """At radius 0 it is at least that of the merit order, and at most its CVaR, by which it is optimised."""
    samples = np.random.default_rng(1).uniform([6, 14], [14, 26], (8, 2)).round(1)
    m = sharing(dro.WassersteinBall(samples + shift, 0, 1, np.add([5, 12], shift), np.add([15, 28], shift)))
    m.p.policy, m.p.bounds = "lifted", {0: (0, 9), 1: (0, 14), 2: (0, 20)}
    m.balance.set_value(sum(m.p.values()) == m.z[0] + m.z[1] - 2 * shift)
    m.obj = dro.RiskObjective(cost=m.fuel, measure=dro.VaR(0.25))
    load = np.sort(samples.sum(axis=1))
    merit = load + np.maximum(load - 9, 0) + np.maximum(load - 23, 0)
    assert merit[5] - 1e-4 <= optimum(m) <= merit[6:].mean() + 1e-4


@pytest.mark.parametrize("unit", [1e-4, 1e-3, 1, 1e4, 1e6])
def test_a_lifted_newsvendor_has_scarfs_cost(unit):
    """With variances alone, the worst total has the sum of the deviations, 5. Scarf's cost is 30 + 5 sqrt(3 * 2)."""
    mean, variance = MEAN * unit, np.diag(COV) * unit**2
    known = dro.LiftedSet(
        dimension=2,
        auxiliaries=2,
        support=lambda z, u: [z >= 0, (z - mean) ** 2 <= u],
        expectations=lambda z, u: [z == mean, u <= variance],
    )
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(2), ambiguity=known), pyo.Var(bounds=(0, 50 * unit))
    m.y = dro.AdaptiveVar(["short", "left"], depends_on=m.z, domain=pyo.NonNegativeReals)
    m.balance = dro.RobustConstraint(expr=m.x + m.y["short"] - m.y["left"] == m.z[0] + m.z[1])
    m.obj = dro.RiskObjective(cost=m.x + 4 * m.y["short"] + m.y["left"], measure=dro.Expectation())
    assert optimum(m) / unit == pytest.approx(30 + 5 * 6**0.5, rel=1e-5)


def dispatch(policy, unit):
    m = sharing(dro.MomentSet(MEAN * unit, COV * unit**2), policy=policy)
    m.p[0].depends_on = [m.z[0]]
    m.x = pyo.Var(range(3), bounds=lambda m, k: (0, [9, 14, 40][k] * unit))
    m.limits = Chance(range(3), range(2), rule=lambda m, k, top: m.p[k] <= m.x[k] if top else m.p[k] >= 0, alpha=0.2)
    m.obj = dro.RiskObjective(cost=m.fuel + m.x[0] / 2 + m.x[1] / 4 + m.x[2] / 10, measure=dro.Expectation())
    return optimum(m) / unit


@pytest.mark.parametrize("unit", [1e-4, 1e4, 1e6])
def test_chance_constraints_on_rules_that_end_up_constant(unit):
    x, levels, slopes = cp.Variable(3), cp.Variable(3), cp.Variable((3, 2))
    margins = 2 * cp.norm(slopes @ np.linalg.cholesky(COV), axis=1)
    rows = [x <= [9, 14, 40], levels + margins <= x, margins <= levels, slopes[0, 1] == 0]
    rows += [cp.sum(levels) == MEAN.sum(), cp.sum(slopes, axis=0) == 1]
    affine = cp.Problem(cp.Minimize(levels @ np.array([1, 2, 3]) + x @ np.array([0.5, 0.25, 0.1])), rows)
    assert dispatch("affine", unit) == pytest.approx(affine.solve(solver=cp.CLARABEL), rel=1e-5)
    assert dispatch("piecewise", unit) == pytest.approx(dispatch("piecewise", 1), rel=1e-5)
