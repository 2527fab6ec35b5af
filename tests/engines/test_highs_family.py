import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_dro.engines import Deadline, Family, FamilySolver, Optima, Sides


@pytest.mark.parametrize("seed", range(3))
def test_shared_bases_give_each_point_its_own_optimum(seed):
    generator, equal = np.random.default_rng(seed), np.array([True, False, False])
    matrix, costs = np.hstack([-np.eye(3), generator.normal(size=(3, 4))]), generator.uniform(0.2, 2, 7)
    lower, upper, none = np.append(np.zeros(6), -1), np.array([2.0, 9, 9, 1, 1, np.inf, 1]), np.zeros(0, dtype=int)
    family = Family(
        sparse.csr_array(matrix),
        equal,
        lower,
        upper,
        costs,
        sparse.csr_array((7, 2)),
        (none, none),
        sparse.csr_array((0, 2)),
    )
    solver, points = FamilySolver(family), generator.normal(size=(150, 2))
    for _ in range(2):
        sides, optima = Sides(generator.normal(size=3), sparse.csr_array(generator.normal(size=(3, 2)))), Optima(150, 7)
        solver.solve(points, sides, optima, np.arange(150), Deadline())
        for i, side in enumerate(sides.at(points)):
            found = linprog(
                costs, matrix[1:], -side[1:], matrix[:1], -side[:1], bounds=list(zip(lower, upper, strict=True))
            )
            assert (optima.which[i] >= 0) == found.success
            if found.success:
                assert [optima.values[i], costs @ optima.decisions[i]] == pytest.approx([found.fun] * 2, abs=1e-7)
                assert optima.duals[optima.which[i]] == pytest.approx(
                    -np.append(found.eqlin.marginals, found.ineqlin.marginals)
                )
    assert solver.solves < 150
