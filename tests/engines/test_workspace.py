"""Solves that start from an earlier one give what a fresh solve does."""

import copy
import pickle
from dataclasses import replace

import clarabel
import numpy as np
import pytest

from pyomo_dro.conic import Program, standard_form
from pyomo_dro.engines import ENGINES, Deadline, Settings, Solution, Status, Workspace
from pyomo_dro.engines.clarabel_model import ClarabelModel
from pyomo_dro.errors import DataError
from tests.engines.test_sessions import covering, data

CLARABEL, HIGHS = ENGINES["clarabel"], ENGINES["highs"]
both_engines = pytest.mark.parametrize("engine", [CLARABEL, HIGHS], ids=["clarabel", "highs"])
FIRST = {"goal": 1.4, "tilt": 1.0, "price": 1.0, "curve": 1.0, "most": 0.6, "least": 0.0, "unit": 1.0}


def portfolio(conic, **changes):
    given, program = FIRST | changes, Program()
    unit, generator = given["unit"], np.random.default_rng(0)
    x = program.variables(5, lower=unit * np.array([given["least"], 0, 0, 0, 0]), upper=unit * given["most"])
    risk, losses = program.variables(1), generator.normal(size=(4, 5)) * [given["tilt"], 1, 1, 1, 1]
    program.zero(x.sum() - unit)
    program.nonnegative(np.linspace(1, 2, 5) @ x - unit * given["goal"])
    if conic:
        program.second_order(risk, losses @ x)
        program.quadratic = np.arange(5), np.arange(5), np.full(5, given["curve"] / unit)
    else:
        program.nonnegative(risk - losses @ x)
    program.objective = risk + given["price"] * x[4] + 5 * unit
    return program


@pytest.fixture
def loads(monkeypatch):
    """Counts how often units are fitted and Clarabel is set up."""
    calls = []
    for owner, name in [(standard_form, "variable_units"), (clarabel, "DefaultSolver")]:
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, f=function, n=name: calls.append(n) or f(*args))
    return calls


@both_engines
def test_random_edits_agree_with_fresh_solves(engine):
    choices = {
        "goal": [0, 1.2, 1.7, 3],
        "tilt": [0, -1, 2, 1e3],
        "price": [0, -1, 3],
        "curve": [0, 1, 4],
        "most": [0.3, 0.6, np.inf],
        "least": [0, 0.3, -np.inf],
        "unit": [1, 3, 1e-7, 1e7],
    }
    generator, settings, given, seen = np.random.default_rng(0), Settings(workspace=Workspace()), dict(FIRST), set()
    for name in generator.choice(list(choices), 70):
        given[name] = generator.choice(choices[name])
        program = portfolio(engine is CLARABEL, **given)
        warm, fresh = engine.solve(program, settings), engine.solve(program)
        assert warm.status is fresh.status
        assert warm.objective == pytest.approx(fresh.objective, rel=1e-6)
        assert warm.bound == pytest.approx(fresh.bound, rel=1e-6)
        seen.add(warm.status)
    assert seen >= {Status.OPTIMAL, Status.INFEASIBLE}


@both_engines
@pytest.mark.parametrize("change", [{"goal": 1.7}, {"tilt": 1.5}, {"price": 3.0}, {"curve": 2.0}, {"most": 0.35}])
def test_moderate_changes_are_not_loaded_again(engine, change, loads):
    settings, program = Settings(workspace=Workspace()), portfolio(engine is CLARABEL, **change)
    fresh = engine.solve(program)
    engine.solve(portfolio(engine is CLARABEL), settings)
    loads.clear()
    warm = engine.solve(program, settings)
    assert not loads
    assert warm.x == pytest.approx(fresh.x, abs=1e-4)
    assert np.concatenate(warm.duals) == pytest.approx(np.concatenate(fresh.duals), abs=1e-3)
    assert warm.reduced_costs == pytest.approx(fresh.reduced_costs, abs=1e-3)


@both_engines
def test_units_follow_a_slow_drift(engine, loads):
    settings = Settings(workspace=Workspace())
    size = engine.solve(portfolio(False)).objective
    for unit in 0.25 ** np.arange(16):
        assert engine.solve(portfolio(False, unit=unit), settings).objective / unit == pytest.approx(size, rel=1e-6)
    assert 2 < loads.count("variable_units") < 16


def test_highs_keeps_its_basis():
    (matrix, needs, costs), settings = data(4, 60, 80), Settings(workspace=Workspace())
    assert HIGHS.solve(covering(matrix, needs, costs), settings).iterations > 0
    assert HIGHS.solve(covering(matrix, needs * 1.001, costs), settings).iterations == 0


def test_a_warm_start_that_takes_too_long_gives_way(monkeypatch):
    monkeypatch.setattr("pyomo_dro.engines.highs._INTERIOR_POINT", 10)
    monkeypatch.setattr("pyomo_dro.engines.highs._WARM_STEPS", 0.02)
    settings, program = Settings(workspace=Workspace()), covering(*data(5, 60, 80))
    HIGHS.solve(covering(*data(4, 60, 80)), settings)
    assert HIGHS.solve(program, settings).objective == pytest.approx(CLARABEL.solve(program).objective)


def test_a_failed_update_is_solved_afresh(monkeypatch):
    settings, solve, used = Settings(workspace=Workspace()), ClarabelModel.solve, []

    def works_once(model):
        used.append(model)
        return solve(model) if used.count(model) == 1 else Solution(Status.INFEASIBLE)

    monkeypatch.setattr(ClarabelModel, "solve", works_once)
    assert [CLARABEL.solve(portfolio(True), settings).status for _ in range(2)] == [Status.OPTIMAL] * 2
    assert len(used) == 3


@pytest.mark.parametrize("engine, limit", [(CLARABEL, "max_iter"), (HIGHS, "simplex_iteration_limit")])
def test_each_solve_has_its_own_settings(engine, limit, capfd):
    settings = Settings(workspace=Workspace())

    def solve(seed, **changes):
        return engine.solve(covering(data(0, 30, 40)[0], *data(seed, 30, 40)[1:]), replace(settings, **changes))

    solve(0, deadline=(first := Deadline(1000)))
    first.interrupted = True
    assert solve(1).status is Status.OPTIMAL
    assert not capfd.readouterr().out
    solve(2, tee=True)
    assert capfd.readouterr().out
    solve(3)
    assert not capfd.readouterr().out
    assert solve(4, options={limit: 1}).status is Status.ITERATION_LIMIT
    assert solve(5).status is Status.OPTIMAL
    with pytest.raises(DataError):
        solve(5, options={"nonsense": 1})


@pytest.mark.parametrize("stop", [Status.INTERRUPTED, Status.TIME_LIMIT])
def test_an_updated_solver_obeys_the_new_deadline(stop):
    model, deadline = ClarabelModel(standard_form.StandardForm(portfolio(True)), {}, Settings()), Deadline()
    model.solve()
    deadline.interrupted, deadline.seconds = (True, np.inf) if stop is Status.INTERRUPTED else (False, 0)
    assert model.update(portfolio(True, goal=1.5), Settings(deadline=deadline))
    assert model.solve().status is stop


def test_it_holds_little_and_copies_start_empty():
    workspace = Workspace(3)
    for width in range(2, 8):
        CLARABEL.solve(covering(*data(0, 2, width)), Settings(workspace=workspace))
    assert len(workspace) == 3
    workspace.keep("huge", object(), 10**9)
    assert workspace.take("huge") is None
    assert len(pickle.loads(pickle.dumps(workspace))) == len(copy.deepcopy(workspace)) == 0


def test_a_small_factor_is_computed_plainly_and_can_be_updated(capfd):
    matrix, needs, costs = data(0, 150, 80)
    settings = Settings(workspace=Workspace(), tee=True)
    for scale in (1, 2):
        program = covering(matrix, scale * needs, costs)
        assert CLARABEL.solve(program, settings).objective == pytest.approx(HIGHS.solve(program).objective)
        assert "qdldl" in capfd.readouterr().out
    CLARABEL.solve(program, replace(settings, options={"direct_solve_method": "auto"}))
    assert "faer" in capfd.readouterr().out


def test_a_factor_that_fills_up_is_left_to_clarabel(capfd):
    generator = np.random.default_rng(0)
    matrix = np.eye(800) + (generator.random((800, 800)) < 0.007)
    program, settings = covering(matrix, np.ones(800), np.ones(800)), Settings(tee=True, options={"max_iter": 1})
    assert CLARABEL.solve(program, settings).status is Status.ITERATION_LIMIT
    assert "faer" in capfd.readouterr().out
