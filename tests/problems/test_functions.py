"""Convex functions of a cost on scenarios, against CVXPY and against the definitions."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, optimum, solve, weights

GENERATOR = np.random.default_rng(0)
SAMPLES, PROBABILITIES = GENERATOR.uniform(0.5, 2, (12, 3)), GENERATOR.dirichlet(np.full(12, 5.0))
SCENARIOS = dro.Scenarios(SAMPLES, PROBABILITIES)
PYOMO = SimpleNamespace(
    **{name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin")},
    max=dro.maximum,
    min=dro.minimum,
    abs=abs,
    norm=lambda *parts: pyo.sqrt(sum(part**2 for part in parts)),
    soft=lambda a, b: pyo.log(pyo.exp(a) + pyo.exp(b)),
    entropy=lambda a: -a * pyo.log(a),
    over=lambda a, b: a**2 / b,
    mean=lambda a, b: pyo.sqrt(a) * pyo.sqrt(b),
)
CVXPY = SimpleNamespace(
    **{name: getattr(cp, name) for name in ("exp", "log", "sqrt", "abs")},
    sin=np.sin,
    max=cp.maximum,
    min=cp.minimum,
    norm=lambda *parts: cp.norm(cp.hstack(parts)),
    soft=lambda a, b: cp.log_sum_exp(cp.hstack([a, b])),
    entropy=cp.entr,
    over=cp.quad_over_lin,
    mean=lambda a, b: cp.geo_mean(cp.hstack([a, b])),
)


def dot(z, x):
    return sum(z[j] * x[j] for j in range(3))


COSTS = {
    "semivariance": lambda f, z, x: f.max(1.3 - dot(z, x), 0) ** 2,
    "powers": lambda f, z, x: f.max(1.3 - dot(z, x), 0) ** 1.5 + f.abs(1.3 - dot(z, x)) ** 3 + dot(z, x) ** 3 / 9,
    "exponentials": lambda f, z, x: f.exp(-3 * dot(z, x)) + f.soft(z[0] * x[0], z[1] - x[1]),
    "domains": lambda f, z, x: -f.log(dot(z, x) - 0.6) - f.sqrt(dot(z, x) - 0.7),
    "norm": lambda f, z, x: f.norm(f.max(z[0] - x[0], 0), x[1] * z[1], z[2]),
    "perspectives": lambda f, z, x: f.over(x[0] - z[0], z[1] * x[1] + 1) - f.entropy(dot(z, x)),
    "geometric mean": lambda f, z, x: -f.mean(z[0] * x[0] + x[2] / 5, z[1] * x[1]),
    "data": lambda f, z, x: x[2] / z[0] - z[0] * z[1] * x[0] - x[1] * z[2] ** 3 / 2 - 2 * x[2] + f.sin(z[0]),
    "random price": lambda f, z, x: x[0] + (0.1 - z[0]) * f.min(z[1], 4 * x[0]),
    "nested": lambda f, z, x: -f.log(1 + z[0] * f.min(z[1], 4 * x[0]) - x[0]) + (z[0] * z[1] - 4 * x[1]) ** 2,
}


def model(cost, measure, ambiguity=SCENARIOS, **keywords):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(3), bounds=(0, 1)), dro.RandomParam(range(3), ambiguity=ambiguity)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(cost=cost(PYOMO, m.z, m.x), measure=measure, **keywords)
    return m


def least(risk, cost, samples=SAMPLES):
    x = cp.Variable(3, nonneg=True)
    costs = cp.hstack([cost(CVXPY, z, x) for z in samples])
    return cp.Problem(cp.Minimize(risk(costs)), [cp.sum(x) == 1]).solve(solver="CLARABEL")


def tail(costs):
    return (level := cp.Variable()) + PROBABILITIES @ cp.pos(costs - level) / 0.3


@pytest.mark.parametrize("name", COSTS)
def test_one_program_and_cuts_find_the_optimum(name):
    expected = pytest.approx(least(tail, COSTS[name]), rel=1e-5)
    assert optimum(model(COSTS[name], dro.CVaR(0.3)), "clarabel") == expected
    assert optimum(model(COSTS[name], dro.CVaR(0.3), method="cutting_plane")) == expected


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_a_semivariance_in_other_units(unit):
    def cost(f, z, x):
        return f.min(dot(z, x) - 1.3 * unit, 0) ** 2

    found = optimum(model(cost, dro.CVaR(0.3), dro.Scenarios(SAMPLES * unit, PROBABILITIES)))
    assert found / unit**2 == pytest.approx(least(tail, COSTS["semivariance"]), rel=1e-5)


def test_the_worst_case_and_the_entropic_risk():
    cost = COSTS["semivariance"]
    assert optimum(model(cost, dro.WorstCase())) == pytest.approx(least(cp.max, cost), rel=1e-5)
    m = model(cost, dro.EVaR(0.3))
    found, costs = optimum(m), np.maximum(1.3 - SAMPLES @ weights(m), 0) ** 2
    taus = np.geomspace(1e-3, 1, 3000)
    assert found == pytest.approx((taus * np.log(np.exp(costs / taus[:, None]) @ PROBABILITIES / 0.3)).min(), rel=1e-4)


def test_the_nominal_model_and_new_outcomes():
    m = model(COSTS["random price"], dro.Expectation())
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    price, demand, _ = SCENARIOS.mean
    assert m.x[0].value == pytest.approx(demand / 4)
    assert pyo.value(m.obj) == pytest.approx(demand / 4 + (0.1 - price) * demand)
    fresh = SAMPLES[::-1] * 1.1
    expected = demand / 4 + (0.1 - fresh[:, 0]) * np.minimum(fresh[:, 1], demand)
    assert dro.out_of_sample(m, fresh).costs["obj"] == pytest.approx(expected)


def test_a_cost_outside_its_domain_is_infinite():
    m = model(COSTS["domains"], dro.Expectation())
    m.x.set_values({0: 0.1, 1: 0, 2: 0})
    assert m.obj.evaluate().value == np.inf


@pytest.mark.parametrize("method", ["extensive", "auto"])
def test_recourse_takes_functions_and_data(method):
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(3), ambiguity=SCENARIOS), pyo.Var(bounds=(0, 3))
    m.y = dro.AdaptiveVar(depends_on=m.z, bounds=(0, None))
    m.limit = dro.RobustConstraint(expr=m.y <= m.x)

    def cost(f, z, x, y):
        return x + f.max(z[1] - y, 0) ** 2 - z[0] * z[2] * f.min(y, z[1]) + y / z[0] + f.exp(y - z[2])

    m.obj = dro.RiskObjective(cost=cost(PYOMO, m.z, m.x, m.y), measure=dro.CVaR(0.3))
    x, y = cp.Variable(nonneg=True), cp.Variable(12, nonneg=True)
    costs = cp.hstack([cost(CVXPY, z, x, y[i]) for i, z in enumerate(SAMPLES)])
    expected = cp.Problem(cp.Minimize(tail(costs)), [y <= x]).solve(solver="CLARABEL")
    assert optimum(m, "dro" if method == "auto" else "clarabel") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda f, z, x: f.log(dot(z, x)), "applies 'log'.*not known to be convex"),
        (lambda f, z, x: -(f.max(dot(z, x), 0) ** 2), "not known to be convex"),
        (lambda f, z, x: (f.max(dot(z, x), 0) - 1) ** 2, "not known to be convex"),
        (lambda f, z, x: f.exp(-f.max(dot(z, x), 1)), "not known to be convex"),
        (lambda f, z, x: f.sin(dot(z, x)), "applies 'sin'"),
        (lambda f, z, x: (dot(z, x) - 1) ** 3, "bounds do not ensure"),
        (lambda f, z, x: (z[0] - 1) * f.max(z[1] - x[0], 0), "wrong sign in"),
        (lambda f, z, x: f.log(z[0] - 1) * x[0], r"z\[0\]' has no value"),
    ],
)
def test_what_is_not_convex_is_refused(cost, message):
    with pytest.raises(dro.ModelError, match=f"'obj'.*{message}"):
        solve(model(cost, dro.Expectation()))


@pytest.mark.parametrize("measure", [dro.Expectation(), dro.VaR(0.1), dro.CREM(), dro.WorstCase()], ids=repr)
@pytest.mark.parametrize(
    "ambiguity",
    [
        dro.MomentSet(SCENARIOS.mean, np.eye(3)),
        dro.MarginalMomentSet([1] * 3, [1] * 3, [2] * 3),
        dro.WassersteinBall(SAMPLES, 0.1, lower=0, upper=3),
        dro.Box([0] * 3, [1] * 3),
    ],
    ids=lambda own: type(own).__name__,
)
def test_other_sets_refuse_a_function(ambiguity, measure):
    m = model(COSTS["semivariance"], measure, ambiguity)
    m.x.set_values(dict.fromkeys(range(3), 1 / 3))
    for action in (lambda: solve(m), m.obj.evaluate):
        with pytest.raises(dro.UnsupportedError, match="Scenarios"):
            action()


def test_a_chance_constraint_refuses_a_function():
    m = model(COSTS["semivariance"], dro.Expectation())
    m.bad = Chance(expr=pyo.exp(m.z[0] * m.x[0]) <= 2, alpha=0.1)
    with pytest.raises(dro.ModelError, match="'bad'.*applies 'exp'"):
        solve(m)
