"""What is found out about a convex set by solving, kept once for the set and all its marginals."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pyomo_dro.ambiguity.uncertainty.cone_table import EQUAL, ConeTable, solved, with_bounds_as_rows
from pyomo_dro.ambiguity.uncertainty.interior import Interior, interior
from pyomo_dro.ambiguity.uncertainty.matrices import with_data
from pyomo_dro.ambiguity.uncertainty.maxima import Maximizer
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT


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
        self._ranges = np.full((2, dimension), np.nan) if ranges is None else np.array(ranges, dtype=float)

    @cached_property
    def table(self) -> ConeTable:
        return ConeTable.of(self.program)

    @cached_property
    def interior(self) -> Interior:
        return interior(self.table)

    @cached_property
    def middle(self) -> Interior:
        return self.interior

    @cached_property
    def center(self) -> np.ndarray:
        return self.middle.point[: self.dimension] if self._center is None else self._center

    @cached_property
    def spread(self) -> np.ndarray:
        if self._spread is not None:
            return self._spread
        halves = (self._ranges[1] - self._ranges[0]) / 2
        if np.isfinite(halves).all():
            return halves
        moves = np.diff(self.directions.indptr)[: self.dimension] > 0
        return np.where(np.isfinite(halves), halves, self.middle.units[: self.dimension] * moves)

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
    def _maximizer(self) -> Maximizer:
        table, point, units = self.middle
        return Maximizer(table.at(point).in_units(units))

    @property
    def may_be_unbounded(self) -> np.ndarray:
        halves = self._ranges[1] - self._ranges[0]
        return np.isinf(halves) if not np.isnan(halves).any() else self._maximizer.recedes[: self.dimension]

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The maximum of each row, over the first variables, and the step to it from the centre."""
        _, point, units = self.middle
        own, shape = units[slopes.indices], (slopes.shape[0], len(units))
        scaled = sparse.csr_array((slopes.data * own, slopes.indices, slopes.indptr), shape)
        endless, steps = self._maximizer.maximize(scaled, noise * own)
        steps = with_data(steps, steps.data * units[steps.indices])[:, : self.dimension]
        values = slopes @ point[: self.dimension] + np.asarray((slopes * steps).sum(axis=1)).ravel()
        if (offset := point[: self.dimension] - self.center).any():
            # A given centre is not the middle. The parts of the set that a row does not touch stay there.
            parts = self._maximizer.part_of[: self.dimension]
            members = sparse.csr_array((np.ones(len(parts)), parts, np.arange(len(parts) + 1)))
            touched = (with_data(slopes, np.abs(slopes.data)) @ members > 0).astype(float) @ members.T
            steps = sparse.csr_array(steps + touched * offset)
        return np.where(endless, np.inf, values), steps

    def ranges(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sides, places = np.nonzero(np.isnan(self._ranges[:, entries]))
        if len(sides):
            signs, wanted = 2.0 * sides - 1, entries[places]
            slopes = sparse.csr_array((signs, wanted, np.arange(len(sides) + 1)), (len(sides), self.dimension))
            self._ranges[sides, wanted] = signs * self.maximize(slopes, np.zeros(len(sides)))[0] + 0.0
        return self._ranges[0, entries], self._ranges[1, entries]

    def holds(self, entries: np.ndarray, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Whether each row of `points` is within `slack` of these entries of a point of the set."""
        if len(entries) == self.program.width:
            order = np.argsort(entries)
            return self.table.holds(points[:, order], slack[order])
        table, origin, units = self.middle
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
        """The set's rows. Duality needs slack in each curved cone, so one that has none is replaced by its face."""
        if self.table.is_linear or len(self.interior.table.kind_of) == len(self.table.kind_of):
            return self.program
        return with_bounds_as_rows(self.interior.table.program())


def _null_space(matrix: np.ndarray) -> sparse.csr_array:
    """A basis with the zeros of an echelon form."""
    width = matrix.shape[1]
    if not width:
        return sparse.csr_array((0, 0))
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > TIGHT)
    basis = np.vstack([-linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]), np.eye(width - rank)])
    return sparse.csr_array(np.where(np.abs(basis) > ACCUMULATED_ROUNDING, basis, 0.0)[np.argsort(order)])
