import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import divergences, envelopes, utilities
from tests.support import Chance, allocation, cost, draws, marginal_set, moment_set, optimum, polytope

FOUR = utilities.PiecewiseLinear([3, 1, 0.4, 0], [1, 0, 0.3, 1.1])
SCENARIOS = dro.Scenarios(draws(0, 12, 3) - draws(0, 12, 3).mean(axis=0))
BALL = dro.DivergenceBall(SCENARIOS, divergences.KL(), 0.02)
LIFTED = dro.LiftedSet.from_deviation([0, 0.02, -0.01], 0.2, -1, [0.8, 1, 1.2])


def target_model(ambiguity, measure, method="auto", choose=None, margin=0.1):
    m = allocation(ambiguity, choose)
    m.obj = dro.RiskObjective(payoff=margin - cost(m), measure=measure, method=method)
    return m


@pytest.mark.parametrize(
    ("ambiguity", "utility"),
    [
        *itertools.product(
            [moment_set(1), moment_set(1, gamma1=0.02, gamma2=1.2), polytope(1), marginal_set(1), LIFTED], [None, FOUR]
        ),
        *itertools.product([SCENARIOS, BALL], [FOUR, utilities.Exponential(1)]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_conic_meets_the_definition_and_bisection(ambiguity, utility):
    margin = 0.4 if isinstance(ambiguity, dro.MarginalMomentSet) else 0.08
    m = target_model(ambiguity, dro.CREM(utility), "conic", margin=margin)
    best = optimum(m, "clarabel")
    assert 1e-3 < best == pytest.approx(dro.counterpart_of(m.obj).bound.value, rel=1e-5)
    assert optimum(target_model(ambiguity, dro.CREM(utility), "bisection", margin=margin), tol=1e-2) == pytest.approx(
        best, rel=1e-2
    )


@pytest.mark.parametrize("ambiguity", [SCENARIOS, BALL, moment_set(1)], ids=type)
def test_any_envelope_reproduces_the_reciprocal_one(ambiguity):
    best = optimum(target_model(ambiguity, dro.CREM(), margin=0.08))
    measure = dro.CREM(envelope=envelopes.Custom(lambda theta: 1 / (1 + theta)))
    assert optimum(target_model(ambiguity, measure, margin=0.08), tol=1e-4) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    "measure", [dro.PEM(envelopes.Exponential()), dro.CREM(envelope=envelopes.Exponential())], ids=repr
)
@pytest.mark.parametrize("method", ["auto", "bisection"])
def test_envelopes_against_a_grid(measure, method):
    m = target_model(SCENARIOS.marginal(np.arange(2)), measure, method)
    best, values = optimum(m, tol=1e-3), []
    for share in np.linspace(0, 1, 101):
        m.x.set_values({0: share, 1: 1 - share})
        values.append(pyo.value(m.obj))
    assert 0.95 * min(values) <= best <= min(values) * 1.002


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(
    ("utility", "method"),
    [
        (None, "auto"),
        (None, "enumerative"),
        (utilities.PiecewiseLinear([2, 0.5], [0, 0.3]), "auto"),
        (FOUR, "auto"),
        (FOUR, "enumerative"),
    ],
)
@pytest.mark.slow
def test_binary_decisions_match_brute_force(utility, method, diagonal):
    known = moment_set(3, 6)
    known = dro.MomentSet(known.mean, np.diag(np.diag(known.cov)) if diagonal else known.cov)
    m, values = target_model(known, dro.CREM(utility), method, choose=3, margin=0.5), []
    results = pyo.SolverFactory("dro").solve(m)
    assert pyo.check_optimal_termination(results)
    assert method != "auto" or results.solver.components["obj"].method == ("conic" if utility is FOUR else "parametric")
    best = pyo.value(m.obj)
    for chosen in itertools.combinations(m.N, 3):
        m.x.set_values({j: int(j in chosen) for j in m.N})
        values.append(pyo.value(m.obj))
    assert (best, results.problem.lower_bound) == pytest.approx((min(values),) * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "choose"), [("conic", None), ("bisection", None), ("parametric", 1), ("enumerative", 1)]
)
def test_riskless_and_unreachable(method, choose):
    known = dro.MomentSet([0, -1], np.diag([0, 1]))
    assert optimum(target_model(known, dro.CREM(), method, choose)) == pytest.approx(0, abs=1e-6)
    for margin in (-2, -1):
        m = target_model(known, dro.CREM(), method, choose, margin)
        results = pyo.SolverFactory("dro").solve(m)
        assert results.solver.termination_condition == "infeasible" and "out of reach" in results.solver.message
    m.x.set_values({0: 0, 1: 1})
    assert pyo.value(m.obj) == math.inf


def test_a_limit_on_pem_is_a_family_of_chance_constraints():
    m = allocation(moment_set(1))
    m.pem = dro.Risk(payoff=0.3 - cost(m), measure=dro.PEM(envelopes.Reciprocal()))
    m.cap, m.obj = pyo.Constraint(expr=m.pem <= 0.05), pyo.Objective(expr=m.x[0], sense=pyo.maximize)
    optimum(m)
    assert pyo.value(m.pem) == pytest.approx(0.05, rel=1e-4)
    for theta in (0.1, 1, 10):
        m.add_component(f"at_{theta}", row := Chance(expr=cost(m) - 0.3 <= theta * 0.05, alpha=0.5))
        assert row.evaluate().value <= 1 / (1 + theta) + 1e-6
    with pytest.raises(dro.UnsupportedError, match="needs exact chance constraints"):
        optimum(target_model(LIFTED, m.pem.measure))


@pytest.mark.parametrize("seed", range(4))
def test_strengthening_loses_no_solution(seed):
    generator = np.random.default_rng(seed)
    mean, variance, prices = generator.uniform(1, 3, 5), generator.uniform(0.1, 1, 5), generator.integers(1, 9, (3, 5))
    m = pyo.ConcreteModel()
    m.open, m.y = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), range(5), domain=pyo.Binary)
    m.once = pyo.Constraint(range(5), rule=lambda m, j: sum(m.y[:, j]) == 1)
    m.only_open = pyo.Constraint(m.y.index_set(), rule=lambda m, i, j: m.y[i, j] <= m.open[i])
    m.t = dro.RandomParam(range(5), ambiguity=dro.MomentSet(mean, np.diag(variance)))
    m.safe = Chance(range(3), rule=lambda m, i: sum(m.t[j] * m.y[i, j] for j in range(5)) <= 8, alpha=0.2)
    m.obj = pyo.Objective(expr=10 * sum(m.open.values()) + sum(int(prices[key]) * m.y[key] for key in m.y))
    plans = [np.eye(3)[list(rooms)].T for rooms in itertools.product(range(3), repeat=5)]
    feasible = [y for y in plans if (y @ mean + 2 * np.sqrt(y @ variance) <= 8).all()]
    assert optimum(m) == min(10 * y.any(axis=1).sum() + (prices * y).sum() for y in feasible)


def test_an_envelope_where_the_mean_just_meets_the_target():
    """The tail of a cost of +-1 has the mean 1 / beta - 1 down to beta = 1/2, so the ratio peaks there."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam([0], ambiguity=dro.LiftedSet.from_range([0], [-1], [1]))
    m.risk = dro.Risk(cost=m.z[0], measure=dro.CREM(envelope=dro.envelopes.Exponential()))
    assert m.risk.evaluate().value == pytest.approx(1 / np.log(2), rel=1e-5)
    m.steep = dro.Risk(cost=m.z[0], measure=dro.CREM(envelope=dro.envelopes.Custom(lambda t: 1 / (1 + t**0.999))))
    assert m.steep.evaluate().value == pytest.approx(1, rel=0.02)


def test_an_exponential_envelope_on_an_open_wasserstein_ball():
    """Mass can move without limit at a cost that falls as 1 / distance, far more slowly than the envelope."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=1)
    m.z = dro.RandomParam([0], ambiguity=dro.WassersteinBall([[1.0], [2.0]], 0.01))
    m.obj = dro.CREMObjective(payoff=m.z[0] * m.x, envelope=dro.envelopes.Exponential())
    assert m.obj.evaluate().value == np.inf
    m.x.setlb(0.5)
    assert pyo.SolverFactory("dro").solve(m).solver.termination_condition == "infeasible"
