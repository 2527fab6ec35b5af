"""Rows with few entries on intersections, beside the maximum over the set itself."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.problems.sparse_rows import SparseRows
from tests.counterparts.robust.sets import solved

SIZE = 9
LOW = np.array([-0.3, 0, -np.inf, -2, 0, -0.5, -1, -1, -1])
HIGH = np.array([0.6, 0.7, 0.4, np.inf, 0, 0, 1, 1, 1])
REACH = np.array([1, 2, 1, 0.5, 1, 1, 0, 1, 1])
FLOOR = np.where(np.arange(SIZE) == SIZE - 1, 0.8, -1.0)
TIED = np.eye(SIZE) + 2
PARTS = {
    "box": (lambda u, o: Box(o + u * LOW, o + u * HIGH), lambda w: [w >= LOW.clip(-9), w <= HIGH.clip(max=9)]),
    "budget": (lambda u, o: Budget(o, u, 1.5), lambda w: [cp.abs(w) <= 1, cp.norm(w, 1) <= 1.5]),
    "ball": (
        lambda u, o: Ellipsoid(o, np.diag((u * REACH) ** 2), 0.9),
        lambda w: [cp.norm(w[REACH > 0] / REACH[REACH > 0]) <= 0.9, w[REACH == 0] == 0],
    ),
    "huge box": (lambda u, o: Box(o - 1e8 * u, o + 1e8 * u), lambda w: []),
    "box aside": (lambda u, o: Box(o + u * FLOOR, o + u), lambda w: [w >= FLOOR, w <= 1]),
    "ball aside": (lambda u, o: Ellipsoid(o + 0.3 * u, u**2 * np.eye(SIZE)), lambda w: [cp.norm(w - 0.3) <= 1]),
    "tilted": (lambda u, o: Ellipsoid(o, u**2 * np.linalg.inv(TIED)), lambda w: [cp.quad_form(w, TIED) <= 1]),
}
OWNERS, ENTRIES = np.array([0, 0, 0, 1, 1, 1, 1, 2, 3, 3, 3]), np.array([0, 1, 2, 0, 3, 5, 7, 4, 1, 6, 7])


@pytest.mark.parametrize(
    "names",
    [
        "box,budget",
        "ball,box",
        "ball,huge box",
        "budget,ball",
        "ball,box,budget",
        "budget,box aside",
        "budget,ball aside",
        "tilted,box",
    ],
)
def test_each_row_is_held_to_its_maximum(names):
    makers, primals = zip(*(PARTS[name] for name in names.split(",")), strict=True)
    w, slope = cp.Variable(SIZE), cp.Parameter(SIZE)
    largest = cp.Problem(cp.Maximize(slope @ w), [row for primal in primals for row in primal(w)])
    for seed, (unit, origin) in enumerate([(1.0, 0.0), (1e-4, 0.0), (1e6, 3e6), (1.0, 1e4)]):
        known, *others = (make(unit, np.full(SIZE, origin)) for make in makers)
        for other in others:
            known &= other
        values, program = np.random.default_rng(seed).normal(size=len(ENTRIES)), Program()
        slopes, tops = program.variables(len(ENTRIES)), program.variables(4)
        program.zero(slopes - values)
        program.objective = tops.sum()
        intercepts = -tops - slopes.scatter(OWNERS, 4) * (origin / unit)
        require(known, program, SparseRows.collect(OWNERS, ENTRIES, slopes / unit, intercepts, SIZE))
        expected = []
        for k in range(4):
            slope.value = np.bincount(ENTRIES, values * (k == OWNERS), SIZE)
            expected.append(largest.solve(solver=cp.CLARABEL))
        assert tops.at(solved(program).x) == pytest.approx(expected, rel=1e-5, abs=1e-5)
        numbers = sparse.csr_array((values / unit, (OWNERS, ENTRIES)), (4, SIZE))
        found = known.maximize(numbers)
        points = known.mean + found.steps.toarray()
        assert found.values - origin * numbers.sum(axis=1) == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert (numbers * points).sum(axis=1) == pytest.approx(found.values) and known.contains(points).all()


def test_the_counterpart_does_not_grow_with_the_entries_that_no_row_holds():
    widths = []
    for size in (SIZE, 10 * SIZE):
        zero, program = np.zeros(size), Program()
        rows = SparseRows.collect(OWNERS, ENTRIES, program.variables(len(ENTRIES)), program.variables(4), size)
        require(Budget(zero, 1, 2) & Ellipsoid(zero, np.eye(size)) & Box(zero - 0.5, 1), program, rows)
        widths.append(program.width)
    assert widths[0] == widths[1]
