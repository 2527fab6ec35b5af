"""Recourse on known distributions, against closed forms, quadrature and dynamic programming."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, optimize, stats

import pyomo_dro as dro
from tests.support import solve

NORMAL, MEAN = dro.Gaussian(100, 400), dro.Expectation()
WEEKS = dro.Independent([dro.Normal(50, 10)] * 2)


def newsvendor(known=NORMAL, measure=MEAN, policy="full", domain=pyo.NonNegativeReals, **options):
    m = pyo.ConcreteModel()
    m.order, m.demand = pyo.Var(bounds=(0, 300)), dro.RandomParam(ambiguity=known)
    m.sales = dro.AdaptiveVar(depends_on=m.demand, policy=policy, domain=domain, options=options)
    m.wanted = dro.RobustConstraint(expr=m.sales <= m.demand)
    m.stocked = dro.RobustConstraint(expr=m.sales <= m.order)
    m.obj = dro.RiskObjective(cost=3 * m.order - 10 * m.sales, measure=measure)
    return m


def shortage(known=NORMAL, measure=MEAN, most=None):
    m = pyo.ConcreteModel()
    m.order, m.demand = pyo.Var(bounds=(0, 300)), dro.RandomParam(ambiguity=known)
    m.rush = dro.AdaptiveVar(depends_on=m.demand, policy="full", bounds=(0, most), options={"samples": 128})
    m.met = dro.RobustConstraint(expr=m.order + m.rush >= m.demand)
    m.obj = dro.RiskObjective(cost=m.order + 4 * m.rush, measure=measure)
    return m


def inventory(known=WEEKS, measure=MEAN, policy="full", prices=(0, 0), **options):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, known.dimension - 1)
    m.demand = dro.RandomParam(m.T, ambiguity=known)
    seen = {t: [m.demand[s] for s in range(t)] for t in m.T}
    m.order = dro.AdaptiveVar(m.T, depends_on=seen, domain=pyo.NonNegativeReals, policy=policy, options=options)
    m.stock = pyo.Expression(m.T, rule=lambda m, t: sum(m.order[s] - m.demand[s] for s in range(t + 1)))
    bought = sum(price * m.order[t] for t, price in enumerate(prices))
    m.obj = dro.RiskObjective(cost=bought + sum(dro.maximum(s, -3 * s) for s in m.stock.values()), measure=measure)
    return m


@pytest.mark.parametrize("decomposition", ["extensive", "benders"])
@pytest.mark.parametrize("law", [stats.norm(100, 20), stats.gamma(2, scale=30), stats.uniform(50, 100)])
def test_a_newsvendor_orders_the_critical_fractile(law, decomposition):
    m = newsvendor(dro.Independent([law]))
    results = solve(m, decomposition=decomposition)
    assert law.cdf(m.order.value) == pytest.approx(0.7, abs=0.003)
    true = 3 * m.order.value - 10 * integrate.quad(law.sf, 0, m.order.value, limit=200)[0]
    found, report = m.obj.evaluate(), results.solver.components["obj"]
    assert found.interval[0] < true < found.interval[1] < true + 1 and not found.exact
    assert (report.value, report.interval) == (pyo.value(m.obj), found.interval)
    assert m.sales.at([[20], [290]]) == pytest.approx([20, m.order.value])
    assert {own.guarantee for own in results.solver.components.values()} == {results.solver.guarantee} == {"estimate"}
    assert "estimate" in results.solver.message and "95%" in results.solver.message


def test_both_routes_solve_the_same_draws_and_say_so():
    m = newsvendor(measure=dro.CVaR(0.3), samples=64, seed=5)
    assert dro.explain(m).count("guarantee:   estimate") == 4 and "64 quasi-random draws" in dro.explain(m)
    written = pyo.TransformationFactory("dro.reformulate").create_using(m)
    assert pyo.SolverFactory("highs").solve(written).problem.upper_bound == pytest.approx(solve(m).problem.upper_bound)
    assert written.obj.evaluate().value == pytest.approx(m.obj.evaluate().value)
    assert solve(written).solver.components["obj"].guarantee == "estimate"


def test_two_correlated_demands_against_quadrature():
    """Goods move freely, so only the total counts."""
    m = pyo.ConcreteModel()
    m.stock = pyo.Var([0, 1], bounds=(0, 200))
    m.demand = dro.RandomParam([0, 1], ambiguity=dro.Gaussian([40, 60], [[100, 90], [90, 225]]))
    m.send = dro.AdaptiveVar(depends_on=m.demand)
    m.rush = dro.AdaptiveVar([0, 1], depends_on=m.demand, domain=pyo.NonNegativeReals)
    m.met = dro.RobustConstraint([0, 1], rule=lambda m, j: m.stock[j] + m.rush[j] + (-1) ** j * m.send >= m.demand[j])
    m.obj = dro.RiskObjective(cost=sum(2 * m.stock[j] + 5 * m.rush[j] for j in (0, 1)), measure=MEAN)
    total = stats.norm(100, 505**0.5)
    best = optimize.minimize_scalar(lambda x: 2 * x + 5 * integrate.quad(total.sf, x, 400)[0], bounds=(0, 200))
    assert solve(m).problem.upper_bound == pytest.approx(best.fun, rel=1e-3)
    assert sum(m.stock.extract_values().values()) == pytest.approx(best.x, abs=0.5)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_three_stages_against_dynamic_programming(correlation):
    """The second order raises the stock to a quantile of the demand given the first, unless it is above that."""
    z, spread = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), 10 * (1 - correlation**2) ** 0.5

    def loss(level, mean, deviation):
        k = (level - mean) / deviation
        return level - mean + 4 * deviation * (stats.norm.pdf(k) - k * stats.norm.sf(k))

    def total(first):
        left, mean = first - 50 - 10 * z, 50 + 10 * correlation * z
        level = np.maximum(left, mean + spread * stats.norm.ppf(0.5))
        return 0.5 * first + loss(first, 50, 10) + np.mean(level - left + loss(level, mean, spread))

    best = optimize.minimize_scalar(total, bounds=(0, 150))
    m = inventory(dro.Gaussian([50, 50], 100 * np.array([[1, correlation], [correlation, 1]])), prices=(0.5, 1))
    m.order.options["samples"] = 1024
    assert solve(m).problem.upper_bound == pytest.approx(best.fun, rel=0.005)
    assert total(m.order[0].value) == pytest.approx(best.fun, rel=0.002)
    low, high = m.obj.evaluate().interval
    assert low < total(m.order[0].value) < high
    assert m.order[1].at({0: 65}) == pytest.approx(65 - m.order[0].value + 50 + 15 * correlation, abs=0.5)


@pytest.mark.parametrize("measure", [MEAN, dro.CVaR(0.4)])
def test_no_decision_on_a_tree_sees_the_future(measure):
    m = inventory(dro.Independent([dro.Normal(50, 10)] * 3), measure, samples=64)
    solve(m)
    orders = m.order.at([[57, 30, 50], [57, 70, 50], [57, 70, 10]])
    assert np.ptp(orders[1]) == 0 and orders[2][1] == orders[2][2] > orders[2][0] + 30
    assert orders[1][0] == m.order[1].at({0: 57})
    stock = np.cumsum([m.order[0].value - 57, orders[1][0] - 30, orders[2][0] - 50])
    assert dro.out_of_sample(m, [[57, 30, 50]]).costs["obj"] == pytest.approx(np.maximum(stock, -3 * stock).sum())


def test_a_row_holds_for_all_that_its_decisions_do_not_see():
    m = inventory(dro.Independent([dro.Uniform(30, 70)] * 2), samples=16)
    m.served = dro.RobustConstraint(m.T, rule=lambda m, t: m.stock[t] >= 0)
    solve(m)
    assert (m.order[0].value, m.order[1].at({0: 41})) == pytest.approx((70, 41))
    m.demand.ambiguity = WEEKS
    with pytest.raises(dro.UnsupportedError, match=r"'served\[1\]' cannot hold in every outcome"):
        solve(m)


def test_products_that_see_only_their_own_demand(caplog):
    m = pyo.ConcreteModel()
    m.order, m.demand = pyo.Var([0, 1]), dro.RandomParam([0, 1], ambiguity=WEEKS)
    m.sales = dro.AdaptiveVar([0, 1], depends_on=lambda m, j: m.demand[j], bounds=lambda m, j: (0, m.demand[j]))
    m.stocked = dro.RobustConstraint([0, 1], rule=lambda m, j: m.sales[j] <= m.order[j])
    m.obj = dro.RiskObjective(cost=sum(3 * m.order[j] - 10 * m.sales[j] for j in (0, 1)), measure=MEAN)
    solve(m)
    assert [m.order[1].value, m.sales[1].at({1: 40})] == pytest.approx([stats.norm(50, 10).ppf(0.7), 40], abs=0.1)
    m.van = dro.RobustConstraint(expr=m.sales[0] + m.sales[1] <= 100)  # now each would like to see the other
    with pytest.raises(dro.UnsupportedError):
        m.obj.evaluate()
    assert "keeps a decision rule" in caplog.text
    m.sales.policy = "full"
    with pytest.raises(dro.UnsupportedError, match="each see an entry that the other does not"):
        solve(m)


def test_a_chance_constraint_is_not_met_by_knowing_what_is_unseen():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam([0, 1], ambiguity=dro.Independent([dro.Uniform(0, 1)] * 2))
    m.y = dro.AdaptiveVar(depends_on=m.z[0], policy="full", bounds=(0, 1), options={"samples": 32})
    m.covers = dro.DistributionallyRobustChanceConstraint(expr=m.y >= m.z[1], alpha=0.01)
    m.obj = dro.RiskObjective(cost=m.y, measure=MEAN)
    assert solve(m).problem.upper_bound > 0.75  # with foresight it would be 1/2


def test_rare_outcomes_without_a_recourse_are_counted_but_leave_a_value(caplog):
    m = newsvendor(dro.Gaussian(100, 900))
    assert "have no recourse" in solve(m).solver.message
    found = m.obj.evaluate()
    assert 0 < found.infeasible < 10 and found.value == pytest.approx(-700 + 300 * stats.norm.pdf(0.5244), abs=0.2)
    assert caplog.text.count("no later decisions meet the constraints") == 1
    assert m.wanted.evaluate().value > 0

    m = shortage(most=10)
    m.order.value = 100
    assert m.obj.evaluate().value == np.inf and m.met.evaluate().infeasible == pytest.approx(0.3085 * 1024, abs=8)


def test_a_mixture_keeps_the_probabilities_of_its_parts():
    m = newsvendor(dro.Mixture([dro.Gaussian(60, 25), dro.Gaussian(150, 400)], [0.4, 0.6]), samples=256)
    assert solve(m).solver.guarantee == "estimate" and m.order.value == pytest.approx(150, abs=0.5)
    assert pyo.value(m.obj) == pytest.approx(450 - 10 * (24 + 0.6 * (150 - 20 * stats.norm.pdf(0))), rel=1e-3)


def test_a_curved_second_stage_against_quadrature():
    m = shortage()
    m.obj.set_value(m.order + 0.1 * m.rush**2)
    m.obj.method = "sampling"
    solve(m)
    x, (low, high) = m.order.value, m.obj.evaluate().interval
    assert low < x + 0.1 * stats.norm(100, 20).expect(lambda d: (d - x) ** 2, lb=x) < high < 1.05 * low


def test_integer_recourse():
    m = newsvendor(dro.Independent([stats.poisson(6)]), policy="auto", domain=pyo.NonNegativeIntegers)
    solve(m)
    assert (m.order.value, m.sales.at(3.5)) == pytest.approx((stats.poisson(6).ppf(0.7), 3))


def test_a_ball_around_a_density_against_its_dual():
    m = shortage(dro.DivergenceBall(NORMAL, dro.divergences.KL(), 0.05))
    m.rush.options["samples"] = 1024
    solve(m)
    costs = m.order.value + 4 * np.maximum(stats.norm(100, 20).ppf((np.arange(2**17) + 0.5) / 2**17) - m.order.value, 0)
    true = optimize.minimize_scalar(lambda t: 0.05 * t + t * np.log(np.exp(costs / t).mean()), bounds=(5, 500)).fun
    low, high = m.obj.evaluate().interval
    assert low < true < high < 1.02 * true


def test_infinite_risks_are_refused_unless_the_cost_is_bounded():
    kl, variation = (
        dro.DivergenceBall(NORMAL, own, 0.05) for own in (dro.divergences.KL(), dro.divergences.Variation())
    )
    for known, measure in (kl, dro.EVaR(0.2)), (variation, MEAN), (NORMAL, dro.WorstCase()):
        with pytest.raises(dro.UnsupportedError, match="infinite"):
            solve(shortage(known, measure))
    assert solve(newsvendor(variation, samples=32)).solver.guarantee == "estimate"

    m = shortage(dro.Independent([stats.lognorm(0.5, scale=100)]))
    m.tail = dro.Risk(cost=4 * m.rush, measure=dro.EVaR(0.2))
    solve(m)
    assert m.tail.evaluate().value == np.inf
    m.met.set_value(m.order - m.rush <= m.demand)  # what is left over does not grow with the demand
    m.obj.measure = dro.EVaR(0.2)
    assert solve(m).problem.upper_bound == pytest.approx(0, abs=1e-6)


def test_a_worst_case_needs_no_draws():
    results = solve(newsvendor(dro.Independent([dro.Uniform(50, 150)]), dro.WorstCase()))
    assert (results.problem.upper_bound, results.solver.guarantee) == (pytest.approx(-350), "exact")
    with pytest.raises(dro.UnsupportedError, match="which draws do not show"):
        solve(newsvendor(measure=dro.WorstCase()))


def test_auto_samples_only_where_a_rule_cannot_adapt():
    assert solve(newsvendor(policy="auto")).solver.guarantee == "estimate"
    bounded = dro.Independent([dro.Uniform(50, 150)])
    assert solve(newsvendor(bounded, policy="auto")).solver.guarantee == "safe"
    assert solve(newsvendor(bounded, policy="auto", samples=16)).solver.guarantee == "estimate"
    m = newsvendor(policy="auto", domain=pyo.Reals)
    m.wanted.set_value(m.sales == m.demand)
    m.stocked.deactivate()
    assert solve(m).solver.decomposition is None and m.sales.slopes == pytest.approx([1])


def test_re_solves_follow_the_options_and_the_set():
    m, solver = newsvendor(samples=32), pyo.SolverFactory("dro")
    first = solver.solve(m).problem.upper_bound
    assert solver.solve(m).problem.upper_bound == first == solve(m.clone()).problem.upper_bound
    m.obj.options["seed"] = 1
    assert solver.solve(m).problem.upper_bound != first
    m.obj.options["samples"], m.demand.ambiguity = 256, dro.KernelDensity([[200]], bandwidth=20)
    assert m.obj.evaluate().value == pytest.approx(-7 * m.order.value, rel=1e-4)
    solver.solve(m)
    assert m.order.value == pytest.approx(stats.norm(200, 20).ppf(0.7), abs=0.3)
    m.demand.ambiguity = dro.Scenarios([[80], [120]])
    assert solver.solve(m).solver.guarantee == "exact" and m.order.value == pytest.approx(120)


def test_what_planning_and_information_are_worth():
    k, m = stats.norm.ppf(0.7), newsvendor()
    assert dro.value_of_perfect_information(m).value == pytest.approx(200 * stats.norm.pdf(k), rel=0.003)
    planning = 200 * (stats.norm.pdf(0) - stats.norm.pdf(k))
    assert dro.value_of_stochastic_solution(m).value == pytest.approx(planning, rel=0.003)


def test_bad_options_are_named():
    for options, words in ({"samples": 1}, "at least 2"), ({"sample": 9}, "did you mean"), ({"seed": 0.5}, "whole"):
        with pytest.raises(dro.DROError, match=f"'sales'.*{words}"):
            solve(newsvendor(**options))
    m = newsvendor(seed=1)
    m.obj.options["seed"] = 2
    with pytest.raises(dro.ModelError, match="different seeds"):
        solve(m)
    with pytest.raises(dro.SizeLimitError, match="at least 1,048,576 paths"):
        solve(inventory(dro.Independent([dro.Normal(50, 10)] * 20)))
