"""Counterparts from support functions, beside an enumeration of vertices."""

import numpy as np
import pytest

from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid, Polytope
from pyomo_dro.conic import Cone, Program, stack
from pyomo_dro.counterparts.robust.support import require, require_equal
from pyomo_dro.engines import Status
from pyomo_dro.problems.sparse_rows import SparseRows
from tests.counterparts.robust.sets import (
    COUNT,
    CURVED,
    EYE,
    ONES,
    PLACES,
    POLYHEDRA,
    WIDTH,
    Model,
    agree,
    one_row,
    solved,
)


@pytest.mark.parametrize("name", POLYHEDRA)
def test_polyhedra_agree_with_their_vertices_and_rays(name):
    make, points, rays = POLYHEDRA[name]
    for seed, place in enumerate(PLACES):
        model = Model(seed, rays)
        agree(model.by_counterpart(make, place), model.by_vertices(points, rays))


@pytest.mark.parametrize("place", PLACES)
def test_entries_that_bounds_fix_and_an_equality_ties_again(place):
    make, points, rays = POLYHEDRA["tied fixed entries"]
    agree(Model(48).by_counterpart(make, place), Model(48).by_vertices(points, rays))


@pytest.mark.parametrize("name", ["box", "budget", "capped sum", "open polytope", "points"])
@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e6])
def test_integers_and_the_units_of_the_rows(name, scale):
    make, points, rays = POLYHEDRA[name]
    model = Model(7, rays, integer=True)
    agree(model.by_counterpart(make, "plain", scale), model.by_vertices(points, rays))


@pytest.mark.parametrize("name", ["open box", "open polytope", "line"])
@pytest.mark.parametrize("slope", [1.0, 1e-9])
def test_a_constant_slope_along_a_ray_is_infeasible(name, slope):
    (make, _, rays), program = POLYHEDRA[name], Program()
    require(make(ONES, 0 * ONES), program, one_row(slope * rays[0], -program.variables(1)))
    assert solved(program).status is Status.INFEASIBLE


def test_rows_without_randomness_are_ordinary_rows():
    program = Program()
    x = program.variables(2)
    program.objective = -x.sum()
    require(Box(0, [1]), program, one_row([0.0], x[0] - 3))
    require_equal(Box(0, [1]), program, one_row([0.0], x[1] - 4))
    assert solved(program).x == pytest.approx([3, 4])


@pytest.mark.parametrize("name", [*POLYHEDRA, *CURVED])
@pytest.mark.parametrize("add", [require, require_equal])
def test_a_tiny_term_in_an_intercept_survives_and_changes_nothing_else(name, add):
    """Shadow prices are read from where such a term ends up."""
    known, rows = (POLYHEDRA | CURVED)[name][0](ONES, ONES), Model(0, EYE).rows(ONES, ONES)
    matrices = []
    for factor in (0.0, 2.0**-60, 2.0**-50):
        program = Program()
        marks = program.variables(WIDTH + COUNT)[WIDTH:]
        add(known, program, rows.shifted(marks * factor) if factor else rows)
        whole = stack(block.rows for block in program.constraints)
        matrices.append(np.column_stack([whole.matrix(program.width).toarray(), whole.constant]))
    plain, tiny, larger = (matrix[np.delete(matrix, marks.columns, axis=1).any(axis=1)] for matrix in matrices)
    assert np.array_equal(np.delete(tiny, marks.columns, axis=1), np.delete(plain, marks.columns, axis=1))
    assert np.array_equal(1024 * tiny[:, marks.columns], larger[:, marks.columns])
    assert matrices[1][:, marks.columns].any(axis=0).all()


def sizes(known, entries, ranged=False):
    """The new variables and the rows for one rule that sees these entries."""
    program = Program()
    x = program.variables(len(entries) + 1)
    rows = SparseRows.collect(np.zeros(len(entries), dtype=int), np.array(entries), x[1:], x[0], known.dimension)
    require(known, program, SparseRows.stack([rows, rows.scaled(-1.0).shifted(-5.0)]) if ranged else rows)
    assert program.cones <= {Cone.NONNEGATIVE, Cone.SECOND_ORDER}
    return program.width - len(x), sum(len(block.rows) for block in program.constraints)


def test_a_counterpart_grows_only_with_the_entries_that_its_row_holds():
    size, seen = 60, [3, 20, 41]
    zero, eye = np.zeros(size), np.eye(size)
    assert sizes(Box(zero, 1), seen) == (3, 4)
    assert sizes(Box(zero, 1), seen, ranged=True) == (3, 5)
    assert sizes(Budget(zero, 1, 2), seen) == (4, 7)
    assert sizes(Ellipsoid(zero, eye + 1), seen) == (0, 4)
    assert sizes(Polytope(np.vstack([-eye, eye, zero + 1]), [*zero, *(zero + 1), 7]), seen) == (4, 4)
