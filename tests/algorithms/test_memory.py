"""A part that is solved again, under other ordinary rows and objectives, against one that is new."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dro.algorithms import Task
from pyomo_dro.algorithms.cut_tree import CutTree
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.engines import Status
from tests.algorithms.portfolios import context, portfolio, task_of


def solved(task):
    own = context()
    found = run(task, own)
    assert found.status is Status.OPTIMAL
    return found.objective, len(own.progress.history)


@pytest.mark.parametrize("case", ["cuts without a ball", "exchange", "deferred rows"])
def test_what_is_kept_saves_iterations_and_changes_no_answer(case):
    first = task_of(portfolio(case))
    value, cold = solved(first)
    again, warm = solved(first)
    assert again == pytest.approx(value, abs=2e-6) and warm < cold / 2
    for cap, tilt in ((0.1, 0.0), (0.9, 0.3), (0.3, -0.2)):
        m = portfolio(case, cap=cap)
        m.obj.expr += tilt * m.x[2]
        fresh = task_of(m)
        assert np.array_equal(fresh.parts[0].columns, first.parts[0].columns)
        assert solved(Task(fresh.program, first.parts))[0] == pytest.approx(solved(fresh)[0], abs=2e-6)


def test_the_pool_of_cuts_stays_small():
    (part,) = task_of(portfolio("cuts without a ball")).parts
    for cap in np.linspace(0.1, 0.9, 4):
        solved(Task(task_of(portfolio("cuts without a ball", cap=cap)).program, (part,)))
        assert 0 < len(part.counterpart().lazy[0].oracle.pool.cuts) <= 2 * len(part.columns)


def test_every_copy_of_a_counterpart_gets_every_deferred_row():
    (part,) = task_of(portfolio("deferred rows")).parts
    whole = part.rule.counterpart(part.problem)
    first, second = part.counterpart(), part.counterpart()
    lean = first.width
    for copy in (first, second):
        copy.extend()
        assert copy.width == whole.width > lean
    assert part.counterpart().width == lean


def test_a_counterpart_is_built_once():
    (part,) = task_of(portfolio("deferred rows")).parts
    assert part.counterpart().constraints[0] is part.counterpart().constraints[0]


@pytest.mark.parametrize(
    ("start", "is_feasible"), [([0, 1, 0, 0, 2], True), ([3, 3, 3, 3, 3], False), ([0, 1, None, None, 2], False)]
)
def test_a_start_is_the_first_incumbent_of_a_tree_of_cuts(start, is_feasible, monkeypatch):
    m = portfolio("cuts without a ball", budget=3, cap=1, floor=0)
    m.x.domain = pyo.NonNegativeIntegers
    cold = run(task_of(m), context()).objective
    m.x.set_values(dict(enumerate(start)))
    cutoffs, cutoff = [], CutTree.cutoff
    complete = CutTree._complete_start
    monkeypatch.setattr(CutTree, "_complete_start", lambda tree: (complete(tree), cutoffs.append(cutoff(tree))))
    expected = m.risk.evaluate().value if is_feasible else np.inf
    assert run(task_of(m), context(warm=True)).objective == pytest.approx(cold, abs=1e-5)
    assert cutoffs == [pytest.approx(expected, abs=1e-5)]
