"""A program's rows as one matrix, sorted into the arguments of its cones."""

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import stack
from pyomo_dro.conic.cones import Cone
from pyomo_dro.conic.program import Program

EQUALITY, INEQUALITY, NORM, ROTATED, EXPONENTIAL, POWER, MATRIX = range(7)
_SHAPES = {
    Cone.ZERO: EQUALITY,
    Cone.NONNEGATIVE: INEQUALITY,
    Cone.SECOND_ORDER: NORM,
    Cone.EXPONENTIAL: EXPONENTIAL,
    Cone.POWER: POWER,
    Cone.SEMIDEFINITE: MATRIX,
}
_ARGUMENTS = np.array([1, 1, 2, 3, 3, 3, 1])


class Layout:
    """The rows are `matrix @ x + constant`. Run k has those from `starts[k]` on, and the shape `shapes[k]`.

    A second-order cone that was made from two factors gets them back: `ROTATED` is `(y, z, w)` with `|w|^2 <= y z`.
    A run is `plain` if the second row of each cone is a positive constant, so that it bounds a convex function.
    The rows of a vector w, or of a matrix, form one argument; any other row is an argument by itself.
    """

    def __init__(self, program: Program) -> None:
        runs, self.program = program.constraints, program
        rows = stack(run.rows for run in runs)
        self.matrix, self.constant = rows.matrix(program.width), rows.constant
        self.starts = np.cumsum([0] + [len(run.rows) for run in runs])
        self.shapes = np.array([_SHAPES[run.cone] for run in runs], dtype=int)
        self.run_of_cone = np.repeat(np.arange(len(runs)), [run.count for run in runs])
        lengths = np.array([run.size for run in runs], dtype=int)[self.run_of_cone]
        self.shapes[self.run_of_cone[(lengths == 1) & (self.shapes[self.run_of_cone] == NORM)]] = INEQUALITY
        self.first_rows = np.cumsum(lengths) - lengths
        self._find_factors(np.flatnonzero((self.shapes[self.run_of_cone] == NORM) & (lengths > 2)))

        self.cone_shapes = shapes = self.shapes[self.run_of_cone]
        self.exponents = np.array([run.exponent or 0.5 for run in runs])[self.run_of_cone]
        curved = np.flatnonzero((shapes >= ROTATED) & (shapes <= POWER))
        second = self.first_rows[curved] + 1
        self.plain = self._in_all(curved, (np.diff(self.matrix.indptr)[second] == 0) & (self.constant[second] > 0))
        counts, self.cone_of_row = _ARGUMENTS[shapes], np.repeat(np.arange(len(lengths)), lengths)
        self.first_arguments, self.argument_count = np.cumsum(counts) - counts, int(counts.sum())
        places = np.arange(len(self.constant)) - self.first_rows[self.cone_of_row]
        self.argument_of_row = self.first_arguments[self.cone_of_row] + np.minimum(places, counts[self.cone_of_row] - 1)

    def _in_all(self, cones: np.ndarray, holds: np.ndarray) -> np.ndarray:
        """Which runs are among those of the cones, and have no cone for which it does not hold."""
        runs, count = self.run_of_cone[cones], len(self.shapes)
        return (np.bincount(runs, minlength=count) > 0) & (np.bincount(runs[~holds], minlength=count) == 0)

    def _find_factors(self, cones: np.ndarray) -> None:
        """Terms cancel in the sum or the difference of a rotated cone's first two rows."""
        if not len(cones):
            return
        first = self.first_rows[cones]
        top, side = (sparse.hstack([self.matrix[at], self.constant[at, None]], "csr") for at in (first, first + 1))
        terms = [np.diff(part.indptr) for part in (top + side, top - side, abs(top) + abs(side))]
        cancels = (terms[0] + terms[1] < 2 * terms[2]) | ((np.diff(self.matrix.indptr)[[first, first + 1]] == 0).all(0))
        rotated = self._in_all(cones, cancels & (terms[2] > 0) & (np.diff(side.indptr) > 0))
        if not rotated.any():
            return
        self.shapes[rotated] = ROTATED
        first, height = first[rotated[self.run_of_cone[cones]]], len(self.constant)
        diagonal = np.ones(height)
        diagonal[first + 1] = -1
        pairs = np.append(first, first + 1), np.append(first + 1, first)
        mix = sparse.diags_array(diagonal) + sparse.csr_array((np.ones(2 * len(first)), pairs), shape=(height, height))
        self.matrix, self.constant = sparse.csr_array(mix @ self.matrix), mix @ self.constant
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()
