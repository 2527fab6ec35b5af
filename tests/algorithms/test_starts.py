"""The point from which a search over failing scenarios starts."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms import starts
from pyomo_dro.engines import Solution, Status
from pyomo_dro.engines.highs import HighsEngine
from tests.support import Chance, optimum, solve

DATA = np.random.default_rng(1).normal(1, np.linspace(0.1, 0.4, 5), (60, 5))
SETS = {
    "scenarios": dro.Scenarios(DATA),
    "KL": dro.DivergenceBall(dro.Scenarios(DATA), dro.divergences.KL(), 0.005),
    "bounds": dro.ProbabilityBounds(DATA, np.linspace(0.9, 1, 60) / 60, np.linspace(2, 1, 60) / 60),
    "mixture": dro.Mixture(
        [dro.Scenarios(DATA[:30]), dro.DivergenceBall(dro.Scenarios(DATA[30:]), dro.divergences.Variation(), 0.02)],
        upper=0.6,
    ),
    "Wasserstein": dro.WassersteinBall(DATA, 0.002),
    "order infinity": dro.WassersteinBall(DATA, 0.02, order=np.inf),
}


def model(ambiguity, kind, method="mip"):
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(5), ambiguity=ambiguity), pyo.Var(range(5), bounds=(0, 3))
    if kind == "stocks":
        m.open = pyo.Var(domain=pyo.Binary)
        m.room = pyo.Constraint(expr=sum(m.x.values()) <= 6 + 9 * m.open)
        m.safe = Chance(expr=[m.z[j] <= m.x[j] for j in m.x], alpha=0.25, method=method)
        m.obj = pyo.Objective(expr=sum(m.x.values()) + m.open)
        return m
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(cost=m.z @ m.x, measure=dro.VaR(0.15), method=method)
    return m


@pytest.fixture
def searches(monkeypatch):
    """Stops each search over the scenarios before it has found anything, and lists their starts."""
    seen, solve_once = [], HighsEngine._solve

    def stopped(engine, program, settings):
        if program.integer.sum() < 10:
            return solve_once(engine, program, settings)
        seen.append(program.start[program.integer] if settings.warm else None)
        return Solution(Status.TIME_LIMIT)

    monkeypatch.setattr(HighsEngine, "_solve", stopped)
    return seen


@pytest.mark.parametrize("kind", ["stocks", "portfolio"])
@pytest.mark.parametrize("name", SETS)
def test_a_search_that_is_stopped_at_once_returns_a_point_that_beats_cvar(name, kind, searches, monkeypatch):
    monkeypatch.setattr(starts, "_FEW_CHOICES", 10)
    results = solve(m := model(SETS[name], kind))
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert np.isfinite(searches[0]).all() and searches[0].any()
    assert -np.inf < results.problem.lower_bound <= pyo.value(m.obj) < optimum(model(SETS[name], kind, "cvar"))
    assert kind == "portfolio" or m.safe.evaluate().value <= 0.25 + 1e-6


@pytest.mark.parametrize("name", ["scenarios", "order infinity"])
def test_the_start_does_not_change_the_optimum(name, monkeypatch):
    monkeypatch.setattr(starts, "_FEW_CHOICES", 10)
    found = optimum(model(SETS[name], "stocks"))
    monkeypatch.setattr(starts, "_FEW_CHOICES", 1000)
    assert found == pytest.approx(optimum(model(SETS[name], "stocks")), rel=2e-6)


def test_only_a_stopped_search_gives_way_to_its_start():
    start, worse = Solution(Status.OPTIMAL, np.zeros(1), 1.0, 0.5), Solution(Status.TIME_LIMIT, np.ones(1), 2.0, 0.7)
    assert starts.with_start(worse, start) == replace(worse, x=start.x, objective=1.0)
    assert starts.with_start(failed := Solution(Status.FAILED), start) is failed
