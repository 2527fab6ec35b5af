import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_dro as dro
from tests.support import level_model, marginal_set, moment_set, optimum, printed, risk_model

Condition = pyo.TerminationCondition


def solve(m, **keywords):
    return pyo.SolverFactory("dro").solve(m, **keywords)


@pytest.mark.parametrize(
    ("ambiguity", "choose", "engine"),
    [(marginal_set(0), 2, "highs"), (moment_set(0), None, "clarabel"), (moment_set(0), 2, "scip")],
)
def test_results(ambiguity, choose, engine):
    m, records = level_model(ambiguity, choose=choose), []
    m.obj.set_value(5 - m.level)
    m.obj.sense = pyo.maximize
    results = solve(m, callback=records.append)
    assert pyo.check_optimal_termination(results)
    assert (results.solver.engine, results.solver.guarantee) == (engine, "exact")
    assert results.problem.lower_bound == pytest.approx(pyo.value(m.obj), rel=1e-12)
    assert 0 <= results.problem.upper_bound - results.problem.lower_bound <= 1e-5
    assert results.solver.history == records and records[-1].upper_bound == results.problem.upper_bound
    assert results.solver.components["safe"].value == pytest.approx(0.1, rel=1e-4)
    assert "optimal" in str(results)
    assert pickle.loads(pickle.dumps(results)).solver.history == records


def test_the_model_stays_as_written():
    m = level_model(moment_set(0))
    before = printed(m)
    results = solve(m, load_solutions=False)
    assert printed(m) == before
    m.solutions.load_from(results)
    assert m.safe.active and m.safe.evaluate().value == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize(
    "engine",
    ["highs", "clarabel", "scip", "scip_direct", "appsi_highs", pyo.SolverFactory("highs"), NewSolverFactory("highs")],
    ids=lambda engine: engine if isinstance(engine, str) else type(engine).__name__,
)
def test_engines_agree(engine):
    expected = optimum(level_model(marginal_set(0)))
    assert optimum(level_model(marginal_set(0)), engine=engine, time_limit=60) == pytest.approx(expected, rel=1e-6)
    assert (
        solve(level_model(marginal_set(0), bounds=(None, -9)), engine=engine).solver.termination_condition
        == Condition.infeasible
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"engine": "highs"}, "highs cannot take a second-order cone"),
        ({"engine": "clarabell"}, "did you mean 'clarabel'"),
        ({"tol": -1}, "tol"),
        ({"time_limt": 3}, "did you mean 'time_limit'"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(dro.DROError, match=message):
        solve(level_model(moment_set(0)), **keywords)


@pytest.mark.parametrize("choose", [None, 2])
def test_statuses(choose):
    m = level_model(moment_set(0), choose=choose)
    assert solve(m, time_limit=0).solver.termination_condition == Condition.maxTimeLimit
    m.obj.sense = pyo.maximize
    assert solve(m).solver.termination_condition == Condition.unbounded
    m.level.setub(-5)
    assert solve(m).solver.termination_condition == Condition.infeasible
    assert m.level.value is None


def test_a_nonconvex_model_is_solved_globally():
    m = level_model(dro.MomentSet([0, 0], [[1, 0], [0, 4]]))
    m.apart = pyo.Constraint(expr=(m.x[0] - 0.75) ** 2 >= 0.2**2)
    assert optimum(m, engine="scip") == pytest.approx(3 * (0.95**2 + 4 * 0.05**2) ** 0.5, rel=1e-5)


def test_sos_constraints():
    m = level_model(dro.MomentSet([0, 0], [[1, 0], [0, 4]]))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    assert optimum(m) == pytest.approx(3, rel=1e-5)


def test_a_model_with_nothing_left_to_decide():
    m = level_model(dro.MomentSet([0], [[1]]))
    m.x.fix(1)
    m.level.fix(3)
    assert optimum(m) == 3
    m.level.fix(2.9)
    assert solve(m).solver.termination_condition == Condition.infeasible


def test_an_abstract_model_is_refused():
    with pytest.raises(dro.ModelError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_a_bound_that_the_solution_itself_beats_is_rejected(monkeypatch):
    m = risk_model(moment_set(0), dro.CVaR(0.2), method="conic")
    rule = next(rule for rule in dro.rules() if type(rule).__name__ == "ThroughPrimitive")
    bound = rule.bound
    monkeypatch.setattr(rule, "bound", lambda *arguments: bound(*arguments) + 0.1)
    results = pyo.SolverFactory("dro").solve(m)
    assert not pyo.check_optimal_termination(results) and "below the bound" in results.solver.message
