import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, interleave, stack

GENERATOR = np.random.default_rng(0)
X = GENERATOR.normal(size=5)
U = Affine.from_matrix(GENERATOR.normal(size=(4, 5)), GENERATOR.normal(size=4))
V = Affine.variables([3, 1, 1, 0])


def test_operations_commute_with_evaluation():
    u, v, matrix = U.at(X), V.at(X), GENERATOR.normal(size=(3, 4))
    pairs = [
        (2 * U - V / 4 + 1, 2 * u - v / 4 + 1),
        (np.arange(4) * U + V[0], np.arange(4) * u + v[0]),
        (matrix @ (U + V), matrix @ (u + v)),
        (U.mapped(sparse.csr_array(matrix)), matrix @ u),
        (matrix[0] @ U, [matrix[0] @ u]),
        ((U + V)[[3, 3, 0]], (u + v)[[3, 3, 0]]),
        (U.tile(2), np.tile(u, 2)),
        (U.repeat(2), u.repeat(2)),
        (stack([U, 7.0, V]), [*u, 7, *v]),
        (interleave([U[:2], 7.0, V], 2), [u[0], 7, v[0], v[1], u[1], 7, v[2], v[3]]),
    ]
    for vector, expected in pairs:
        np.testing.assert_allclose(vector.at(X), expected)


def test_range_cancels_repeated_terms_before_it_meets_infinity():
    x = Affine.variables([0, 1])
    least, greatest = (x[0] - x[0] + 2 * x[1] + 1).range(np.array([-np.inf, 0]), np.array([np.inf, 3]))
    assert (least[0], greatest[0]) == (1, 7)


def test_terms_that_cancel_leave_no_coefficient_and_small_ones_stay():
    x = Affine.variables([0])
    matrix = stack([0.1 * x + 0.2 * x - 0.3 * x, 1e-20 * x + 1e-20 * x, x + 1e-12 * x - x]).matrix(1)
    assert matrix.nnz == 2
    np.testing.assert_allclose(matrix.toarray().ravel(), [0, 2e-20, 1e-12], rtol=1e-3)
