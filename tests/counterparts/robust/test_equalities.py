"""Equalities on a set, beside the same equalities at its vertices and along its rays."""

import numpy as np
import pytest
from scipy import optimize

from pyomo_dro.conic import Program
from pyomo_dro.counterparts.robust.support import require_equal
from tests.counterparts.robust.sets import (
    CURVED,
    EYE,
    NONE,
    ONES,
    PLACES,
    POLYHEDRA,
    SIZE,
    TILTED,
    agree,
    one_row,
    solved,
)


@pytest.mark.parametrize("name", [*POLYHEDRA, "flat ellipsoid", "entropy"])
def test_an_equality_holds_on_the_hull_and_asks_no_more(name):
    """The coefficients nearest to given ones among those of the functions that vanish on the set."""
    if name in POLYHEDRA:
        make, points, rays = POLYHEDRA[name]
    else:
        make = CURVED[name][0]
        points, rays = (EYE, NONE) if name == "entropy" else (np.full((1, SIZE), 0.5), TILTED[:2])
    generators = np.block([[points, np.ones((len(points), 1))], [rays, np.zeros((len(rays), 1))]])
    costs = np.random.default_rng(1).normal(size=SIZE + 1)
    expected = optimize.linprog(costs, A_eq=generators, b_eq=np.zeros(len(generators)), bounds=(-1, 1))
    for place in PLACES:
        (unit, origin), program = (part * ONES for part in PLACES[place]), Program()
        x = program.variables(SIZE + 1, "x", -1, 1)
        program.objective = costs @ x
        require_equal(make(unit, origin), program, one_row(x[:SIZE] / unit, x[SIZE] - (origin / unit) @ x[:SIZE]))
        agree(solved(program), expected)
        assert sum(len(block.rows) for block in program.constraints) == np.linalg.matrix_rank(generators, 1e-9)
