import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms.recourse import cuts
from tests.two_stage import TwoStage

KL = dro.divergences.KL()
EVERYTHING = "technology recourse cost"


def solve(m, decomposition="benders", **settings):
    return pyo.SolverFactory("dro").solve(m, decomposition=decomposition, **settings)


def optimum(m, decomposition="benders", **settings):
    results = solve(m, decomposition, **settings)
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert results.solver.decomposition == decomposition
    return results.problem.upper_bound


@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("random", ["rhs", "technology", "recourse", "cost", EVERYTHING])
def test_the_mean_and_the_tail_are_those_of_cvxpy(random, complete):
    case = TwoStage(1, random=random, complete=complete)
    assert optimum(case.model(dro.Expectation())) == pytest.approx(case.least(lambda c: case.p @ c), rel=1e-5)
    assert optimum(case.model(dro.CVaR(0.2))) == pytest.approx(case.least(lambda c: case.cvar(c, 0.2)), rel=1e-5)
    assert optimum(case.model(dro.WorstCase())) == pytest.approx(case.least(cp.max), rel=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize("seed", range(3))
def test_an_integer_first_stage_with_feasibility_cuts(seed):
    case = TwoStage(seed, random="technology", complete=False, integer=True)
    assert optimum(case.model(dro.CVaR(0.3))) == pytest.approx(case.least(lambda c: case.cvar(c, 0.3)), rel=1e-5)


def test_a_divergence_ball_is_that_of_its_dual():
    case = TwoStage(2, random=EVERYTHING)
    _, costs, constraints = case.extensive()
    level, price, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(case.p))
    constraints += [cp.ExpCone(costs - level, price * np.ones(len(case.p)), terms)]
    expected = cp.Problem(cp.Minimize(level + price * (0.1 - 1) + case.p @ terms), constraints).solve("CLARABEL")
    m = case.model(dro.Expectation(), dro.DivergenceBall(case.scenarios(), KL, 0.1))
    assert optimum(m) == pytest.approx(expected, rel=1e-5)


# The last number places the target, from 0 at the least mean cost to 1 at the least largest cost.
CONVEX = {
    "EVaR": (dro.EVaR(0.2), None, 0),
    "Choquet": (dro.Choquet(lambda event: (len(event) / 12) ** 0.5), None, 0),
    "CVaR on variation": (dro.CVaR(0.3), (dro.DivergenceBall, dro.divergences.Variation(), 0.2), 0),
    "dual power on KL": (dro.RDU(dro.distortions.DualPower(2)), (dro.DivergenceBall, KL, 0.1), 0),
    "penalty": (dro.CVaR(0.5), (dro.DivergencePenalty, KL, 2), 0),
    "exponential": (dro.RDU(dro.distortions.Gini(0.5), dro.utilities.Exponential(10)), None, 1),
    "logarithm": (dro.RDU(dro.distortions.CVaR(0.5), dro.utilities.Log()), None, 9),
    "CREM, utility": (dro.CREM(dro.utilities.Exponential(1)), None, 0.5),
    "CREM, utility on KL": (dro.CREM(dro.utilities.Exponential(1)), (dro.DivergenceBall, KL, 0.01), 0.5),
    "CREM, envelope": (dro.CREM(envelope=dro.envelopes.Exponential()), None, 0.5),
}


@pytest.mark.parametrize("name", CONVEX)
def test_every_convex_measure_agrees_with_the_extensive_form(name):
    case, (measure, around, margin) = TwoStage(3, 12, EVERYTHING, complete=False), CONVEX[name]
    known = around and around[0](case.scenarios(), *around[1:])
    target = margin and margin * case.least(cp.max) + (1 - margin) * case.least(lambda c: case.p @ c)
    m, expected = case.model(measure, known, target), optimum(case.model(measure, known, target), "extensive")
    assert abs(expected) > 0.01
    assert optimum(m) == pytest.approx(expected, rel=2e-5)
    assert pyo.value(m.obj) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_units_and_groups_change_nothing(unit, monkeypatch):
    monkeypatch.setattr(cuts, "_GROUPS", 7)
    case = TwoStage(4, 60, EVERYTHING, complete=False, unit=unit)
    assert optimum(case.model(dro.CVaR(0.1))) / unit == pytest.approx(case.least(lambda c: case.cvar(c, 0.1)), rel=1e-5)


def test_a_limit_on_the_tail_beside_the_mean():
    case = TwoStage(5, random="technology")
    _, costs, constraints = case.extensive()
    m = case.model(dro.Expectation())
    m.tail = dro.Risk(cost=m.cost, measure=dro.CVaR(0.1))
    free = optimum(m)
    limit = (pyo.value(m.tail) + case.least(lambda c: case.cvar(c, 0.1))) / 2
    m.limit = pyo.Constraint(expr=m.tail <= limit)
    expected = cp.Problem(cp.Minimize(case.p @ costs), [*constraints, case.cvar(costs, 0.1) <= limit]).solve("CLARABEL")
    assert expected > free + 1e-3
    assert optimum(m) == pytest.approx(expected, rel=1e-5)


def test_a_second_stage_without_a_cost_only_has_to_exist():
    case = TwoStage(6, complete=False)
    x, _, constraints = case.extensive()
    m = case.model(dro.Expectation())
    m.obj.deactivate()
    m.least = pyo.Objective(expr=sum(m.x.values()))
    assert optimum(m) == pytest.approx(cp.Problem(cp.Minimize(cp.sum(x)), constraints).solve("CLARABEL"), rel=1e-5)


def test_the_bounds_enclose_the_optimum_and_a_callback_stops_them(capsys):
    case = TwoStage(7, 200, EVERYTHING)
    expected = case.least(lambda c: case.cvar(c, 0.2))
    history = solve(case.model(dro.CVaR(0.2)), tee=True).solver.history
    assert len(history) > 2 and "lower bound" in capsys.readouterr().out
    assert all(own.lower_bound - 1e-6 <= expected <= own.upper_bound + 1e-6 for own in history)
    results = solve(m := case.model(dro.CVaR(0.2)), callback=lambda record: True)
    assert results.solver.termination_condition == "userInterrupt"
    assert results.problem.lower_bound < expected < results.problem.upper_bound
    assert pyo.value(m.obj) == pytest.approx(results.problem.upper_bound)
    assert solve(case.model(dro.CVaR(0.2)), time_limit=0).solver.termination_condition == "maxTimeLimit"


def test_infeasible_and_unbounded_models_are_told_apart():
    m = TwoStage(8, complete=False).model(dro.Expectation())
    m.poor = pyo.Constraint(expr=sum(m.x.values()) <= 0.1)
    assert solve(m).solver.termination_condition == "infeasible"
    m.poor.deactivate()
    m.gift = dro.AdaptiveVar(depends_on=m.z)
    m.obj.set_value(m.cost - m.gift)
    results = solve(m)
    assert results.solver.termination_condition != "optimal" and "without end" in results.solver.message


@pytest.mark.parametrize("decomposition", ["benders", "extensive"])
def test_the_price_of_a_row_is_the_rate_of_the_optimum(decomposition):
    case = TwoStage(9)
    m, before = case.model(dro.Expectation()), case.least(lambda c: case.p @ c)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    optimum(m, decomposition, tol=1e-8)
    case.h[0] += 1e-3
    assert abs(m.dual[m.meet[0]]) == pytest.approx(abs(case.least(lambda c: case.p @ c) - before) / 1e-3, rel=1e-2)


@pytest.mark.parametrize("decomposition", ["benders", "extensive"])
@pytest.mark.parametrize("shift", [1e5, 1e7])
def test_a_demand_far_from_zero_is_resolved_beside_the_order_that_meets_it(shift, decomposition):
    m, demand = pyo.ConcreteModel(), np.linspace(0, 3, 301)
    m.z = dro.RandomParam(ambiguity=dro.Scenarios(shift + demand[:, None]))
    m.x, m.y = pyo.Var(bounds=(0, None)), dro.AdaptiveVar(depends_on=m.z, bounds=(0, None))
    m.meet = dro.RobustConstraint(expr=m.x + m.y >= m.z)
    m.obj = dro.RiskObjective(cost=m.x - shift + 2 * m.y, measure=dro.Expectation())
    expected = 1.5 + 2 * np.maximum(demand - 1.5, 0).mean()
    assert [optimum(m, decomposition), pyo.value(m.obj)] == pytest.approx([expected] * 2)
    assert m.y.at(shift + 1.51) == pytest.approx(0.01, abs=1e-6)


@pytest.mark.parametrize("measure", [dro.Expectation(), dro.CVaR(0.3)])
def test_an_optimum_of_zero_is_proven(measure):
    generator, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.z = dro.RandomParam(range(6), ambiguity=dro.Scenarios(generator.uniform(0, 1, (20, 6))))
    m.x, m.short = pyo.Var(range(6), bounds=(0, None)), dro.AdaptiveVar(range(6), depends_on=m.z, bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 20)
    m.meet = dro.RobustConstraint(range(6), rule=lambda m, j: m.x[j] / 3 + m.x[(j + 1) % 6] / 7 + m.short[j] >= m.z[j])
    m.obj = dro.RiskObjective(cost=sum(m.short.values()), measure=measure)
    results = solve(m)
    assert results.solver.termination_condition == "optimal" and len(results.solver.history) < 100
    assert results.problem.upper_bound == pytest.approx(0, abs=1e-8)


def newsvendor(demand, probabilities=None, base=0.0, price=1.0, penalty=3.0, cap=None, measure=None):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.Scenarios(demand[:, None], probabilities))
    m.x, m.short = pyo.Var(bounds=(0, cap)), dro.AdaptiveVar(depends_on=m.z, bounds=(0, None))
    m.rush = dro.AdaptiveVar(depends_on=m.z, bounds=(0, 10))
    m.meet = dro.RobustConstraint(expr=m.x + m.rush + m.short >= base + m.z)
    cost = price * (m.x - base + 2 * m.rush) + penalty * m.short
    m.obj = dro.RiskObjective(cost=cost, measure=measure or dro.Expectation())
    return m


def least_mean(demand, p, penalty, cap=np.inf):
    orders = np.minimum(np.append(demand, demand - 10), cap)[:, None]
    return (
        orders[:, 0] + (2 * np.clip(demand - orders, 0, 10) + penalty * np.maximum(demand - orders - 10, 0)) @ p
    ).min()


DEMAND = np.random.default_rng(0).uniform(20, 60, 200)


def test_a_rare_disaster_does_not_widen_the_gap():
    demand, p = np.append(DEMAND, 500), np.append(np.full(200, (1 - 1e-10) / 200), 1e-10)
    m = newsvendor(demand, p, penalty=1e7, cap=100)
    assert optimum(m) == pytest.approx(least_mean(demand, p, 1e7, 100), rel=2e-6)


@pytest.mark.parametrize("base", [1e6, 1e9])
def test_a_base_load_does_not_swallow_the_recourse(base):
    m, expected = newsvendor(DEMAND, base=base), least_mean(DEMAND, np.full(200, 1 / 200), 3)
    assert [optimum(m), pyo.value(m.obj)] == pytest.approx([expected] * 2, rel=2e-6)
    assert m.rush.at(m.x.value - base + 1) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("decomposition", ["benders", "extensive"])
@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e11])
def test_small_costs_beside_a_huge_penalty_are_right_or_not_called_optimal(penalty, decomposition):
    results = solve(newsvendor(DEMAND, price=0.01, penalty=penalty, measure=dro.WorstCase()), decomposition)
    is_optimal = results.solver.termination_condition == "optimal"
    assert is_optimal or penalty > 1e6
    assert not is_optimal or results.problem.upper_bound == pytest.approx(0.01 * DEMAND.max(), rel=1e-5)
