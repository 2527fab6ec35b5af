"""Where policy="auto" takes exact recourse on a set."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.components.recourse.automatic import settle_policies
from tests.polyhedral_recourse import BOX, shop
from tests.support import optimum

RNG = np.random.default_rng(0)


def priced(policy, known=BOX):
    m = shop(known, policy)
    m.obj = dro.RiskObjective(cost=m.now + m.later, measure=dro.WorstCase())
    return m


def test_it_follows_the_set():
    m, ellipsoid = priced("auto"), dro.Ellipsoid(BOX.mean, np.eye(3))
    assert optimum(m) == pytest.approx(optimum(priced("full"))) and optimum(m) < optimum(priced("affine")) - 0.1
    m.z.ambiguity = ellipsoid
    assert optimum(m) == pytest.approx(optimum(priced("affine", ellipsoid)))


def test_a_limited_cost_without_a_floor_keeps_the_rule():
    m = priced("auto")
    m.w = dro.AdaptiveVar(depends_on=m.z)
    m.risk = dro.Risk(cost=m.w, measure=dro.WorstCase())
    m.limit = pyo.Constraint(expr=m.risk <= 1)
    assert optimum(m) == pytest.approx(optimum(priced("affine")))


def test_two_costs_keep_the_rule():
    models = priced("auto"), priced("affine")
    for m in models:
        m.risk = dro.Risk(cost=m.y[0], measure=dro.WorstCase())
        m.limit = pyo.Constraint(expr=m.risk <= 1)
    assert optimum(models[0]) == pytest.approx(optimum(models[1]))


def ball(samples):
    return dro.WassersteinBall(RNG.random((samples, 2)), 0.1, 1, 0, 1)


@pytest.mark.parametrize(
    ("known", "decisions", "domain", "is_full"),
    [
        (dro.Box(np.zeros(12), 1), 5, pyo.Reals, True),
        (dro.Box(np.zeros(13), 1), 5, pyo.Reals, False),
        (dro.Budget(np.zeros(40), 1, 2), 5, pyo.Reals, True),
        (dro.Budget(np.zeros(40), 1, 3), 5, pyo.Reals, False),
        (dro.Polytope(RNG.normal(size=(20, 6)), 1) & dro.Box(-np.ones(6), 1), 5, pyo.Reals, True),
        (dro.Polytope(RNG.normal(size=(60, 8)), 1), 5, pyo.Reals, False),
        (dro.Box(np.zeros(2), None), 5, pyo.Reals, False),
        (BOX, 200, pyo.Reals, True),
        (BOX, 200, pyo.Integers, False),
        (BOX, 400, pyo.Reals, False),
        (ball(300), 5, pyo.Reals, True),
        (ball(300), 50, pyo.Reals, False),
    ],
)
def test_only_small_models_are_solved_exactly(known, decisions, domain, is_full):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(domain=domain), dro.RandomParam(range(known.dimension), ambiguity=known)
    m.y = dro.AdaptiveVar(range(decisions), depends_on=m.z, bounds=(0, None))
    m.row = dro.RobustConstraint(expr=m.x + sum(m.y.values()) >= sum(m.z.values()))
    m.obj = dro.RiskObjective(cost=m.x + 2 * sum(m.y.values()), measure=dro.Expectation())
    settle_policies(m)
    assert m.y._policy.is_practical == is_full
