"""Risks on known distributions, against integrals of their definitions."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, optimize, special, stats

import pyomo_dro as dro
from pyomo_dro import distortions, divergences
from tests.support import allocation, cost, label, optimum, solve, weights

KERNELS = np.array([70.0, 85, 90, 120])
LAWS = {
    "Gaussian": (dro.Gaussian(90, 576), stats.norm(90, 24)),
    "uniform": (dro.Independent([dro.Uniform(42, 138)]), stats.uniform(42, 96)),
    "gamma": (dro.Independent([stats.gamma(9, scale=10)]), stats.gamma(9, scale=10)),
    "kernels": (dro.KernelDensity(KERNELS, 8), None),
}


def cdf_of(name):
    law = LAWS[name][1]
    return law.cdf if law else lambda d: special.ndtr(np.subtract.outer(d, KERNELS) / 8).mean(axis=-1)


def newsvendor(ambiguity, measure, unit=1.0, items=1, **keywords):
    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam(range(items), ambiguity=ambiguity), pyo.Var(range(items), bounds=(0, 300 * unit))
    miss = sum(dro.maximum(3 * (m.x[j] - m.d[j]), 7 * (m.d[j] - m.x[j])) for j in m.x)
    m.obj = dro.RiskObjective(cost=miss, measure=measure, **keywords)
    return m


def exceeding(cdf, order, level):
    return cdf(order - level / 3) + 1 - cdf(order + level / 7)


def least(function, bounds=(50, 160)):
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-4}).fun


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("h", [distortions.Identity(), distortions.CVaR(0.1), distortions.DualPower(3)], ids=label)
def test_a_newsvendors_distorted_cost_is_the_integral_of_its_tail(name, h):
    cdf, levels = cdf_of(name), np.linspace(0, 2000, 8001)
    best = least(lambda order: integrate.simpson(h(exceeding(cdf, order, levels)), x=levels))
    results = solve(m := newsvendor(LAWS[name][0], dro.RDU(h)))
    assert (results.solver.guarantee, results.solver.components["obj"].method) == ("exact", "quadrature")
    assert pyo.value(m.obj) == pytest.approx(best, rel=5e-6)


@pytest.mark.parametrize("name", LAWS)
def test_a_newsvendors_value_at_risk_is_the_shortest_interval(name):
    def quantile(order):
        return optimize.brentq(lambda level: exceeding(cdf_of(name), order, level) - 0.1, 0, 3000)

    grid = np.linspace(60, 140, 41)
    start = grid[np.argmin([quantile(order) for order in grid])]
    best = least(quantile, (start - 2, start + 2))
    assert optimum(newsvendor(LAWS[name][0], dro.VaR(0.1))) == pytest.approx(best, rel=1e-4)
    assert best * (1 - 1e-6) <= optimum(newsvendor(LAWS[name][0], dro.VaR(0.1)), "highs") <= best * (1 + 1e-3)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_evar_of_a_newsvendor_in_any_units(unit):
    def evar(point):
        order, tau = point
        score = (order - 90) / 24
        ends = (3 * 24 / tau, score), (7 * 24 / tau, -score)
        moment = sum(math.exp(t * s + t * t / 2) * special.ndtr(s + t) for t, s in ends)
        return tau * math.log(moment / 0.1)

    best = optimize.minimize(evar, [100, 60], method="Nelder-Mead", options={"fatol": 1e-9}).fun
    m = newsvendor(dro.Gaussian(90 * unit, 576 * unit**2), dro.EVaR(0.1), unit)
    assert optimum(m) == pytest.approx(best * unit, rel=3e-6)


def test_the_mean_of_many_newsvendors_splits_by_entry():
    laws = [stats.lognorm(0.3, scale=80), stats.poisson(40), stats.Normal(mu=60, sigma=9), stats.t(3, 100, 10)]
    solve(m := newsvendor(dro.Independent(laws), dro.Expectation(), items=4))
    fractiles = [law.ppf(0.7) if hasattr(law, "ppf") else law.icdf(0.7) for law in laws]
    assert weights(m) == pytest.approx(fractiles, abs=0.1)
    assert m.obj.evaluate().exact


def test_an_inventory_on_a_gaussian_is_a_sum_of_normal_losses():
    weeks, mean, cov = 6, np.full(6, 50.0), 100 * 0.5 ** abs(np.subtract.outer(range(6), range(6)))
    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam(range(weeks), ambiguity=dro.Gaussian(mean, cov)), pyo.Var(range(weeks), bounds=(0, 200))
    stock = [sum(m.x[s] - m.d[s] for s in range(t + 1)) for t in range(weeks)]
    m.obj = dro.RiskObjective(cost=sum(dro.maximum(own, -4 * own) for own in stock), measure=dro.Expectation())
    deviations = [math.sqrt(cov[: t + 1, : t + 1].sum()) for t in range(weeks)]
    assert optimum(m) == pytest.approx(5 * stats.norm.pdf(stats.norm.ppf(0.8)) * sum(deviations), rel=2e-6)


def test_the_shortfall_of_a_gaussian_portfolio():
    mean, cov = np.array([-0.1, -0.05, 0.0]), np.diag([0.3, 0.15, 0.05]) ** 2 + 0.001
    m = allocation(dro.Gaussian(mean, cov))
    m.obj = dro.RiskObjective(cost=dro.maximum(cost(m) + 0.1, 0), measure=dro.Expectation())

    def shortfall(x):
        deviation = math.sqrt(x @ cov @ x)
        score = (mean @ x + 0.1) / deviation
        return deviation * (score * stats.norm.cdf(score) + stats.norm.pdf(score))

    budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
    best = optimize.minimize(shortfall, np.full(3, 1 / 3), bounds=[(0, 1)] * 3, constraints=budget, tol=1e-13).fun
    assert optimum(m) == pytest.approx(best, rel=5e-6)


def test_the_cvar_of_two_uniform_entries_is_that_of_a_trapezoid():
    def cvar(x):
        """The top corner of the rectangle is a triangle, whose centre is a third of the way up."""
        first, second = 2 * x, 3 * (1 - x)
        height = math.sqrt(2 * 0.05 * first * second)
        assert height <= min(first, second)
        return 2 * x + 2.2 * (1 - x) - 2 * height / 3

    m = allocation(dro.Independent([dro.Uniform(0, 2), dro.Uniform(-0.8, 2.2)]))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.05))
    assert optimum(m) == pytest.approx(least(cvar, (0.2, 0.9)), rel=2e-6)


@pytest.mark.parametrize(
    ("measure", "radius", "factor"),
    [
        (dro.RDU(distortions.Wang(0.7)), 0, 0.7),
        (dro.RDU(distortions.DualPower(2)), 0, 1 / math.sqrt(math.pi)),
        (dro.Expectation(), 0.3, math.sqrt(0.6)),
        (dro.EVaR(0.1), 0, math.sqrt(2 * math.log(10))),
    ],
    ids=label,
)
@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_closed_forms_on_a_gaussian(measure, radius, factor, solver):
    m = allocation(dro.DivergenceBall(dro.Gaussian([1, 1], [[4, 0], [0, 4]]), divergences.KL(), radius))
    m.obj = dro.RiskObjective(cost=cost(m), measure=measure)
    assert optimum(m, solver) == pytest.approx(1 + factor * math.sqrt(2), rel=1e-6)


def test_a_crem_on_a_gaussian_keeps_its_tail_bound():
    m = allocation(dro.Gaussian([-1, -1], np.eye(2)))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CREM())
    payoff = stats.norm(1, math.sqrt(0.5))
    best = optimize.brentq(lambda k: payoff.expect(lambda y: min(y / k, 1), points=[k], lb=-9, ub=11), 1e-3, 5)
    assert optimum(m) == pytest.approx(best, rel=2e-5)
    assert m.obj.evaluate().tail_bound(0.5) >= payoff.cdf(-0.5)


def test_an_inverse_s_distortion_descends_to_the_integrals_optimum():
    h, levels = distortions.Prelec(0.65), np.linspace(0, 6000, 24001)
    tail = lambda order: stats.norm.cdf(order - levels / 3, 90, 24) + stats.norm.sf(order + levels / 7, 90, 24)  # noqa: E731
    solve(m := newsvendor(LAWS["Gaussian"][0], dro.RDU(h)))
    best = least(lambda order: integrate.simpson(h(tail(order)), x=levels))
    assert integrate.simpson(h(tail(m.x[0].value)), x=levels) == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("known", [dro.KernelDensity(range(10), 0), dro.Independent([stats.randint(0, 10)])], ids=repr)
def test_a_tail_of_exactly_alpha_is_allowed(known):
    m = allocation(known)
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.VaR(0.3))
    assert optimum(m) == pytest.approx(6) == solve(m).problem.upper_bound


def test_bounded_entries_are_worst_at_their_bounds():
    m = newsvendor(dro.Independent([dro.Bounded(90, 60, 150)]), dro.Expectation())
    assert optimum(m) == pytest.approx(min(3 * 90 * 2 / 3, 7 * 90 / 3))


def two_items(measure, **keywords):
    return newsvendor(dro.Gaussian([90, 60], [[576, 100], [100, 144]]), measure, items=2, **keywords)


def simulated_misses(order):
    demand = np.random.default_rng(1).multivariate_normal([90, 60], [[576, 100], [100, 144]], 400_000)
    return np.sort(np.maximum(3 * (order - demand), 7 * (demand - order)).sum(axis=1))


@pytest.mark.parametrize(
    ("measure", "of"),
    [(dro.CVaR(0.1), lambda misses: misses[-40_000:].mean()), (dro.VaR(0.1), lambda misses: misses[-40_000])],
    ids=["CVaR", "VaR"],
)
def test_the_rest_is_an_estimate_with_an_interval(measure, of):
    results = solve(m := two_items(measure, options={"samples": 4096}))
    report, order = results.solver.components["obj"], weights(m)
    assert (results.solver.guarantee, report.method) == ("estimate", "sampling")
    assert "4,096" in results.solver.message and "95% confidence" in results.solver.message
    found, true = m.obj.evaluate(), of(simulated_misses(order))
    assert not found.exact and found.interval == report.interval
    assert found.interval[0] - 0.7 <= true <= found.interval[1] + 0.7  # the simulation has an error too
    assert np.ptp(found.interval) < 0.02 * true
    assert all(of(simulated_misses(order + step)) > true for step in ([3, 0], [-3, 0], [0, 3], [0, -3]))


def test_draws_are_seeded_and_serve_both_routes():
    values = [optimum(two_items(dro.CVaR(0.2), options={"samples": 256, "seed": seed}), "highs") for seed in (0, 0, 1)]
    assert values[0] == values[1] != values[2]
    assert optimum(two_items(dro.CVaR(0.2), options={"samples": 256})) == pytest.approx(values[0], rel=1e-4)
    assert "estimate" in str(dro.explain(two_items(dro.CVaR(0.2))))


def test_a_limit_on_a_sampled_value_at_risk_is_met_where_the_cvar_cannot():
    m = two_items(dro.VaR(0.1), options={"samples": 2048})
    lowest = solve(m).problem.upper_bound
    m.risk = dro.Risk(cost=m.obj.entries[0], measure=dro.VaR(0.1), options={"samples": 2048})
    m.obj.deactivate()
    m.limit, m.spent = pyo.Constraint(expr=m.risk <= 1.05 * lowest), pyo.Objective(expr=sum(m.x.values()))
    assert pyo.check_optimal_termination(solve(m))
    assert simulated_misses(weights(m))[-40_000] == pytest.approx(1.05 * lowest, rel=0.03)


@pytest.mark.parametrize(
    ("marginal", "words"),
    [
        (stats.gamma, "lacks its parameters"),
        (stats.cauchy(), "no finite mean"),
        (stats.norm([1, 2]), "arrays"),
        (stats.gamma(-1), "does not allow"),
        (stats.multivariate_normal([0, 0]), "one number"),
    ],
    ids=range(5),
)
def test_a_bad_marginal_is_refused(marginal, words):
    with pytest.raises(dro.DataError, match=words):
        dro.Independent([marginal])


def test_a_misspelt_option_is_refused():
    with pytest.raises(dro.ModelError, match="did you mean 'samples'"):
        solve(two_items(dro.CVaR(0.2), options={"sample": 100}))


def test_evar_reaches_far_into_an_exponential_tail():
    m = allocation(dro.Independent([stats.expon(scale=50)]))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.05))
    assert optimum(m) == pytest.approx(least(lambda tau: -tau * math.log(0.05 * (1 - 50 / tau)), (51, 500)), rel=2e-6)


@pytest.mark.parametrize(
    "law", [stats.t(3, 1.4, 0.5), stats.lognorm(1), stats.pareto(4)], ids=lambda law: law.dist.name
)
def test_a_heavy_tail_does_not_drown_a_crem(law):
    m = allocation(dro.Independent([law]))
    m.obj = dro.RiskObjective(payoff=4 - cost(m), measure=dro.CREM())
    best = optimize.brentq(lambda k: 1 - integrate.quad(law.sf, 4 - k, np.inf)[0] / k, 1e-3, 50)
    assert optimum(m) == pytest.approx(best, rel=2e-5)
    m.obj.set_value(-cost(m))
    assert m.obj.evaluate().value == math.inf


def test_a_heavy_tail_on_the_good_side_does_not_drown_evar():
    m, law = allocation(dro.Independent([stats.pareto(3)])), stats.pareto(3)
    m.obj = dro.RiskObjective(cost=dro.maximum(-cost(m), -0.5 * cost(m) - 1), measure=dro.EVaR(0.3))

    def bound(tau):
        return tau * math.log(law.expect(lambda z: math.exp(max(-z, -0.5 * z - 1) / tau)) / 0.3)

    assert optimum(m) == pytest.approx(least(bound, (0.02, 2)), rel=1e-5)


def test_the_evar_of_a_linear_cost_splits_by_entry():
    m = allocation(dro.Independent([stats.gamma(2, scale=3), stats.gamma(2, scale=3)]))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.05))
    assert solve(m).solver.guarantee == "exact"
    best = least(lambda tau: -tau * math.log(0.05 * (1 - 1.5 / tau) ** 4), (1.6, 50))
    assert pyo.value(m.obj) == pytest.approx(best, rel=3e-6)


def test_evar_in_a_ball_around_a_gaussian_is_an_estimate_that_sees_the_ball():
    """The worst mean of f is E f + sqrt(radius Var f)."""
    m = allocation(dro.DivergenceBall(dro.Gaussian(0, 1), divergences.ModifiedChiSquared(), 0.05))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.5), options={"samples": 2048})
    best = least(lambda t: (t * t / 2 + math.log((1 + math.sqrt(0.05 * math.expm1(t * t))) / 0.5)) / t, (0.1, 3))
    assert solve(m).solver.guarantee == "estimate"
    assert m.obj.evaluate().interval[0] <= best <= m.obj.evaluate().interval[1]


def test_a_discrete_tail_reaches_beyond_scipys_quantiles():
    """The index of Aumann and Serrano is the k with E exp(cost / k) = 1."""
    m = allocation(dro.Independent([stats.poisson(1.5)]))
    m.obj = dro.RiskObjective(payoff=6 - cost(m), measure=dro.CREM(dro.utilities.Exponential(1)))
    assert optimum(m) == pytest.approx(optimize.brentq(lambda k: 1.5 * math.expm1(1 / k) - 6 / k, 0.1, 5), rel=2e-6)


def test_listed_values_need_not_be_whole_or_possible():
    m = allocation(dro.Independent([stats.rv_discrete(values=([0, 1.5, 4.25], [0, 0.8, 0.2]))]))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.4))
    assert optimum(m) == pytest.approx((1.5 + 4.25) / 2)
