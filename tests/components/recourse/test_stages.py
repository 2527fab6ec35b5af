import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, solve
from tests.trees import DEMANDS, PATHS, extensive, newsvendor, stock, stock_optimum

ROUTES = pytest.mark.parametrize("solver", ["dro", "highs"])


def table(m, outcomes):
    return np.array(list(m.y.at(outcomes).values())).T


@ROUTES
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_second_stage_is_the_best_also_outside_the_tail_and_the_scenarios(solver, domain):
    m, outcomes = newsvendor(measure=dro.CVaR(0.7)), np.vstack([DEMANDS, DEMANDS + 2.3])
    m.y.domain = domain
    extensive(m, solver)
    short = np.maximum(outcomes - [m.x[0].value, m.x[1].value], 0)
    assert table(m, outcomes) == pytest.approx(short if domain is pyo.Reals else np.ceil(short - 1e-6), abs=1e-6)


@ROUTES
def test_on_a_tree_nothing_is_wasted_outside_the_tail(solver):
    m = stock(dro.WorstCase())
    m.x.fix(2)
    assert extensive(m, solver) == pytest.approx(stock_optimum(2, tail=0.1))
    y = table(m, PATHS)
    assert y[:, 2] == pytest.approx(np.maximum(PATHS.sum(axis=1) - 2 - y[:, :2].sum(axis=1), 0), abs=1e-6)
    assert np.ptp(y[:3, 0]) == np.ptp(y[3:5, 1]) == 0


def test_the_last_stage_of_a_tree_answers_any_outcome():
    m = stock()
    m.x.fix(2)
    extensive(m)
    earlier = m.y[0].at({0: 1}), m.y[1].at({0: 1, 1: 4})
    assert table(m, [1, 4, 9.5]) == pytest.approx([*earlier, 14.5 - 2 - sum(earlier)])
    assert dro.out_of_sample(m, [[1, 4, 9.5], [1, 4, 99]]).infeasible == 1
    with pytest.raises(dro.DataError, match=r"history that 'y\[1\]' sees in outcome 1"):
        m.y[2].at([[1, 4, 3], [1, 2, 3]])


def test_off_the_scenarios_a_chance_constraint_is_met_where_that_is_possible():
    m = newsvendor(most=3)
    m.meet.deactivate()
    m.safe = Chance(expr=[m.x[i] + m.y[i] >= m.z[i] for i in range(2)], alpha=0.25)
    extensive(m)
    x = np.array([m.x[0].value, m.x[1].value])
    assert table(m, x + [1.5, 2.5]) == pytest.approx([1.5, 2.5])
    m.x[0] = m.x[1] = 1
    assert m.safe.evaluate().value == pytest.approx((DEMANDS > 4).any(axis=1).mean())


@ROUTES
@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_decides_the_same(solver, copied):
    m = stock(dro.CVaR(0.7))
    m.x.fix(2)
    extensive(m, solver)
    expected = table(m, PATHS)
    assert table(copy := copied(m), PATHS) == pytest.approx(expected, abs=1e-6)
    assert pyo.value(copy.obj) == pytest.approx(stock_optimum(2, tail=0.7))


def test_decisions_that_are_loaded_later():
    m = stock()
    results = solve(m, load_solutions=False)
    with pytest.raises(dro.ModelError, match="has no value"):
        m.y.at(PATHS)
    m.solutions.load_from(results)
    assert m.x.value + (table(m, PATHS) @ [1.1, 1.5, 3]).mean() == pytest.approx(stock_optimum())


def test_a_solved_tree_is_not_solved_again_before_an_edit(monkeypatch):
    monkeypatch.delattr("pyomo_dro.components.recourse.tree_decisions.best_tables")
    assert extensive(stock(dro.CVaR(0.7))) == pytest.approx(stock_optimum(tail=0.7))
