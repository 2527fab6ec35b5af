"""Free variables of a linear program give way to the slacks of their own rows.

A decision rule with a bound has a row for each of its coefficients. Solved for that coefficient, the row becomes the
bound on its slack, so only the rows that tie rules together are left. For two stages this is the program of Bertsimas
and de Ruiter, "Duality in two-stage adaptive linear optimization".
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.stacked import largest_by_row, stacked
from pyomo_dro.engines import Solution
from pyomo_dro.reductions.base import Reduced, Reduction
from pyomo_dro.tolerances import ROUNDING, TIGHT

_LEAST_ROWS = 1500  # a smaller program takes no time either way
_MOST_LEFT = 0.25  # the share of the rows that may stay
_MOST_FILL = 2.5  # the factor by which the coefficients may grow in number


class SlacksForFreeVariables(Reduction):
    description = "free variables give way to the slacks of their own rows, which leaves far fewer rows"

    def applies(self, program: Program) -> bool:
        if sum(len(block.rows) for block in program.constraints) < _LEAST_ROWS or not _is_linear(program):
            return False
        matrix, (rows, columns) = stacked(program).matrix, _pivots(program)
        others = np.bincount(matrix.indices, minlength=program.width)[columns] - 1
        lengths = np.diff(matrix.indptr)[rows]
        coefficients = matrix.nnz + others @ (lengths - 1) - lengths.sum()
        return bool(len(rows) >= (1 - _MOST_LEFT) * matrix.shape[0] and coefficients <= _MOST_FILL * matrix.nnz)

    def apply(self, program: Program) -> Reduced:
        whole, (rows, columns) = stacked(program), _pivots(program)
        height, width = whole.matrix.shape
        # Each slack takes the column of its variable, and its unit. The old point is `basis @ new + origin`.
        own = whole.matrix[rows].tocoo()
        is_pivot = own.col == columns[own.row]
        pivots = own.data[is_pivot]
        others = np.setdiff1d(np.arange(width), columns, assume_unique=True)
        values = np.append(np.where(is_pivot, np.abs(own.data), -own.data) / pivots[own.row], np.ones(len(others)))
        places = np.append(columns[own.row], others), np.append(own.col, others)
        basis, origin = sparse.csr_array((values, places), (width, width)), np.zeros(width)
        origin[columns] = -whole.constant[rows] / pivots

        def substituted(matrix: sparse.csr_array, constant: np.ndarray) -> Affine:
            product = matrix @ basis
            product = sparse.csr_array(product * (abs(product) > ROUNDING * (abs(matrix) @ abs(basis))))
            return Affine.from_matrix(product, _image(matrix, origin, constant))

        lower, stays = program.lower, np.ones(height, dtype=bool)
        lower[columns], stays[rows] = 0, False
        twin, runs = program.with_bounds(lower, program.upper), list(pairwise(whole.index.starts.tolist()))
        left, counts = substituted(whole.matrix[stays], whole.constant[stays])[:], np.append(0, np.cumsum(stays))
        twin.constraints = [
            replace(block, rows=left.span(counts[start], counts[stop] - counts[start]))
            for block, (start, stop) in zip(program.constraints, runs, strict=True)
        ]
        twin.objective = substituted(program.objective.matrix(width), program.objective.constant)

        def invert(solution: Solution) -> Solution:
            """The multiplier of a row that has gone is that of the bound on its slack."""
            x = None if solution.x is None else _image(basis, solution.x, origin)
            if solution.duals is None or solution.reduced_costs is None:
                return replace(solution, x=x, duals=None, reduced_costs=None)
            duals, rates = np.zeros(height), solution.reduced_costs.copy()
            duals[stays], duals[rows] = np.concatenate(solution.duals), rates[columns] / np.abs(pivots)
            rates[columns] = 0
            return replace(solution, x=x, duals=[duals[start:stop] for start, stop in runs], reduced_costs=rates)

        return Reduced(twin, invert)


def _image(matrix: sparse.csr_array, x: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """`matrix @ x + constant`, without the rounding that is left where terms cancel, which would be taken for data."""
    values = matrix @ x + constant
    return np.where(np.abs(values) > ROUNDING * (abs(matrix) @ np.abs(x)), values, 0.0)


def _is_linear(program: Program) -> bool:
    plain = program.quadratic is None and not program.lazy
    return plain and program.is_convex and program.cones <= LINEAR_CONES


def _pivots(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Some free variables, each with the shortest inequality that holds it and no other. The rows come first."""
    whole, free = stacked(program), np.isinf(program.lower) & np.isinf(program.upper)
    terms, lengths = whole.matrix.tocoo(), np.diff(whole.matrix.indptr)
    usable = np.repeat([block.cone is Cone.NONNEGATIVE for block in program.constraints], np.diff(whole.index.starts))
    usable &= np.bincount(terms.row[free[terms.col]], minlength=len(lengths)) == 1
    large = np.abs(terms.data) > TIGHT * largest_by_row(whole.matrix)[terms.row]
    found = np.flatnonzero(usable[terms.row] & free[terms.col] & large)
    found = found[np.argsort(lengths[terms.row[found]], kind="stable")]
    columns, firsts = np.unique(terms.col[found], return_index=True)
    return terms.row[found[firsts]], columns
