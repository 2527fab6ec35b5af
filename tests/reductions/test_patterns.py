import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.reductions import patterns
from tests.support import Chance

PLANS = np.array(list(itertools.product(range(3), repeat=9)))[:, None, :] == np.arange(3)[:, None]
SUBSETS = np.array(list(itertools.product([0, 1], repeat=12)))
KAPPA = 3  # for alpha = 0.1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("unit", "switched"), [(1, True), (1e-4, False), (1e6, True)])
def test_items_of_a_few_kinds_against_every_assignment(seed, unit, switched):
    generator = np.random.default_rng(seed)
    kinds = generator.permutation(np.arange(9) % (1 + seed % 3))
    mean, std = generator.uniform(1, 3, 3)[kinds], generator.uniform(0, 1.5, 3)[kinds]
    limits, costs = generator.uniform(0.6, 1.1, 3) * (mean.sum() + std.sum()) / 1.5, generator.uniform(0, 1, (3, 9))
    m = pyo.ConcreteModel()
    m.y, m.open = pyo.Var(range(3), range(9), domain=pyo.Binary), pyo.Var(range(3), domain=pyo.Binary)
    m.t = dro.RandomParam(range(9), ambiguity=dro.MomentSet(mean * unit, np.diag((std * unit) ** 2)))
    m.once = pyo.Constraint(range(9), rule=lambda m, j: sum(m.y[:, j]) == 1)
    m.only_open = pyo.Constraint(m.y.index_set(), rule=lambda m, i, j: m.y[i, j] <= (m.open[i] if switched else 1))
    m.safe = Chance(range(3), rule=lambda m, i: sum(m.t[j] * m.y[i, j] for j in m.t) <= limits[i] * unit, alpha=0.2)
    m.obj = pyo.Objective(expr=sum(costs[key] * m.y[key] for key in m.y) + sum(m.open.values()))
    results = pyo.SolverFactory("dro").solve(m)

    fit = (PLANS @ mean + 2 * np.sqrt(PLANS @ std**2) <= limits).all(axis=1)
    totals = (PLANS * costs).sum(axis=(1, 2)) + switched * PLANS.any(axis=2).sum(axis=1)
    assert results.solver.engine == "highs", "no cone is left"
    assert results.solver.termination_condition == ("optimal" if fit.any() else "infeasible")
    assert results.problem.upper_bound == pytest.approx(totals[fit].min(initial=np.inf), rel=1e-6)


def items(jitter, unit=1.0):
    factors = 1 + jitter * np.random.RandomState(0).uniform(-1, 1, (2, 12))
    return unit * factors * np.repeat([[50.0, 25], [15, 25]], 6, axis=1)


def loads(means, deviations):
    """The first item is always there."""
    return np.where(SUBSETS[:, 0], SUBSETS @ means + KAPPA * np.sqrt(SUBSETS @ deviations**2), np.inf)


def best_value(means, deviations, capacity, values):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(12), domain=pyo.Binary)
    m.y[0].fix(1)
    m.t = dro.RandomParam(range(12), ambiguity=dro.MomentSet(means, np.diag(deviations**2)))
    m.fits = Chance(expr=sum(m.t[j] * m.y[j] for j in m.y) <= capacity, alpha=0.1)
    m.value = pyo.Objective(expr=sum(values[j] * m.y[j] for j in m.y), sense=pyo.maximize)
    results = pyo.SolverFactory("dro").solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.engine == "highs"
    return pyo.value(m.value)


@pytest.mark.parametrize(("jitter", "unit"), [(0, 1), (1e-3, 1), (0.05, 1), (0.02, 1e-4), (0.02, 1e6)])
def test_the_optimum_is_that_of_all_subsets(jitter, unit):
    means, deviations = items(jitter, unit)
    values, needed = (means + 0.8 * deviations) / unit, loads(means, deviations)
    for capacity in unit * np.array([290.0, 371.5, 420.0]):  # 371.5 is what three of each kind take, on average
        best = (SUBSETS @ values)[needed <= capacity].max()
        assert best_value(means, deviations, capacity, values) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seldom", [0, 1])
@pytest.mark.parametrize("miss", [-1e-5, 1e-5])
def test_a_subset_between_a_chord_and_the_cone_is_refused(seldom, miss, monkeypatch):
    monkeypatch.setattr(patterns, "_SELDOM", seldom)
    monkeypatch.setattr(patterns, "_WIDTHS", (0.2,))
    means, deviations = items(0.05)
    wanted, needed = np.tile([1, 0], 6), loads(means, deviations)
    capacity = (wanted @ means + KAPPA * np.sqrt(wanted @ deviations**2)) * (1 - miss)
    assert (best := (SUBSETS @ wanted)[needed <= capacity].max()) == (5 if miss > 0 else 6)
    assert best_value(means, deviations, capacity, wanted) == pytest.approx(best)
