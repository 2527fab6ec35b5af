"""Quadratic forms as differences of sums of squares."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.formula import Formula
from pyomo_dro.inputs.covariance import factor
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING

ZERO_EIGENVALUE = 1e-13  # in a matrix with a unit diagonal, a smaller one is rounding
_ONE = -1  # the symbol of the constant 1 in a homogeneous form


def triplets(terms: dict[tuple[int, ...], float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The symmetric matrix of a sum of products of two symbols."""
    pairs = np.array(list(terms), dtype=np.int64).reshape(-1, 2)
    halves = np.fromiter(terms.values(), float, len(terms)) / 2
    return pairs.T.ravel(), pairs[:, ::-1].T.ravel(), np.tile(halves, 2)


def split_squares(terms: dict[tuple[int, ...], float]) -> tuple[Affine, Affine]:
    """Vectors u and v, as short as can be, with `|u|^2 - |v|^2` equal to the sum of the terms."""
    rows, columns, values = triplets(terms)
    symbols, places = np.unique(np.concatenate([rows, columns]), return_inverse=True)
    if not len(symbols):
        return stack([]), stack([])
    matrix = sparse.csr_array((values, np.split(places, 2)), shape=(len(symbols),) * 2)
    matrix.eliminate_zeros()
    _, block_of = connected_components(matrix, directed=False)
    sizes = np.bincount(block_of)
    alone = np.flatnonzero((sizes[block_of] == 1) & (matrix.diagonal() != 0))
    diagonal = matrix.diagonal()[alone]
    roots, signs = [Affine.variables(symbols[alone]) * np.sqrt(np.abs(diagonal))], [np.sign(diagonal)]
    order, ends = np.argsort(block_of, kind="stable"), np.cumsum(sizes)
    for k in np.flatnonzero(sizes > 1):
        block = order[ends[k] - sizes[k] : ends[k]]
        root, sign = _signed_root(matrix[block][:, block].toarray())
        roots.append(Affine.from_matrix(root, columns=symbols[block]))
        signs.append(sign)
    whole, sign = _with_constant(stack(roots)), np.concatenate(signs)
    return whole[sign > 0], whole[sign < 0]


def split_polynomial(formula: Formula) -> tuple[Affine, Affine]:
    """Like `split_squares` for a whole quadratic polynomial, whose linear terms complete the squares."""
    return split_squares({(*symbols, _ONE, _ONE)[:2]: value for symbols, value in formula.terms()})


def _signed_root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    diagonal = np.abs(np.diag(matrix))
    units = np.sqrt(diagonal) if diagonal.all() else np.ones(len(matrix))
    balanced = matrix / np.outer(units, units)
    root = factor(balanced)
    if np.abs(root.T @ root - balanced).max() <= ACCUMULATED_ROUNDING * np.abs(balanced).max():
        return root * units, np.ones(len(root))
    eigenvalues, vectors = np.linalg.eigh(balanced)
    kept = np.abs(eigenvalues) > ZERO_EIGENVALUE * np.abs(eigenvalues).max()
    vectors[np.abs(vectors) < ROUNDING] = 0
    return (vectors[:, kept] * np.sqrt(np.abs(eigenvalues[kept]))).T * units, np.sign(eigenvalues[kept])


def _with_constant(vector: Affine) -> Affine:
    one = vector.columns == _ONE
    constant = np.bincount(vector.rows[one], vector.values[one], len(vector)).astype(float)
    return Affine(vector.rows[~one], vector.columns[~one], vector.values[~one], constant)
