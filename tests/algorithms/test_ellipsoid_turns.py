"""Joint constraints of many rows on moment sets."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms import alternation
from pyomo_dro.worst_case import chebyshev, joint_chance

SIZE, ROWS, ALPHA = 3, 12, 0.1
COV = 0.3 + np.diag([1.0, 2.0, 0.5])
SETS = {
    "known": lambda unit: dro.MomentSet(unit * np.ones(SIZE), unit**2 * COV),
    "singular": lambda unit: dro.MomentSet(np.zeros(SIZE), unit**2 * (np.ones((SIZE, SIZE)) + np.diag([1.0, 0, 0]))),
    "moving": lambda unit: dro.MomentSet(np.zeros(SIZE), unit**2 * COV, gamma1=0.05, gamma2=1.2),
    "polytope": lambda unit: dro.MomentPolytope([np.zeros(SIZE), 0.3 * np.ones(SIZE)], [COV, np.eye(SIZE)]),
    "marginal": lambda unit: dro.MarginalMomentSet([0, -0.2, 1], [0.2, 0.1, 1], [1, 2, 1]),
}


@pytest.fixture(autouse=True)
def few_rows_are_many(monkeypatch):
    monkeypatch.setattr(chebyshev, "_FEW_LMIS", 0)
    monkeypatch.setattr(chebyshev, "_FEW_CONES", 0)


def covering(ambiguity, method="auto", unit=1.0, most=None):
    """Levels of very different costs above random loads, which a common share hedges."""
    generator = np.random.RandomState(0)
    loads, costs = generator.normal(size=(ROWS, SIZE)), generator.lognormal(0, 1.5, ROWS)
    m = pyo.ConcreteModel()
    m.level, m.share = pyo.Var(range(ROWS), bounds=(None, most)), pyo.Var(bounds=(0, 1))
    m.z = dro.RandomParam(range(SIZE), ambiguity=ambiguity)
    rows = [sum((a - m.share) * m.z[j] for j, a in enumerate(load)) <= m.level[k] for k, load in enumerate(loads)]
    m.safe = dro.DistributionallyRobustChanceConstraint(expr=rows, alpha=ALPHA, method=method)
    m.cost = pyo.Objective(expr=sum(cost / unit * m.level[k] for k, cost in enumerate(costs)))
    return m


def solved(m):
    assert pyo.check_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return pyo.value(m.cost)


def exact_worst_case(m, monkeypatch):
    monkeypatch.setattr(joint_chance, "has_many_rows", lambda problem: False)
    found = m.safe.evaluate()
    assert found.exact
    return found.value


@pytest.mark.parametrize(("name", "unit"), [*((name, 1.0) for name in SETS), ("known", 1e-4), ("known", 1e6)])
def test_the_answer_is_safe_nearly_tight_and_beats_an_even_split(name, unit, monkeypatch):
    m = covering(SETS[name](unit), unit=unit)
    assert solved(m) < 0.8 * solved(covering(SETS[name](unit), "bonferroni", unit))
    quick = m.safe.evaluate().value
    assert 0.85 * ALPHA <= (exact := exact_worst_case(m, monkeypatch)) <= ALPHA
    assert quick == pytest.approx(exact, rel=2e-4)


def test_it_is_about_as_good_as_the_turns_in_lmis(monkeypatch):
    found = solved(covering(SETS["known"](1.0)))
    monkeypatch.setattr(alternation, "has_many_rows", lambda problem: False)
    assert found <= 1.01 * solved(covering(SETS["known"](1.0)))


def test_it_finds_a_point_where_its_first_ellipsoid_has_none(monkeypatch):
    m = covering(SETS["known"](1.0), most=16.6)
    results = pyo.SolverFactory("dro").solve(m)
    assert [record.upper_bound for record in results.solver.history[:2]] == [np.inf, np.inf]
    assert pyo.check_optimal_termination(results) and exact_worst_case(m, monkeypatch) <= ALPHA


def test_it_needs_no_prices(monkeypatch):
    m = covering(SETS["known"](1.0))
    m.level[0].domain, m.safe.options = pyo.Integers, {"max_iterations": 1}
    assert solved(m) < solved(covering(SETS["known"](1.0), "bonferroni"))
    assert exact_worst_case(m, monkeypatch) <= ALPHA


def test_a_relaxation_reports_a_bound_as_one(monkeypatch):
    m = covering(SETS["known"](1.0), "relaxation")
    results = pyo.SolverFactory("dro").solve(m)
    assert "is at most" in results.solver.message
    assert results.solver.components["safe"].value == pytest.approx(exact_worst_case(m, monkeypatch), rel=1e-2)
