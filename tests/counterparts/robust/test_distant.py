"""Limits on rules that are left out at first, against a program over the vertices of a budget set."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_dro as dro
from tests.support import optimum

STORES = 6
PLACES = np.random.default_rng(0).uniform(0, 10, (STORES, 2))
ARCS = list(itertools.permutations(range(STORES), 2))
FARES = np.array([np.linalg.norm(PLACES[i] - PLACES[j]) for i, j in ARCS])
INFLOW = np.array([[(j == k) - (i == k) for i, j in ARCS] for k in range(STORES)], dtype=float)
SPIKES = np.vstack([np.eye(STORES), -np.eye(STORES)])


def network(top, unit=1.0, known=None):
    """The demand is `10 + 10 z / unit`, so a small unit makes any limit look distant."""
    m = pyo.ConcreteModel()
    m.N, m.A, m.top = pyo.RangeSet(0, STORES - 1), pyo.RangeSet(0, len(ARCS) - 1), pyo.Param(default=top, mutable=True)
    m.z = dro.RandomParam(m.N, ambiguity=known or dro.Budget(0, unit, 1))
    m.x, m.y = pyo.Var(m.N, bounds=(0, 20)), dro.AdaptiveVar(m.A, depends_on=m.z, policy="affine", bounds=(0, m.top))
    m.meet = dro.RobustConstraint(m.N, rule=lambda m, k: m.x[k] + INFLOW[k] @ m.y >= 10 + 10 * m.z[k] / unit)
    m.obj = dro.RiskObjective(cost=10 * sum(m.x.values()) + FARES @ m.y, measure=dro.WorstCase())
    return m


def by_vertices(top):
    width, rows, sides = STORES + len(ARCS) * (STORES + 1) + 1, [], []
    stock, level = np.eye(STORES, width), np.eye(width)[-1]
    for z in SPIKES:
        moves = np.pad(np.kron(np.eye(len(ARCS)), np.append(1, z)), ((0, 0), (STORES, 1)))
        rows += [*-moves, *-(stock + INFLOW @ moves), 10 * stock.sum(axis=0) + FARES @ moves - level]
        sides += [*np.zeros(len(ARCS)), *-(10 + 10 * z), 0]
        if top is not None:
            rows, sides = [*rows, *moves], sides + [top] * len(ARCS)
    return linprog(level, rows, sides, bounds=[(0, 20)] * STORES + [(None, None)] * (width - STORES)).fun


@pytest.mark.parametrize("top", [1e6, 1e9, 1e15])
def test_a_limit_that_stands_for_none(top):
    m = network(top)
    assert "row generation" in dro.explain(m)
    assert optimum(m) == pytest.approx(by_vertices(None))


def test_the_same_on_scenarios_and_with_integers():
    m = network(1e15, known=dro.Scenarios(SPIKES))
    assert optimum(m) == pytest.approx(by_vertices(None))
    m.x.domain, other = pyo.Integers, network(100)
    other.x.domain = pyo.Integers
    assert optimum(m) == pytest.approx(optimum(other, "highs"))


@pytest.mark.parametrize("solver", ["dro", "highs"])
@pytest.mark.parametrize("top", [0.5, 2])
def test_a_limit_that_binds_after_all(top, solver):
    m = network(top, unit=1e-6)
    assert "row generation" in dro.explain(m) and by_vertices(top) > by_vertices(None) + 1
    assert optimum(m, solver) == pytest.approx(by_vertices(top))
    assert np.max(list(m.y.at(1e-6 * SPIKES).values())) <= top + 1e-6


def test_solving_again_with_prices():
    m, solver, step = network(1.3, unit=1e-6), pyo.SolverFactory("dro"), 1e-4
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cap = dro.RobustConstraint(expr=sum(m.y.values()) <= 5)
    values = []
    for cap in 5 + step, 5, 5:
        m.cap.set_value(sum(m.y.values()) <= cap)
        pyo.assert_optimal_termination(solver.solve(m))
        values.append(pyo.value(m.obj))
    assert values[2] == pytest.approx(values[1])
    assert m.dual[m.cap] == pytest.approx((values[0] - values[1]) / step, rel=1e-3) and m.dual[m.cap] < -1


def test_a_limit_without_which_the_model_is_unbounded():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.Box(0, 1))
    m.y = dro.AdaptiveVar(depends_on=m.z, policy="affine", bounds=(0, 1e6))
    m.obj = dro.RiskObjective(cost=m.z - m.y, measure=dro.WorstCase())
    assert optimum(m) == pytest.approx(1 - 1e6, abs=1e-3)
