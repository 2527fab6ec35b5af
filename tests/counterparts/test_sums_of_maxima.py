"""Sums of maxima that are not multiplied out, against closed forms, brute force and the multiplied-out form."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, minimize_scalar

import pyomo_dro as dro
from tests.support import optimum, solve, weights

MEAN, TAIL = dro.Expectation(), dro.CVaR(0.1)
MU, SIGMA = np.linspace(80, 120, 20), np.linspace(25, 10, 20)


def sets(size):
    mean, deviation = MU[:size], SIGMA[:size]
    cov = (0.3 + 0.7 * np.eye(size)) * np.outer(deviation, deviation)
    return {
        "uncorrelated": lambda: dro.MomentSet(mean, np.diag(deviation**2)),
        "correlated": lambda: dro.MomentSet(mean, cov, gamma1=0.1, gamma2=1.2),
        "polytope": lambda: dro.MomentPolytope([mean, 1.05 * mean], [cov, np.diag(deviation**2)]),
        "marginal": lambda: dro.MarginalMomentSet(mean, mean, mean**2 + deviation**2),
        "lifted": lambda: dro.LiftedSet.from_deviation(mean, deviation, 0 * mean, 2 * mean),
    }


def newsvendors(x, d):
    return sum(x[j] - 3 * dro.minimum(x[j], d[j]) for j in range(len(x)))


def inventory(x, d):
    stocks = [sum(x[s] - d[s] for s in range(t + 1)) for t in range(len(x))]
    return sum(dro.maximum(stock, -4 * stock) for stock in stocks)


def model(cost, ambiguity, measure, **keywords):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(range(ambiguity.dimension), ambiguity=ambiguity)
    m.x = pyo.Var(range(ambiguity.dimension), bounds=(0, 250))
    m.obj = dro.RiskObjective(cost=cost(m.x, m.d), measure=measure, **keywords)
    return m


@pytest.mark.parametrize("name", ["uncorrelated", "marginal"])
def test_many_newsvendors_are_scarfs(name):
    m = model(newsvendors, sets(12)[name](), MEAN)
    assert solve(m).solver.guarantee == "exact"
    assert (found := m.obj.evaluate()).exact
    assert found.value == pytest.approx((np.sqrt(2) * SIGMA - 2 * MU)[:12].sum(), rel=1e-6)


def test_the_tail_of_many_newsvendors_on_a_product_is_the_sum_of_theirs():
    """Their worst distributions can be comonotone. Each is found on a grid, as a tail and a rest."""

    def tail(x, mean, deviation):
        d = np.array([0, min(x, 2 * mean), mean, 2 * mean])
        rows = [np.ones(8), np.tile(d, 2), np.repeat([1, 0], 4)]
        losses, spread = np.append(x - 3 * np.minimum(x, d), np.zeros(4)), [np.tile(np.abs(d - mean), 2)]
        return -linprog(-losses / 0.3, spread, [deviation], rows, [1, mean, 0.3]).fun

    m = model(newsvendors, sets(10)["lifted"](), dro.CVaR(0.3))
    assert solve(m).solver.guarantee == "exact"
    assert pyo.value(m.obj) == pytest.approx(sum(map(tail, weights(m), MU, SIGMA)), rel=1e-6)
    best = minimize_scalar(tail, args=(MU[0], SIGMA[0]), bounds=(0, 160)).fun
    assert tail(m.x[0].value, MU[0], SIGMA[0]) <= best + 1e-4


@pytest.mark.parametrize("name", sets(1))
def test_rules_are_safe_and_close(name, monkeypatch):
    monkeypatch.setattr("pyomo_dro.problems.blocks._WHOLE", 2)
    monkeypatch.setattr("pyomo_dro.problems.blocks._PART", 2)

    def cost(x, d):
        return inventory(x, d) + newsvendors(x, d)

    exact = optimum(model(cost, known := sets(2)[name](), MEAN + TAIL), "clarabel")
    m = model(cost, known, MEAN + TAIL, method="decision_rule", options={"max_pieces": 1})
    assert solve(m).solver.guarantee == "safe"
    assert not (found := m.obj.evaluate()).exact
    assert exact - 1e-3 <= found.value <= exact + 0.1 * SIGMA[:2].sum() * 8


@pytest.mark.parametrize(
    ("name", "measure", "target"),
    [("correlated", dro.VaR(0.1), 0), ("marginal", TAIL, 0), ("lifted", dro.CREM(), 7000)],
)
def test_a_long_inventory_is_safe(name, measure, target):
    m = model(lambda x, d: inventory(x, d) - target, sets(12)[name](), measure)
    results = solve(m)
    assert results.solver.guarantee == "safe" and not (found := m.obj.evaluate()).exact
    assert found.value == pytest.approx(results.problem.upper_bound, rel=1e-5)
    # A member of each set: all weeks move together, by a rare rise or a common fall.
    rise = 0.1 if name != "lifted" else 0.5
    points = MU[:12] + np.outer([((1 - rise) / rise) ** 0.5, -((rise / (1 - rise)) ** 0.5)], SIGMA[:12])
    if name == "correlated":
        points = MU[:12] + (points - MU[:12]) * 0.3**0.5
    member = model(lambda x, d: inventory(x, d) - target, dro.Scenarios(points, [rise, 1 - rise]), measure)
    member.x.set_values(dict(enumerate(weights(m))))
    assert member.obj.evaluate().value <= found.value * (1 + 1e-6)


@pytest.mark.parametrize("moves", [False, True])
def test_maxima_along_one_form_are_exact(moves):
    """Tiers of a tariff, or twelve levels that one demand may pass."""

    def cost(x, d):
        if moves:
            return sum(dro.maximum(d[0] - x[j], 0) + x[j] * (j + 1) / 14 for j in range(12))
        return x[0] + sum(1.1**k / 9 * dro.maximum(d[0] - x[0] - 5 * k, 0) for k in range(12))

    m = model(cost, dro.LiftedSet.from_deviation(*(np.full(12, own) for own in (80, 25, 0, 160))), MEAN)
    assert solve(m).solver.guarantee == "exact"
    # The worst case of any convex cost is on the two ends and the mean (Ben-Tal and Hochman).
    points = dro.Scenarios(np.outer([0, 80, 160], np.ones(12)), [25 / 160, 110 / 160, 25 / 160])
    assert pyo.value(m.obj) == pytest.approx(optimum(model(cost, points, MEAN)), rel=1e-6)


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_the_value_at_risk_on_scenarios_needs_no_pieces_and_no_bounds(solver):
    demands = np.random.default_rng(0).gamma(9, 10, (5, 12))
    m = model(inventory, dro.Scenarios(demands), dro.VaR(0.2))
    m.x.setub(None)
    kept = (dro.Scenarios(demands[list(rows)]) for rows in combinations(range(5), 4))
    assert optimum(m, solver) == pytest.approx(min(optimum(model(inventory, own, dro.WorstCase())) for own in kept))


def test_blocks_take_their_own_tails_where_one_lmi_would_be_too_large(monkeypatch):
    """So the bound is the sum of the items' worst CVaRs, each of which is found by itself."""
    monkeypatch.setitem(dro.counterparts.expectation.OPTIONS, "max_lmi_order", 12)

    def cost(x, d):
        return sum(x[j] - 3 * d[j] + 3 * dro.maximum(d[j] - x[j], 0) for j in range(len(x)))

    items = (model(cost, dro.MomentSet(MU[j : j + 1], [[SIGMA[j] ** 2]]), dro.CVaR(0.3)) for j in range(12))
    assert optimum(model(cost, sets(12)["uncorrelated"](), dro.CVaR(0.3))) == pytest.approx(sum(map(optimum, items)))
