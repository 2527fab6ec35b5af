"""Chance constraints that keep one linear form of a known distribution in an interval."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special, stats

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, optimum, solve


def band(ambiguity, alpha=0.05, price=1.0):
    """The cheapest band around a portfolio, where its upper end has this price."""
    m = allocation(ambiguity)
    m.low, m.high = pyo.Var(), pyo.Var()
    m.safe = Chance(expr=[m.low <= cost(m), cost(m) <= m.high], alpha=alpha)
    m.obj = pyo.Objective(expr=price * m.high - m.low)
    return m


def cheapest(quantile, alpha, price):
    def cost_of(share):
        return price * quantile(1 - alpha + share) - quantile(share)

    return optimize.minimize_scalar(cost_of, bounds=(0, alpha), options={"xatol": 1e-12}).fun


@pytest.mark.parametrize("price", [1, 5])
@pytest.mark.parametrize(
    "ambiguity",
    [dro.Gaussian([0, 0], np.diag([1, 4])), dro.Independent([stats.norm(0, 1), stats.norm(0, 2)])],
    ids=repr,
)
def test_a_band_around_a_normal_portfolio(ambiguity, price):
    best = cheapest(stats.norm(0, 0.8**0.5).ppf, 0.05, price)
    results = solve(m := band(ambiguity, price=price))
    assert results.solver.guarantee == "exact" and pyo.value(m.obj) == pytest.approx(best, rel=2e-6)
    assert m.safe.evaluate().value == pytest.approx(0.05, rel=1e-4)
    assert best * (1 - 1e-7) <= optimum(band(ambiguity, price=price), "clarabel") <= best * (1 + 2e-4)


def test_a_ball_lowers_the_level():
    ball = dro.DivergenceBall(dro.Gaussian(0, 1), dro.divergences.KL(), 0.02)
    level = optimize.brentq(lambda p: special.rel_entr([0.1, 0.9], [p, 1 - p]).sum() - 0.02, 1e-6, 0.1)
    assert optimum(band(ball, 0.1)) == pytest.approx(2 * stats.norm.isf(level / 2), rel=2e-6)


def fixed_band(ambiguity, alpha):
    m = pyo.ConcreteModel()
    m.z, m.low, m.high = dro.RandomParam(ambiguity=ambiguity), pyo.Var(), pyo.Var()
    m.safe = Chance(expr=pyo.inequality(m.low, m.z, m.high), alpha=alpha)
    m.obj = pyo.Objective(expr=m.high - m.low)
    return m


def test_the_shortest_interval_of_a_skewed_distribution():
    law = stats.gamma(3)
    assert optimum(fixed_band(dro.Independent([law]), 0.1)) == pytest.approx(cheapest(law.ppf, 0.1, 1), rel=2e-6)


def test_a_density_with_two_humps_is_searched_globally():
    """Leaving out the small hump is best, and half of the rest of alpha then goes to each side of the large one."""
    results = solve(m := fixed_band(dro.KernelDensity([0] * 9 + [20], 1), 0.2))
    assert results.solver.guarantee == "safe"
    assert pyo.value(m.obj) == pytest.approx(2 * stats.norm.isf(0.05 / 0.9), rel=2e-3)


@pytest.mark.parametrize("law", [stats.gamma(2), stats.poisson(7), stats.uniform(1, 2)], ids=lambda law: law.dist.name)
@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_a_service_level_is_the_quantile(law, solver):
    m = pyo.ConcreteModel()
    m.z, m.stock = dro.RandomParam(ambiguity=dro.Independent([law])), pyo.Var()
    m.safe, m.obj = Chance(expr=m.z <= m.stock, alpha=0.1), pyo.Objective(expr=m.stock)
    assert optimum(m, solver) == pytest.approx(law.isf(0.1))
    assert m.safe.evaluate().value == pytest.approx(law.sf(law.isf(0.1)))


def test_a_coefficient_of_either_sign_takes_its_own_tail():
    m, law = pyo.ConcreteModel(), stats.gamma(2, loc=-3)
    m.z, m.x = dro.RandomParam(ambiguity=dro.Independent([law])), pyo.Var()
    m.safe, m.obj = Chance(expr=m.z * m.x <= 1, alpha=0.1), pyo.Objective(expr=m.x)
    assert optimum(m) == pytest.approx(1 / law.ppf(0.1))


def test_other_rows_on_scipys_distributions_hold_at_draws():
    m = allocation(dro.Independent([stats.expon(), stats.expon()]))
    m.level = pyo.Var()
    m.safe, m.obj = Chance(expr=cost(m) <= m.level, alpha=0.1), pyo.Objective(expr=m.level)
    assert solve(m).solver.guarantee == "safe with confidence"
    draws = np.random.default_rng(5).exponential(size=(100_000, 2)) @ [m.x[0].value, m.x[1].value]
    assert np.mean(draws > m.level.value) == pytest.approx(m.safe.evaluate().value, abs=3e-3)


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_a_fixed_sum_of_entries_is_convolved(solver):
    m, total = pyo.ConcreteModel(), stats.gamma(5, scale=30)
    m.z = dro.RandomParam(range(2), ambiguity=dro.Independent([stats.gamma(2, scale=30), stats.gamma(3, scale=10)]))
    m.stock = pyo.Var()
    m.safe, m.obj = Chance(expr=m.z[0] + 3 * m.z[1] <= m.stock, alpha=0.05), pyo.Objective(expr=m.stock)
    assert optimum(m, solver) == pytest.approx(total.isf(0.05), rel=1e-6)
    m.stock.value = 200
    assert m.safe.evaluate().value == pytest.approx(total.sf(200), rel=1e-6)
