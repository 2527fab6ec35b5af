import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities
from tests.support import allocation, cost, draws, level_model, moment_set, optimum, polytope, risk_model

Condition = pyo.TerminationCondition
BALL = dro.DivergenceBall(dro.Scenarios(draws(0, 60, 7)), divergences.KL(), 0.1)
MEASURE = dro.RDU(distortions.DualPower(2), utilities.Exponential(4))


def solve(m, **keywords):
    return pyo.SolverFactory("dro").solve(m, **keywords)


def limited(ambiguity=BALL, choose=None, method="cutting_plane", measure=MEASURE, **keywords):
    m = allocation(ambiguity, choose)
    m.risk = dro.Risk(cost=cost(m), measure=measure, method=method, **keywords)
    m.x.set_values({j: (j < choose) * 1 if choose else 1 / len(m.N) for j in m.N})
    m.cap = pyo.Constraint(expr=m.risk <= pyo.value(m.risk))
    m.obj = pyo.Objective(expr=sum(j**1.1 * m.x[j] for j in m.N), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("engine", ["clarabel", "scip", "appsi_highs"])
def test_any_engine_can_be_the_master(engine):
    expected = optimum(risk_model(BALL, MEASURE))
    assert optimum(risk_model(BALL, MEASURE), engine=engine, tol=1e-4) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("engine", [None, "highs", "scip_direct"])
@pytest.mark.parametrize(
    "build", [lambda: risk_model(BALL, MEASURE, choose=3), lambda: limited(choose=3)], ids=["objective", "limit"]
)
def test_integers_match_brute_force(engine, build):
    m, values = build(), []
    for chosen in itertools.combinations(m.N, 3):
        m.x.set_values({j: int(j in chosen) for j in m.N})
        if not hasattr(m, "cap") or pyo.value(m.risk) <= m.cap.ub:
            values.append(pyo.value(m.obj))
    results = solve(m, engine=engine)
    assert pyo.check_optimal_termination(results) and results.solver.engine == (engine or "scip")
    best = min(values) if m.obj.sense == pyo.minimize else max(values)
    assert pyo.value(m.obj) == pytest.approx(best)
    assert results.problem.lower_bound - 1e-9 <= best <= results.problem.upper_bound + 1e-9


def test_history_table_and_early_stop(capsys):
    m = risk_model(BALL, MEASURE)
    history = solve(m, tee=True).solver.history
    best = pyo.value(m.obj)
    assert len(capsys.readouterr().out.splitlines()) == len(history) + 1
    assert all(
        a.lower_bound <= b.lower_bound + 1e-9 <= best + 2e-9 and b.upper_bound <= a.upper_bound
        for a, b in itertools.pairwise(history)
    )
    results = solve(m, callback=lambda record: record.iteration == 3)
    assert results.solver.termination_condition == Condition.userInterrupt
    assert results.problem.lower_bound < best < pyo.value(m.obj) <= results.problem.upper_bound + 1e-9


@pytest.mark.parametrize("ranked", [0, 500])
def test_an_early_stop_under_a_limit_that_is_a_variable_has_a_feasible_point(ranked):
    m = limited(options={"max_ranked_scenarios": ranked})
    m.level = pyo.Var()
    m.cap.set_value(m.risk <= m.level)
    m.obj.set_value(-m.level)
    results = solve(m, callback=lambda record: True)
    assert pyo.value(m.risk) <= m.level.value + 1e-7
    assert results.problem.lower_bound == pytest.approx(-m.level.value)
    assert -optimum(m) == pytest.approx(optimum(_objective_form()), abs=1e-6)


def _objective_form():
    m = allocation(BALL)
    m.obj = dro.RiskObjective(cost=cost(m), measure=MEASURE)
    return m


def test_the_ranking_gives_a_better_feasible_point():
    found = []
    for ranked in (0, 500):
        m = limited(options={"max_ranked_scenarios": ranked})
        found.append(solve(m, callback=lambda record: record.iteration == 6).problem.lower_bound)
    assert pyo.value(m.risk) <= m.cap.ub + 1e-7
    assert found[0] < found[1] <= optimum(limited())


@pytest.mark.parametrize("choose", [None, 3])
def test_an_exception_in_a_callback_reaches_the_caller(choose):
    m = risk_model(BALL, MEASURE, choose=choose)
    with pytest.raises(ZeroDivisionError):
        solve(m, callback=lambda record: 1 / 0)
    assert m.x[0].value is None


def test_several_components_at_once():
    def build(method):
        m = limited(method=method, measure=dro.CVaR(0.3))
        m.w = dro.RandomParam(m.N, ambiguity=dro.Scenarios(draws(5, 30, 7)))
        m.other = dro.Risk(
            [0.1, 0.5], cost=lambda m, a: sum(m.w[j] * m.x[j] for j in m.N) * a, measure=dro.CVaR(0.2), method=method
        )
        m.obj.set_value(m.obj.expr - 50 * m.other[0.1] - 20 * m.other[0.5])
        return m

    assert optimum(build("cutting_plane")) == pytest.approx(optimum(build("exact")), rel=1e-5)


def free_weights(samples, measure, method):
    m = allocation(dro.Scenarios(samples))
    m.x.domain = pyo.Reals
    m.obj = dro.RiskObjective(payoff=1 + cost(m), measure=measure, method=method)
    return m


@pytest.mark.parametrize(
    "measure",
    [dro.CVaR(0.2), *(dro.RDU(distortions.Identity(), u) for u in (utilities.Log(), utilities.Exponential(1)))],
)
def test_a_first_master_that_is_unbounded(measure):
    samples = draws(1, 50)
    expected = optimum(free_weights(samples, measure, "exact"))
    assert optimum(free_weights(samples, measure, "cutting_plane")) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_unbounded_and_infeasible(domain):
    m = free_weights([[1, 0], [2, 0], [3, 1]], dro.CVaR(0.5), "cutting_plane")
    m.x.domain = domain
    assert solve(m).solver.termination_condition == Condition.unbounded
    m = limited(choose=3 if domain is pyo.Integers else None)
    m.cap.set_value(m.risk <= -0.9)
    assert solve(m).solver.termination_condition == Condition.infeasible


@pytest.mark.parametrize("integer", [False, True])
def test_a_users_own_oracle(integer):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Integers if integer else pyo.Reals)
    m.obj = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1], sense=pyo.maximize)

    def disc(values):
        length = np.linalg.norm(values)
        return None if length <= 6.5 else sum(values[j] / length * m.x[j] for j in m.x) <= 6.5

    m.disc = dro.LazyConstraint(variables=m.x, oracle=disc)
    assert optimum(m) == pytest.approx(32 if integer else 32.5, rel=1e-6)
    for solver in ("clarabel", "highs"):
        with pytest.raises(dro.NotReformulatedError, match="'disc'"):
            optimum(m, solver)


@pytest.mark.parametrize("ambiguity", [moment_set(2, 6, gamma1=0.05, gamma2=1.2), polytope(2, 6)], ids=type)
@pytest.mark.parametrize("choose", [2, 3])
def test_lmis_with_integers(ambiguity, choose):
    expected = optimum(level_model(ambiguity, choose=choose))
    assert optimum(level_model(ambiguity, choose=choose, method="lmi")) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("engine", [None, "highs"])
def test_a_users_lmi_with_integers(engine):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.NonNegativeIntegers)
    m.lmi = dro.LMIConstraint(expr=[[m.x, 5.5], [5.5, m.y]])
    m.obj = pyo.Objective(expr=2 * m.x + 3 * m.y)
    best = min(2 * x + 3 * y for x in range(40) for y in range(40) if x * y >= 5.5**2)
    assert optimum(m, engine=engine) == best


def exponential_model(scale, shift, bounds):
    """The least expected exponential loss, as a model and by CVXPY."""
    data, x = draws(1, 50, 10) / 3, cp.Variable(10)
    m = allocation(dro.Scenarios(data))
    m.x.domain = pyo.Reals
    m.x.setlb(bounds[0])
    m.x.setub(bounds[1])
    measure = dro.RDU(distortions.Identity(), utilities.Exponential(scale))
    m.obj = dro.RiskObjective(cost=cost(m) + shift * scale, measure=measure, method="cutting_plane")
    rows = [cp.sum(x) == 1, *([] if None in bounds else [x >= bounds[0], x <= bounds[1]])]
    least = cp.Problem(cp.Minimize(cp.log_sum_exp(data @ x / scale)), rows).solve(cp.CLARABEL)
    return m, np.exp(least + shift) / len(data) - 1


@pytest.mark.parametrize("bounds", [(0, 1), (-5, 5), (None, None)])
@pytest.mark.parametrize(("scale", "shift"), [(0.1, 0), (0.02, 0), (0.02, 12)])
def test_exponential_losses_that_are_huge_away_from_the_optimum(scale, shift, bounds):
    m, expected = exponential_model(scale, shift, bounds)
    assert optimum(m) == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_an_exponential_risk_beyond_a_solver_s_range_says_so(caplog):
    assert solve(exponential_model(0.1, 300, (0, 1))[0]).solver.termination_condition == Condition.solverFailure
    assert "add a constant" in caplog.text


def test_many_free_variables_do_not_cost_the_cuts_their_constant():
    costs = -np.random.default_rng(0).normal(np.linspace(0.01, 0.06, 25), np.linspace(0.03, 0.15, 25), (400, 25))

    def best(method):
        m = allocation(dro.Scenarios(costs))
        m.x.domain = pyo.Reals
        m.risk = dro.Risk(cost=cost(m) - 1e-4, measure=dro.CVaR(0.1), method=method)
        m.cap = pyo.Constraint(expr=m.risk <= 0.03)
        m.obj = pyo.Objective(expr=sum(costs[:, j].mean() * m.x[j] for j in m.x))
        return optimum(m, time_limit=60)

    assert best("cutting_plane") == pytest.approx(best("exact"), rel=1e-5)


@pytest.mark.parametrize(("rows", "method"), [(20, "conic"), (80, "cutting_plane")])
def test_integers_elsewhere_in_the_model_turn_many_cones_into_cuts(rows, method):
    data = draws(0, rows, 4)
    m = risk_model(dro.Scenarios(data), dro.EVaR(0.2))
    m.held = pyo.Var(m.N, domain=pyo.Binary)
    m.only_held = pyo.Constraint(m.N, rule=lambda m, j: m.x[j] <= m.held[j])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= 2)
    results, pairs = solve(m), itertools.combinations(m.N, 2)
    best = min(optimum(risk_model(dro.Scenarios(data[:, pair]), dro.EVaR(0.2))) for pair in pairs)
    assert results.solver.components["obj"].method == method
    assert results.problem.upper_bound == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("weight", [1e-3, 1e-6])
def test_a_slight_penalty_on_a_flat_divergence(weight):
    data = -np.random.default_rng(0).normal(np.linspace(0.01, 0.06, 5), np.linspace(0.03, 0.15, 5), (40, 5))
    penalty = dro.DivergencePenalty(dro.Scenarios(data), divergences.ChiOrder(3), weight)
    cut, exact = (optimum(risk_model(penalty, dro.CVaR(0.1), method=method)) for method in ("cutting_plane", "exact"))
    assert cut == pytest.approx(exact, abs=5e-6)


@pytest.mark.parametrize(("shift", "warns"), [(0, False), (-30, True)])
def test_a_saturated_utility_warns(shift, warns, caplog):
    solve(exponential_model(0.1, shift, (0, 1))[0])
    assert ("almost flat" in caplog.text) is warns
