"""What is found out about a convex set by solving, kept once for the set and all its marginals."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pyomo_dro.ambiguity.uncertainty.centre import centred
from pyomo_dro.ambiguity.uncertainty.cone_table import EQUAL, ConeTable, solved, with_bounds_as_rows
from pyomo_dro.ambiguity.uncertainty.interior import Interior, interior
from pyomo_dro.ambiguity.uncertainty.matrices import row_sums, with_data
from pyomo_dro.ambiguity.uncertainty.maxima import Maximizer, bounds
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING, TIGHT

_FINE = 1e-4  # of the widths. The simplex method resolves far less than its tolerance.


class Body:
    """The values that the first `dimension` variables of a convex program take. What is given is not solved for."""

    def __init__(
        self,
        program: Program,
        dimension: int,
        center: np.ndarray | None,
        ranges: tuple[np.ndarray, np.ndarray] | None,
        spread: np.ndarray | None,
    ) -> None:
        self.program, self.dimension = with_bounds_as_rows(program), dimension
        self._center, self._spread = center, spread
        self._given = np.full((2, dimension), np.nan) if ranges is None else np.array(ranges, dtype=float)
        self._ranges = self._given.copy()

    @cached_property
    def table(self) -> ConeTable:
        return ConeTable.of(self.program)

    @cached_property
    def interior(self) -> Interior:
        return interior(self.table)

    @cached_property
    def _independent(self) -> ConeTable:
        return _without_repeated_equalities(self.interior.table, self.interior.units)

    @cached_property
    def center(self) -> np.ndarray:
        return self._middle.point[: self.dimension] if self._center is None else self._center

    @cached_property
    def spread(self) -> np.ndarray:
        if self._spread is not None:
            return self._spread
        halves = (self._given[1] - self._given[0]) / 2
        if np.isfinite(halves).all():
            return halves
        return np.where(np.isfinite(halves), halves, self._middle.units[: self.dimension] * self._moves)

    @cached_property
    def _moves(self) -> np.ndarray:
        return np.diff(self.directions.indptr)[: self.dimension] > 0

    @cached_property
    def _middle(self) -> Interior:
        return self._tidy(centred(self.interior, self._rough.recedes))

    @cached_property
    def _frame(self) -> Interior:
        """The coordinates of the solves.

        A far bound moves a polytope's centre far from the rows that matter, which rounding would then blur. So its
        origin is its point nearest to 0, and its units are fine ones.
        """
        if not self.interior.table.is_linear:
            return self._middle
        _, point, units = self._tidy(centred(self.interior, self._rough.recedes, move=False))
        table, units = self._independent, units * _FINE
        program = table.at(point).in_units(units).program()
        x, sizes = Affine.variables(np.arange(table.width)) + point / units, program.variables(table.width)
        program.nonnegative(stack([sizes - x, sizes + x]))
        program.objective = sizes.sum()
        if (y := solved(program).x) is not None:
            nearest = point + y[: table.width] * units
            point = np.where(np.abs(nearest) <= ROUNDING * np.abs(point), 0.0, nearest)
        return Interior(table, point, units)

    def _tidy(self, found: Interior) -> Interior:
        """A variable that is held has its exact value, and a unit that leaves the rows' sizes to the others."""
        table, point, units = found
        lower, upper, _ = bounds(table)
        is_held = np.diff(self.directions.indptr) == 0
        units = np.where(is_held, np.minimum(self.interior.units, units[~is_held].min(initial=np.inf)), units)
        return Interior(table, np.where(lower == upper, upper, point) + 0.0, units)

    @cached_property
    def directions(self) -> sparse.csr_array:
        """A basis of the steps in all variables that keep the equalities."""
        table, _, units = self.interior
        matrix = table.in_units(units).only(np.flatnonzero(table.kind_of == EQUAL)).matrix
        tied = np.unique(matrix.indices)
        free = np.setdiff1d(np.arange(table.width), tied)
        identity = sparse.csr_array(sparse.diags_array(units))
        basis = sparse.hstack([identity[:, free], identity[:, tied] @ _null_space(matrix[:, tied].toarray())])
        return sparse.csr_array(basis)

    @cached_property
    def _rough(self) -> Maximizer:
        table, point, units = self.interior
        return Maximizer(table.at(point).in_units(units))

    @cached_property
    def _maximizer(self) -> Maximizer:
        table, point, units = self._frame
        return Maximizer(table.at(point).in_units(units), self._rough)

    @property
    def may_be_unbounded(self) -> np.ndarray:
        widths = self._ranges[1] - self._ranges[0]
        return self._rough.recedes[: self.dimension] if np.isnan(widths).any() else np.isinf(widths)

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The maximum of each row, over the first variables, and the step to it from the centre."""
        values, steps = self._from_frame(slopes, noise)
        if (offset := self._frame.point[: self.dimension] - self.center).any():
            # The parts of the set that a row does not touch stay at the centre.
            parts = self._maximizer.part_of[: self.dimension]
            members = sparse.csr_array((np.ones(len(parts)), parts, np.arange(len(parts) + 1)))
            touched = (with_data(slopes, np.abs(slopes.data)) @ members > 0).astype(float) @ members.T
            steps = sparse.csr_array(steps + touched * offset)
        return values, steps

    def _from_frame(self, slopes: sparse.csr_array, noise: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        _, point, units = self._frame
        point, own, shape = point[: self.dimension], units[slopes.indices], (slopes.shape[0], len(units))
        scaled = sparse.csr_array((slopes.data * own, slopes.indices, slopes.indptr), shape)
        endless, steps = self._maximizer.maximize(scaled, noise * own)
        steps = with_data(steps, steps.data * units[steps.indices])[:, : self.dimension]
        gains = slopes * steps
        values, terms = slopes @ point + gains.sum(axis=1), abs(slopes) @ np.abs(point) + abs(gains).sum(axis=1)
        return np.where(endless, np.inf, np.where(np.abs(values) <= ROUNDING * terms, 0.0, values)), steps

    def unknown_ends(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The side, 0 or 1, and the place in `entries` of each end of a range that would take a solve."""
        sides, places = np.nonzero(np.isnan(self._ranges[:, entries]))
        return sides, places

    def note_ends(self, sides: np.ndarray, entries: np.ndarray, values: np.ndarray) -> None:
        self._ranges[sides, entries] = np.where(self._moves[entries], values, self.center[entries]) + 0.0

    def ranges(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sides, places = self.unknown_ends(entries)
        if len(sides):
            signs, wanted = 2.0 * sides - 1, entries[places]
            slopes = sparse.csr_array((signs, wanted, np.arange(len(sides) + 1)), (len(sides), self.dimension))
            self.note_ends(sides, wanted, signs * self._from_frame(slopes, np.zeros(len(sides)))[0])
        return self._ranges[0, entries], self._ranges[1, entries]

    @cached_property
    def outer_ranges(self) -> np.ndarray:
        """Bounds on the first variables that the linear rows imply one by one."""
        lower, upper, rest = bounds(self.table)
        return np.array(implied_bounds(rest.program().with_bounds(lower, upper)))[:, : self.dimension]

    def holds(self, entries: np.ndarray, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Whether each row of `points` is within `slack` of these entries of a point of the set."""
        if len(entries) == self.program.width:
            order = np.argsort(entries)
            return self.table.holds(points[:, order], slack[order])
        table, origin, units = self._frame
        program = table.at(origin).in_units(units).program()
        distance, own = program.variables(1, "distance", lower=0), units[entries]
        program.objective, result = distance, np.zeros(len(points), dtype=bool)
        for k, point in enumerate(points):
            gaps, trial = Affine.variables(entries) - (point - origin[entries]) / own, program.copy()
            trial.nonnegative(stack([distance + slack / own - gaps, distance + slack / own + gaps]))
            if not (solution := solved(trial)).status.solved:
                raise SolverError(f"The distance of point {k} from the set was not found. State it in units near 1.")
            result[k] = solution.objective <= TIGHT
        return result

    def rows(self) -> Program:
        """The set's rows, with slack in each cone and independent equalities.

        Otherwise the multipliers of a dual could grow at no cost, and rounding would decide whether that pays.
        """
        return self.program if self._independent is self.table else with_bounds_as_rows(self._independent.program())


def _without_repeated_equalities(table: ConeTable, units: np.ndarray) -> ConeTable:
    """In fine units, those that follow from the others would contradict them by their rounding."""
    equalities = np.flatnonzero(table.kind_of == EQUAL)
    matrix = table.only(equalities).in_units(units).matrix
    # An equality with a variable of its own follows from no others.
    alone = np.bincount(matrix.indices, minlength=table.width) == 1
    shared = np.flatnonzero(row_sums(matrix, alone[matrix.indices]) == 0)
    if not (rest := matrix[shared]).nnz:
        return table
    triangle, order = linalg.qr(rest[:, np.unique(rest.indices)].toarray().T, mode="r", pivoting=True)
    repeated = equalities[shared[order[np.count_nonzero(np.abs(np.diag(triangle)) > TIGHT) :]]]
    return table.only(np.setdiff1d(np.arange(len(table.kind_of)), repeated)) if len(repeated) else table


def _null_space(matrix: np.ndarray) -> sparse.csr_array:
    """A basis with the zeros of an echelon form."""
    width = matrix.shape[1]
    if not width:
        return sparse.csr_array((0, 0))
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > TIGHT)
    basis = np.vstack([-linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]), np.eye(width - rank)])
    return sparse.csr_array(np.where(np.abs(basis) > ACCUMULATED_ROUNDING, basis, 0.0)[np.argsort(order)])
