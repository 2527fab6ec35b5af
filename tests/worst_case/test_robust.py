import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.counterparts.robust.rules import Dual
from pyomo_dro.worst_case import largest_cost
from tests.recourse import inventory
from tests.support import isolate_rules, solve

SETS = {
    "box": (dro.Box([-1] * 3, [1] * 3), lambda a: np.abs(a).sum(axis=1)),
    "ball": (dro.Ellipsoid([0] * 3, np.eye(3)), lambda a: np.linalg.norm(a, axis=1)),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("count", [3, 13])
def test_sum_of_absolute_values_by_every_choice_of_signs(name, count):
    (known, support_function), generator = SETS[name], np.random.default_rng(count)
    slopes, levels = generator.normal(size=(count, 3)), generator.normal(size=count)
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=known)
    m.risk = dro.Risk(cost=sum(abs(m.z @ a + b) for a, b in zip(slopes, levels, strict=True)), measure=dro.WorstCase())
    signs, found = np.array(list(itertools.product([-1, 1], repeat=count))), m.risk.evaluate()
    assert found.value == pytest.approx((support_function(signs @ slopes) + signs @ levels).max(), rel=1e-5)
    assert found.value == pytest.approx(np.abs(slopes @ found.point + levels).sum(), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("bounds", [False, True])
def test_the_check_rejects_a_counterpart_that_is_slightly_too_loose(monkeypatch, unit, bounds):
    isolate_rules(monkeypatch)

    @dro.register_rule
    class Loose(Dual):
        method = "loose"

        def hold(self, problem, program, risk):
            rows = problem.rows.shifted(-0.01 * unit)
            super().hold(replace(problem, rows=rows), program, risk)

    m = inventory(unit)
    (m.order if bounds else m.stock).method = "loose"
    if bounds:
        m.order[1].setlb(8.5 * unit)
        m.room = 12 * unit
    results = solve(m)
    assert results.solver.termination_condition == "solverFailure"
    assert ("a bound of 'order[" if bounds else "'stock[") in results.solver.message


def test_a_search_that_takes_too_long_leaves_a_bound(monkeypatch):
    slopes = np.random.default_rng(0).normal(size=(14, 3))
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=SETS["ball"][0])
    m.cost = dro.Risk(cost=sum(abs(row @ m.z) for row in slopes), measure=dro.WorstCase())
    largest = np.linalg.norm(np.array(list(itertools.product([-1, 1], repeat=14))) @ slopes, axis=1).max()
    monkeypatch.setattr(largest_cost, "SEARCH_SECONDS", 0.0)
    assert (found := m.cost.evaluate()).exact and found.value == pytest.approx(largest)
    monkeypatch.setattr(largest_cost, "_MOST_SLOPES", 0)
    assert (
        not (found := m.cost.evaluate()).exact and largest < found.value < np.linalg.norm(slopes, axis=1).sum() + 1e-5
    )
