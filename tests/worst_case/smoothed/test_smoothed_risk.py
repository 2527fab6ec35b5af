import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities
from pyomo_dro.translation.reader import read_model
from pyomo_dro.worst_case.scenario_risk import risk
from pyomo_dro.worst_case.smoothed import SmoothedRisk, can_smooth

GENERATOR = np.random.default_rng(0)
DATA = np.round(GENERATOR.normal(0, 1, (30, 3)), 1)[np.arange(40) % 30]  # with ties
WEIGHTED = dro.Scenarios(DATA, GENERATOR.dirichlet(np.full(40, 0.5)))


def problem_of(ambiguity, measure, kinked=True):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(3)), dro.RandomParam(range(3), ambiguity=ambiguity)
    kinks = dro.maximum(m.z[0] - m.x[0], m.x[1] * m.z[2], 0) + abs(m.x[2] - m.z[1]) if kinked else 0
    m.obj = dro.RiskObjective(cost=m.z @ m.x + kinks, measure=measure)
    return read_model(m).problems[0][0]


BURG, VARIATION = (dro.DivergenceBall(WEIGHTED, own, 0.1) for own in (divergences.Burg(), divergences.Variation()))
PENALTY, WANG = dro.DivergencePenalty(WEIGHTED, divergences.KL(), 2), dro.RDU(distortions.Wang(0.7))
PAIRS = [*itertools.product([WEIGHTED, BURG, VARIATION, PENALTY], [dro.CVaR(0.2), WANG]), (VARIATION, dro.EVaR(0.3))]


@pytest.mark.parametrize(("ambiguity", "measure"), PAIRS)
def test_every_plane_lies_below_the_risk_and_recentring_makes_it_touch(ambiguity, measure):
    problem = problem_of(ambiguity, measure)
    smoothed, points = SmoothedRisk(problem, problem.costs[0], 4), np.random.default_rng(1).normal(0, 1, (4, 4))
    values = np.array([risk(problem, problem.costs[0], x).value for x in points])
    for x in [*points, *[points[-1]] * 12]:
        tangent = smoothed.move(x, 1e-7)
        assert (tangent.floor + (points - x) @ tangent.gradient <= values + 1e-9).all()
        smoothed.recentre(True)
    assert tangent.floor == pytest.approx(values[-1], rel=1e-6)


@pytest.mark.parametrize("utility", [utilities.Exponential(3), utilities.PiecewiseLinear([2, 1, 0.5], [0, 0, 1])])
def test_the_derivatives_are_those_of_the_value(utility):
    problem = problem_of(WEIGHTED, dro.RDU(distortions.DualPower(2), utility))
    smoothed, x = SmoothedRisk(problem, problem.costs[0], 4), np.array([0.31, -0.73, 0.57, 0.11])
    here, hessian = smoothed.move(x, 0.0), smoothed.hessian()
    root, steps = np.vstack([hessian.dense, hessian.sparse.toarray()]), 1e-6 * np.eye(4)
    assert smoothed.along(steps[1])(0.0) == pytest.approx((here.value, 1e-6 * here.gradient[1]))
    near = [smoothed.move(x + step, 0.0) for step in steps]
    assert [(own.value - here.value) / 1e-6 for own in near] == pytest.approx(here.gradient, abs=1e-4)
    assert np.array([own.gradient - here.gradient for own in near]) / 1e-6 == pytest.approx(root.T @ root, abs=1e-3)


@pytest.mark.parametrize(
    "ambiguity",
    [
        dro.ProbabilityBounds(DATA, upper=np.linspace(0.03, 0.1, 40)),
        dro.DivergenceBall(dro.Scenarios(DATA, np.append(0, np.full(39, 1 / 39))), divergences.Burg(), 0.1),
    ],
    ids=["uneven bounds", "a scenario that may gain probability from none"],
)
def test_a_risk_that_tells_scenarios_apart_is_not_smoothed(ambiguity):
    problem = problem_of(ambiguity, dro.CVaR(0.2), kinked=False)
    assert not can_smooth(problem, problem.costs[0])
