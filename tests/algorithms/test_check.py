"""The final check when time is short. The deadline is passed by hand, so that no test depends on the clock."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms import check
from pyomo_dro.engines import Deadline
from tests.support import Chance, level_model, moment_set, reformulated, solve


class Spent(Deadline):
    def overtime(self):
        return Deadline(0)


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_the_limit_covers_reading(monkeypatch, solver):
    monkeypatch.setattr(Deadline, "overtime", Spent.overtime)
    results = pyo.SolverFactory(solver).solve(reformulated(level_model(moment_set(0))), time_limit=0)
    assert results.solver.termination_condition == "maxTimeLimit" and "being read" in results.solver.message


def test_a_solution_that_cannot_be_checked_in_time_is_kept_but_not_optimal(monkeypatch):
    evaluated = check.evaluated
    monkeypatch.setattr(check, "evaluated", lambda task, found, _: evaluated(task, found, Spent(0)))
    results = solve(m := level_model(moment_set(0)), time_limit=60)
    assert results.solver.termination_condition == "maxTimeLimit" and "no time left" in results.solver.message
    assert m.safe.evaluate().value == pytest.approx(0.1, rel=1e-5)


def test_many_gaussian_rows_are_checked_by_a_bound_where_time_is_short(monkeypatch):
    loads = np.random.default_rng(3).normal(size=(12, 9))
    m = pyo.ConcreteModel()
    m.room, m.z = pyo.Var(range(12)), dro.RandomParam(range(9), ambiguity=dro.Gaussian(np.zeros(9), np.eye(9)))
    m.safe = Chance(expr=[loads[k] @ m.z <= m.room[k] for k in m.room], alpha=0.1, method="bonferroni")
    m.obj = pyo.Objective(expr=sum(m.room.values()))
    monkeypatch.setattr("pyomo_dro.worst_case.density_chance._PATIENCE", 0.0)
    results = solve(m, time_limit=60)
    draws = np.random.default_rng(0).normal(size=(200_000, 9))
    simulated = (draws @ loads.T > [room.value for room in m.room.values()]).any(axis=1).mean()
    assert pyo.check_optimal_termination(results)
    assert simulated < results.solver.components["safe"].value == pytest.approx(0.1, rel=1e-4)


def test_a_method_that_breaks_an_ordinary_row_is_caught(monkeypatch):
    evaluated = check.evaluated

    def doubled(task, solution, deadline):
        solution.x[:4] *= 2
        return evaluated(task, solution, deadline)

    monkeypatch.setattr(check, "evaluated", doubled)
    results = solve(m := level_model(moment_set(0)))
    assert results.solver.termination_condition == "solverFailure" and m.level.value is None
    assert "'total' is violated by 1" in results.solver.message
