"""Many linear programs that differ only in data that is affine in a point, as the scenarios of a second stage do."""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dro.engines.deadline import Deadline, OutOfTime
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, SOLVER_ZERO

_OPTIMAL = highspy.HighsModelStatus.kOptimal
_VERDICTS = {"kOptimal", "kInfeasible", "kUnbounded", "kUnboundedOrInfeasible"}
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,  # the family comes in fitted units, and HiGHS would apply its own in every solve
    "small_matrix_value": ACCUMULATED_ROUNDING,
    # Exact steepest-edge weights cost more to set up than the few steps from a kept basis take.
    "simplex_dual_edge_weight_strategy": 1,
    # Nor do so few steps cycle, and perturbed costs would take more of them to undo.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_EQUILIBRATED = 2  # the usual scaling of HiGHS, for a family that has failed without it
_MOST_SLOPES = 1_000_000  # rows times entries, beyond which a basis is too costly to test on other points
_FIRST_TRIALS = 4  # bases that are tried on the other points, before that must have paid
_WORTH_KEEPING = 3  # points that a basis must have served to be tried first the next time


@dataclass(frozen=True, eq=False)
class Family:
    """For a point z: minimise `(costs + cost_slopes @ z) @ y` within the bounds, where `W y + a` is at most 0.

    It is 0 where `equal`. W is `matrix`, with `changes @ z` added at the `places`. Each solve is given `a`.
    """

    matrix: sparse.csr_array
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    costs: np.ndarray
    cost_slopes: sparse.csr_array
    places: tuple[np.ndarray, np.ndarray]
    changes: sparse.csr_array

    @property
    def is_fixed(self) -> bool:
        """Whether only `a` varies, so that a basis is optimal wherever it is feasible."""
        return not (self.cost_slopes.nnz or self.changes.nnz)

    @property
    def floor(self) -> float:
        """What the bounds alone say of the least value at any point, which is often 0."""
        used = self.costs != 0
        ends = np.where(self.costs > 0, self.lower, self.upper)[used]
        return -np.inf if self.cost_slopes.nnz else float(self.costs[used] @ ends)

    def products(self, points: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        """`W y` for each point, one in each row."""
        found, (rows, columns) = (self.matrix @ decisions.T).T, self.places
        if len(rows):
            np.add.at(found.T, rows, (self.changes @ points.T) * decisions[:, columns].T)
        return found


class Sides(NamedTuple):
    """`a = constant + slopes @ z`."""

    constant: np.ndarray
    slopes: sparse.csr_array

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.constant + (self.slopes @ points.T).T


class Optima:
    """The optimal `values` at some points, and their `decisions` if those are wanted.

    The multipliers of point i, which are the value's derivatives by `a`, are `duals[which[i]]`. That place is -1 for a
    point that has no optimum, or has not been solved.
    """

    def __init__(self, size: int, width: int | None = None) -> None:
        self.values, self.which = np.zeros(size), np.full(size, -1, dtype=np.int32)
        self.duals: list[np.ndarray] = []
        self.decisions = None if width is None else np.zeros((size, width))


class _Basis:
    """An optimal basis, which gives the decisions as an affine function of the point."""

    def __init__(self, solver: "FamilySolver", duals: np.ndarray) -> None:
        family, highs, (height, width) = solver.family, solver.highs, solver.family.matrix.shape
        basic = np.asarray(highs.getBasicVariables()[1])
        self.columns, self.duals, self.start = np.where(basic < 0, width - 1 - basic, basic), duals, highs.getBasis()
        self.factors = splu(solver.with_slacks[:, self.columns])
        self.resting = np.append(highs.getSolution().col_value, np.zeros(height))
        self.resting[self.columns] = 0
        self.load, self.served = solver.with_slacks @ self.resting, 0
        self.lower = np.append(family.lower, np.zeros(height))[self.columns] - SOLVER_ZERO
        self.upper = np.append(family.upper, np.where(family.equal, 0, np.inf))[self.columns] + SOLVER_ZERO
        self.costs = np.append(family.costs, np.zeros(height))

    def prepare(self, sides: np.ndarray, box: tuple[np.ndarray, np.ndarray]) -> None:
        """For new sides, given as a table whose first column is the constant. The points lie in the box."""
        found = -self.factors.solve(sides)
        self.level, self.slopes = found[:, 0] - self.factors.solve(self.load), found[:, 1:]
        middle, reach = self.level + self.slopes @ box[0], np.abs(self.slopes) @ box[1]
        self.doubtful = np.flatnonzero((middle - reach < self.lower) | (middle + reach > self.upper))
        self.place, self.served = -1, 0

    def serve(self, points: np.ndarray, chosen: np.ndarray, optima: Optima) -> np.ndarray:
        """Solve those of the chosen points at which it is feasible, and return the others."""
        own, rows = points[chosen], self.doubtful
        values, level = self.slopes[rows] @ own.T, self.level[rows]
        fits = ((values >= (self.lower[rows] - level)[:, None]) & (values <= (self.upper[rows] - level)[:, None])).all(
            0
        )
        if not fits.any():
            return chosen
        if self.place < 0:
            self.place = len(optima.duals)
            optima.duals.append(self.duals)
        own, served, costs = own[fits], chosen[fits], self.costs[self.columns]
        optima.values[served] = self.costs @ self.resting + costs @ self.level + own @ (costs @ self.slopes)
        optima.which[served] = self.place
        if optima.decisions is not None:
            width = optima.decisions.shape[1]
            table, real = np.tile(self.resting[:width], (len(own), 1)), self.columns < width
            table[:, self.columns[real]] = self.level[real] + own @ self.slopes[real].T
            optima.decisions[served] = table
        self.served += len(served)
        return chosen[~fits]


class FamilySolver:
    """It starts each point from its last basis, and lets a basis serve every point at which it is feasible."""

    def __init__(self, family: Family) -> None:
        self.family, self.highs, matrix = family, highspy.Highs(), family.matrix
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        height, width = matrix.shape
        self.highs.passModel(
            *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0),
            *(family.costs, family.lower, family.upper, np.full(height, -np.inf), np.full(height, np.inf)),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, dtype=np.int32)),
        )
        self.with_slacks = sparse.csc_array(sparse.hstack([matrix, sparse.eye_array(height)]))
        rows, columns = family.places
        self._entries = list(zip(rows.tolist(), columns.tolist(), strict=True))
        self._base = matrix[rows, columns] if len(rows) else np.zeros(0)
        self._priced = np.flatnonzero(np.diff(family.cost_slopes.indptr)).astype(np.int32)
        self._points: np.ndarray | None = None
        self._last: np.ndarray = np.zeros(0, dtype=np.int32)  # for each point, the place of the basis that served it
        self._bases: list[_Basis] = []
        self._trials = self._hits = self._solves = 0
        self.solves = 0  # in all, by the simplex method

    def solve(
        self,
        points: np.ndarray,
        sides: Sides,
        optima: Optima,
        chosen: np.ndarray,
        deadline: Deadline,
        give_up: bool = False,
    ) -> None:
        """Fill in the chosen points. With `give_up`, stop at the first that has no optimum.

        What it keeps for each point lasts while it is given the same array of points.
        """
        if points is not self._points:
            self._points, self._starts = points, dict[int, highspy.HighsBasis]()
            self._last = np.full(len(points), -1, dtype=np.int32)
            lowest, highest = points.min(axis=0), points.max(axis=0)
            self._box = (highest + lowest) / 2, (highest - lowest) / 2
        height, size = sides.slopes.shape
        shares = self.family.is_fixed and 0 < height * (1 + size) <= _MOST_SLOPES
        table = np.column_stack([sides.constant, sides.slopes.toarray()]) if shares else np.zeros(0)
        before, pending = list(self._bases), self._by_known_bases(table, chosen, optima) if self._bases else chosen
        rows = np.flatnonzero(np.diff(sides.slopes.indptr)).astype(np.int32)
        varying, lows = Sides(-sides.constant[rows], -sides.slopes[rows]), np.where(self.family.equal[rows], 0, -np.inf)
        self._set_sides(np.arange(height, dtype=np.int32), sides.constant)
        while len(pending):
            if deadline.exhausted:
                raise OutOfTime
            i, pending = int(pending[0]), pending[1:]
            start = self._starts.get(i) if self._last[i] < 0 else before[self._last[i]].start
            if start is not None:
                self.highs.setBasis(start)
            ends = varying.constant + varying.slopes @ points[i]
            self.highs.changeRowsBounds(len(rows), rows, ends + lows, ends)
            if not self._run(points[i], i, optima):
                if give_up:
                    break
            elif shares and len(pending) and (basis := self._new_basis(optima.duals[-1])) is not None:
                basis.prepare(table, self._box)
                basis.place = len(optima.duals) - 1
                pending = basis.serve(points, pending, optima)
                self._hits += basis.served
                self._bases.append(basis)
        self._remember(optima)

    def solve_one(self, point: np.ndarray, side: np.ndarray, i: int, optima: Optima) -> bool:
        """Fill in point i for these values of `a`. Returns whether it has an optimum."""
        self._set_sides(np.arange(len(side), dtype=np.int32), side)
        return self._run(point, i, optima, keep=False)

    def _by_known_bases(self, table: np.ndarray, chosen: np.ndarray, optima: Optima) -> np.ndarray:
        """Each point tries the basis that served it last, and then the most useful of the others."""
        assert self._points is not None
        order = chosen[np.argsort(self._last[chosen], kind="stable")]
        groups = np.split(order, np.searchsorted(self._last[order], np.arange(len(self._bases))))
        for basis in self._bases:
            basis.prepare(table, self._box)
        left = [basis.serve(self._points, own, optima) for basis, own in zip(self._bases, groups[1:], strict=True)]
        pending = np.concatenate([groups[0], *left])
        for tried, basis in enumerate(self._bases):
            if tried >= 2 * len(pending):
                break
            pending = basis.serve(self._points, pending, optima)
        return pending

    def _new_basis(self, duals: np.ndarray) -> _Basis | None:
        """While bases serve other points, every one is tried. Otherwise ever fewer are."""
        self._solves += 1
        if self._trials >= _FIRST_TRIALS + self._hits / _WORTH_KEEPING and self._solves & (self._solves - 1):
            return None
        self._trials += 1
        try:
            return _Basis(self, duals)
        except RuntimeError:  # SciPy finds it singular
            return None

    def _remember(self, optima: Optima) -> None:
        useful = (basis for basis in self._bases if basis.served >= _WORTH_KEEPING)
        self._bases = sorted(useful, key=lambda basis: -basis.served)
        numbers = np.full(len(optima.duals) + 1, -1, dtype=np.int16 if len(self._bases) < 2**15 else np.int32)
        numbers[[basis.place for basis in self._bases]] = np.arange(len(self._bases))
        self._last = numbers[optima.which]

    def _set_sides(self, rows: np.ndarray, side: np.ndarray) -> None:
        self.highs.changeRowsBounds(len(rows), rows, np.where(self.family.equal[rows], -side, -np.inf), -side)

    def _run(self, point: np.ndarray, i: int, optima: Optima, keep: bool = True) -> bool:
        family, highs = self.family, self.highs
        if self._entries:
            for (row, column), value in zip(self._entries, (self._base + family.changes @ point).tolist(), strict=True):
                highs.changeCoeff(row, column, value)
        if len(self._priced):
            costs = (family.costs + family.cost_slopes @ point)[self._priced]
            highs.changeColsCost(len(costs), self._priced, costs)
        self.solves += 1
        highs.run()
        if (status := highs.getModelStatus()) != _OPTIMAL and status.name not in _VERDICTS:
            highs.clearSolver()
            highs.setOptionValue("simplex_scale_strategy", _EQUILIBRATED)
            highs.run()
            if (status := highs.getModelStatus()).name not in _VERDICTS:
                raise SolverError(f"A second stage ended as '{highs.modelStatusToString(status)}'. Try rescaling.")
        if status != _OPTIMAL:
            return False
        found = highs.getSolution()
        optima.values[i], optima.which[i] = highs.getObjectiveValue(), len(optima.duals)
        optima.duals.append(-np.fromiter(found.row_dual, float, len(family.equal)))
        if optima.decisions is not None:
            optima.decisions[i] = found.col_value
        if keep:
            self._starts[i] = highs.getBasis()
        return True
