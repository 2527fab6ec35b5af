"""The strategy that is announced, against what the solve does."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.strategy import presolve_steps, strategy
from pyomo_dro.engines import ENGINES, Deadline, Status
from tests.algorithms.portfolios import context, portfolio, task_of
from tests.support import Chance


def in_whole_numbers():
    m = portfolio("cuts without a ball", budget=3, cap=1, floor=0)
    m.x.domain = pyo.NonNegativeIntegers
    return m


def alike_items():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(9), domain=pyo.Binary)
    m.t = dro.RandomParam(range(9), ambiguity=dro.MomentSet(np.ones(9), np.eye(9)))
    m.fits = Chance(expr=m.t @ m.y <= 8, alpha=0.2)
    m.obj = pyo.Objective(expr=sum((1 + j) * m.y[j] for j in m.y), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("model", "asked", "engine", "loop", "steps"),
    [
        (lambda: portfolio("cuts", most=1e12), None, "highs", "cutting planes around a master", 1),
        (lambda: portfolio("deferred rows"), None, "clarabel", "row generation, with one solve in each round", 0),
        (in_whole_numbers, None, "scip", "cuts inside one search tree", 0),
        (in_whole_numbers, "highs", "highs", "cutting planes around a master", 0),
        (alike_items, None, "highs", "one solve", 1),
    ],
)
def test_the_announced_engine_is_the_one_that_solves(model, asked, engine, loop, steps):
    task, own = task_of(model()), context(ENGINES.get(asked))
    program = task.assembled(Deadline())
    chosen = strategy(program, own)
    assert (chosen.engine.name, chosen.loop, len(presolve_steps(task, program))) == (engine, loop, steps)
    found = run(task, own)
    assert (found.status, found.engine) == (Status.OPTIMAL, engine)
    assert bool(own.progress.history) == (loop != "one solve")
