"""Counterparts on curved sets, beside the maximum over the set itself."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from pyomo_dro.ambiguity.uncertainty import ConicSet
from pyomo_dro.conic import Program, stack
from pyomo_dro.counterparts.robust.support import require
from tests.counterparts.robust.sets import (
    COUNT,
    CURVED,
    ONES,
    PLACES,
    SIZE,
    TILTED,
    WIDTH,
    Model,
    one_row,
    solved,
)


@pytest.mark.parametrize("name", CURVED)
def test_each_row_is_held_to_its_maximum_over_a_curved_set(name):
    """Equations fix x, so that the slopes stay variable. Each row then has a variable of its own above it."""
    make, primal = CURVED[name]
    w, slope = cp.Variable(SIZE), cp.Parameter(SIZE)
    largest = cp.Problem(cp.Maximize(slope @ w), primal(w))
    for seed, place in enumerate(PLACES):
        (unit, origin), model, program = (part * ONES for part in PLACES[place]), Model(seed), Program()
        x = np.random.default_rng(seed).normal(size=WIDTH)
        program.zero(program.variables(WIDTH) - x)
        tops = program.variables(COUNT)
        program.objective = tops.sum()
        require(make(unit, origin), program, model.rows(unit, origin).shifted(-tops))
        expected = []
        for row in model.table @ np.append(x, 1):
            slope.value = row[:SIZE]
            expected.append(largest.solve(solver=cp.CLARABEL) + row[SIZE])
        assert tops.at(solved(program).x) == pytest.approx(expected, rel=1e-5, abs=1e-5), place


def test_integers_on_an_ellipsoid_agree_with_enumeration():
    model = Model(3, integer=True)
    model.lower[3] = model.upper[3] = 1
    choices = np.array([[*x, 1, 0, 1] for x in itertools.product(range(4), range(-3, 1), range(-3, 4))])
    rows = np.einsum("kjv,cv->ckj", model.table, choices)
    worst = 0.5 * rows[..., :SIZE].sum(axis=2) + 1.5 * np.linalg.norm(rows[..., :SIZE] @ TILTED.T, axis=2)
    expected = (choices[:, :WIDTH] @ model.costs + (worst + rows[..., SIZE]).max(axis=1)).min()
    assert model.by_counterpart(CURVED["ellipsoid"][0], "plain").objective == pytest.approx(expected, rel=1e-6)


def test_a_parabola_bounds_only_the_slopes_that_point_out_of_it():
    """On `z0^2 <= z1`, the largest `2 z0 - a z1` is `1 / a`."""
    region, program = Program(), Program()
    z, (a, top) = region.variables(2), (program.variables(1) for _ in range(2))
    region.rotated(z[1], 1.0, z[0])
    program.objective = top + 4 * a
    require(ConicSet(region, 2), program, one_row(stack([2.0, -a]), -top))
    assert solved(program).objective == pytest.approx(4, rel=1e-6)
