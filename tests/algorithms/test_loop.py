"""The one loop, driven by a method that halves the distance to the optimum 1 from both sides."""

import itertools
import math

import numpy as np
import pytest

from pyomo_dro.algorithms.loop import End, Loop
from pyomo_dro.engines import Solution, Status
from tests.algorithms.portfolios import context


def point(value):
    return Solution(Status.OPTIMAL, np.array([value]), value, duals=[np.array([-1.0])])


def halving(loop, end=None):
    for step in itertools.count() if end is None else range(2):
        loop.offer(point(1 + 0.5**step))
        loop.offer(point(9.0))
        loop.raise_bound(1 - 0.5**step, Solution(Status.OPTIMAL, duals=[np.array([step])]))
        loop.raise_bound(-9.0, point(-9.0))
        yield f"step {step}"
    return end


def test_it_stops_at_the_gap_with_the_multipliers_that_prove_the_bound():
    loop = Loop(context(gap=0.1))
    found = loop.run(halving(loop))
    assert (found.status, found.bound, found.objective, found.duals) == (Status.OPTIMAL, 31 / 32, 33 / 32, [5])
    history = [(own.lower_bound, own.upper_bound, own.note) for own in loop.context.progress.history]
    assert history == [(1 - 0.5**step, 1 + 0.5**step, f"step {step}") for step in range(6)]


@pytest.mark.parametrize(
    ("limit", "callback", "end", "status"),
    [
        (2, None, None, Status.ITERATION_LIMIT),
        (math.inf, lambda record: record.iteration == 2, None, Status.INTERRUPTED),
        (math.inf, None, End(Status.LOCALLY_OPTIMAL), Status.LOCALLY_OPTIMAL),
    ],
)
def test_an_early_end_keeps_the_bounds_but_no_multipliers(limit, callback, end, status):
    loop = Loop(context(callback=callback))
    found = loop.run(halving(loop, end), limit)
    assert (found.status, found.bound, found.objective, found.duals) == (status, 0.5, 1.5, None)


def test_a_point_refutes_the_verdict_infeasible():
    loop = Loop(context())
    assert loop.result(End(Status.INFEASIBLE)).status is Status.INFEASIBLE
    found = loop.run(halving(loop, End(Status.INFEASIBLE)))
    assert (found.status, found.bound, found.objective) == (Status.FAILED, -math.inf, 1.5)
