"""Quadratic forms that are convex but for the rounding of their data, as x'Cx with a saved, singular covariance."""

from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.conic.formula import Atom, Formula
from pyomo_dro.conic.quadratic import ZERO_EIGENVALUE, triplets
from pyomo_dro.inputs import rounding
from pyomo_dro.inputs.coarse import coarse_errors
from pyomo_dro.inputs.covariance import nearest_semidefinite, warn_of_repair
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

Repair = tuple[np.ndarray, np.ndarray]  # a matrix, and what took its place


def definite(matrix: np.ndarray) -> np.ndarray | None:
    """The semidefinite matrix, of either sign, that an indefinite form's matrix may be a rounding of; or None."""
    diagonal = np.diag(matrix)
    sign = 1.0 if diagonal.max() > 0 else -1.0
    if (sign * diagonal).min() < 0 or np.count_nonzero(diagonal) < 2:
        return None
    own, units = sign * matrix, np.sqrt(np.where(diagonal != 0, np.abs(diagonal), np.abs(diagonal).max()))
    if not -0.5 < np.linalg.eigvalsh(own / np.outer(units, units))[0] < -ZERO_EIGENVALUE:
        return None
    # The coefficient of x_i x_j is the sum of two entries, which rounding may have made unequal.
    errors = chain(rounding.matrix_errors(own), rounding.matrix_errors(own * (2 - np.eye(len(own)))))
    errors = chain(errors, coarse_errors(own, False) if len(own) >= 5 else ())
    # A small form with one or two digits is as likely exact, in small units, and a global solver can take it as it is.
    coarsest = np.inf if len(own) >= 5 else 0.006 * own.max()
    repaired = nearest_semidefinite(own, (error for error in errors if error.max() <= coarsest))
    return None if repaired is None else sign * repaired


def without_rounding(formula: Formula, repairs: list[Repair]) -> Formula:
    """The formula with each such form made semidefinite, and listed in `repairs`."""
    result = Formula()
    for key, coefficient in formula.terms():
        result.add_term(key, float(coefficient))  # a float32 would round the repair away
    for weight, atom in formula.atoms:
        result.atoms.append((weight, Atom(atom.name, tuple(without_rounding(arg, repairs) for arg in atom.args))))
    rows, columns, values = triplets({key: value for key, value in result.products.items() if len(key) == 2 and value})
    symbols, places = np.unique(np.concatenate([rows, columns]), return_inverse=True)
    if len(symbols) < 2:
        return result
    whole = sparse.csr_array((values, np.split(places, 2)), shape=(len(symbols),) * 2)
    _, block_of = connected_components(whole, directed=False)
    sizes, diagonal = np.bincount(block_of), whole.diagonal()
    # Most bilinear blocks end here, before they are made dense.
    squares = np.maximum(np.bincount(block_of, diagonal > 0), np.bincount(block_of, diagonal < 0))
    for block in (np.flatnonzero(block_of == k) for k in np.flatnonzero(squares > np.maximum(sizes / 2, 1))):
        matrix = whole[block][:, block].toarray()
        if (repaired := definite(matrix)) is not None:
            repairs.append((matrix, repaired))
            _add_form(result, symbols[block].tolist(), repaired - matrix, _centre(formula, symbols[block], matrix))
    return result


def warn_of_repairs(repairs: list[Repair], subject: str) -> None:
    for matrix, repaired in repairs:
        warn_of_repair(matrix, repaired, f"The quadratic form in {subject}")


def _centre(formula: Formula, symbols: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """b where the form is `(x - b)' matrix (x - b)` multiplied out, and otherwise 0."""
    linear = np.array([formula.linear.get(symbol, 0.0) for symbol in symbols.tolist()])
    if not linear.any():
        return linear
    centre = np.linalg.lstsq(matrix, -linear / 2)[0]
    size = np.abs(centre) @ np.abs(matrix) @ np.abs(centre)
    return centre * (
        abs(centre @ matrix @ centre - formula.constant) <= ACCUMULATED_ROUNDING * size and formula.constant != 0
    )


def _add_form(formula: Formula, symbols: list[int], matrix: np.ndarray, centre: np.ndarray) -> None:
    for i, j in zip(*np.triu_indices(len(symbols)), strict=True):
        formula.add_term((symbols[i], symbols[j]), float(matrix[i, j]) * (1 if i == j else 2))
    if centre.any():
        formula.add(Formula(float(centre @ matrix @ centre), dict(zip(symbols, -2 * matrix @ centre, strict=True))))
