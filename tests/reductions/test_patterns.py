import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance

PLANS = np.array(list(itertools.product(range(3), repeat=9)))[:, None, :] == np.arange(3)[:, None]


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
