import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms.recourse import Benders
from pyomo_dro.engines import Solution, Status
from tests.recourse import CORNERS, inventory
from tests.two_stage import TwoStage


def solve(m, **settings):
    return pyo.SolverFactory("dro").solve(m, **settings)


def newsvendor(size, measure=None, known=None, **keywords):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=known or dro.Scenarios(np.linspace(0, 3, size)[:, None]))
    m.x, m.y = pyo.Var(bounds=(0, 9)), dro.AdaptiveVar(depends_on=m.z, bounds=(0, 9), **keywords)
    m.meet = dro.RobustConstraint(expr=m.x + m.y >= m.z)
    m.obj = dro.RiskObjective(cost=m.x + 2 * m.y, measure=measure or dro.Expectation())
    return m


@pytest.mark.parametrize(("size", "method"), [(101, "extensive"), (20_001, "benders")])
def test_auto_goes_by_the_size(size, method):
    results, demand = solve(m := newsvendor(size)), np.linspace(0, 3, size)
    assert results.solver.decomposition == method and f"recourse:    {method}" in dro.explain(m)
    assert results.problem.upper_bound == pytest.approx(1.5 + 2 * np.maximum(demand - 1.5, 0).mean())


def test_a_curved_measure_goes_to_benders_sooner():
    measures = dro.CVaR(0.5), dro.RDU(dro.distortions.DualPower(2))
    assert [solve(newsvendor(2001, own)).solver.decomposition for own in measures] == ["extensive", "benders"]


def test_the_extensive_form_takes_over_from_a_failure(monkeypatch):
    monkeypatch.setattr(Benders, "drive", lambda *_: Solution(Status.FAILED))
    results = solve(newsvendor(15_003))
    assert results.solver.decomposition == "extensive" and results.problem.upper_bound == pytest.approx(2.25, rel=1e-3)
    assert solve(newsvendor(5), decomposition="benders").solver.termination_condition == "solverFailure"


def test_one_solver_follows_the_decomposition_that_is_asked_for():
    solver, m = pyo.SolverFactory("dro"), TwoStage(0).model(dro.CVaR(0.2))
    found = [solver.solve(m, options={"decomposition": own}) for own in ("benders", "extensive", "benders")]
    assert [own.solver.decomposition for own in found] == ["benders", "extensive", "benders"]
    assert [own.problem.upper_bound for own in found] == pytest.approx([pyo.value(m.obj)] * 3)


@pytest.mark.parametrize(
    ("build", "decomposition", "words"),
    [
        (lambda: newsvendor(4, domain=pyo.Integers), "benders", "continuous"),
        (lambda: newsvendor(4, dro.VaR(0.3)), "benders", "convex measure"),
        (lambda: inventory(ambiguity=dro.Scenarios(CORNERS)), "benders", "two stages"),
        (lambda: newsvendor(4), "ccg", "a box"),
        (lambda: newsvendor(0, known=dro.Box([1], [3]), policy="full"), "benders", "needs scenarios"),
        (lambda: newsvendor(0, known=dro.Box([1], [3]), policy="full"), "extensive", "policy='affine'"),
        (lambda: newsvendor(0, known=dro.Box([1], [3]), policy="full", domain=pyo.Integers), "auto", "dro.Scenarios"),
        (lambda: newsvendor(50, options={"max_variables": 10}), "extensive", "max_variables"),
        (lambda: newsvendor(4), "bender", "benders"),
    ],
)
def test_a_refusal_names_its_cause(build, decomposition, words):
    with pytest.raises(dro.DROError, match=words):
        solve(build(), decomposition=decomposition)


def test_settings_without_effect_and_paths_that_never_branch_are_warned_of(caplog):
    solve(newsvendor(4, policy="affine"), decomposition="benders")
    assert "has no effect" in caplog.text
    caplog.clear()
    solve(inventory(ambiguity=dro.Scenarios(CORNERS)))
    paths = dro.Scenarios(np.random.default_rng(0).uniform(CORNERS[0], CORNERS[-1], (9, 3)))
    solve(inventory(ambiguity=paths, policy="full"))
    assert not caplog.text
    solve(inventory(ambiguity=paths))
    assert "'order[1]' sees" in caplog.text


def test_compare_lists_the_methods_of_the_extensive_form(monkeypatch):
    monkeypatch.setattr("pyomo_dro.planning.stages._LARGE", 0)
    rows = list(dro.compare(newsvendor(4, dro.CVaR(0.5)), "obj"))
    assert len(rows) > 1 and [row["objective"] for row in rows] == pytest.approx([3] * len(rows), rel=1e-2)
