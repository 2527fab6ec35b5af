import numpy as np
import pytest
from scipy import optimize

from pyomo_dro.algorithms.cell_minima import cell_minima


@pytest.mark.parametrize(("size", "pieces", "unit"), [(2, 0, 1), (4, 3, 1e-4), (7, 0, 1e6), (6, 2, 1)])
def test_the_bounds_are_the_optima_of_the_linear_programs(size, pieces, unit):
    rng = np.random.default_rng(size)
    cells, values = rng.dirichlet(np.full(size, 0.4), (25, size)), rng.integers(-2, 3, (25, size)).astype(float)
    rows, excesses = rng.normal(size=(4, size)), rng.normal(size=(pieces, size))
    rows = np.tile(rows - rows.mean(axis=1, keepdims=True) + 0.03, (2, 1))
    bounds, points = cell_minima(cells, unit * values, rows, unit * excesses, np.inf)
    for cell, own, bound, point in zip(cells, values, bounds, points, strict=True):
        below = np.column_stack([np.vstack([-rows, excesses]) @ cell.T, np.repeat([0, -1], [len(rows), pieces])])
        best = optimize.linprog(np.append(own, 1), below, np.zeros(len(below)), [np.append(np.ones(size), 0)], [1])
        assert bound / unit == pytest.approx(best.fun if best.success else np.inf, abs=1e-8)
        assert not best.success or (rows @ point).min() >= -1e-9
    assert np.isfinite(bounds).any()
