"""A program as scaled matrices, ready for a solver."""

from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import NonlinearRow, Program
from pyomo_dro.conic.scaling import cost_unit, power_of_two, similar_sizes, variable_units, without_rounding
from pyomo_dro.conic.stacked import largest_by_row, magnitudes, same_pattern, stacked, structure

_COARSE, _FINEST = 1e-2, 1e-13  # of the objective's unit, and of the largest cost, which must stay finite to a solver
_LARGEST_START = 1e9  # a solver cannot tell whether a larger value is whole
FAR = 1e3  # a constant this many times the terms of its row belongs to a row that does not bind


class StandardForm:
    """Minimise `costs @ y + y @ hessian @ y / 2` with `matrix @ y + constant` in the program's cones.

    The program's variables are `units * y`, its rows are ours times `row_units`, and its objective is
    `offset` plus ours times `objective_unit`.
    """

    def __init__(self, program: Program, scaled: bool = True, thorough: bool = False) -> None:
        self.program, self.scaled, self._thorough = program, scaled, thorough
        width, rows = program.width, stacked(program)
        matrix, constant = rows.matrix.copy(), rows.constant
        self.index, self.starts = rows.index, rows.index.starts
        self.integer = program.integer
        costs = program.objective.gradient(np.ones(1), width)
        lower, upper = program.lower, program.upper

        self.units = self._units(matrix, constant, costs, lower, upper) if scaled else np.ones(width)
        matrix.data *= self.units[matrix.indices]
        self.row_units = self._row_units(matrix, constant) if scaled else np.ones(len(constant))
        self._set_data(matrix, constant, costs)
        self.nonlinear = [self._scaled(row) for row in program.nonlinear]
        self._fitted = self._data()

    def with_data(self, program: Program) -> "StandardForm | None":
        """The form of another program in these units, if it has the same structure and its data have similar sizes."""
        if not _is_alike(program, self.program):
            return None
        rows = stacked(program)
        if not same_pattern(rows.matrix, self.matrix):
            return None
        form, matrix = copy(self), copy(rows.matrix)
        form.program = program
        matrix.data = matrix.data * self.units[matrix.indices]
        form._set_data(matrix, rows.constant, program.objective.gradient(np.ones(1), program.width))
        return form if all(map(similar_sizes, form._data(), self._fitted)) else None

    def with_costs(self, costs: np.ndarray, offset: float) -> "StandardForm":
        """The form, in the same units of rows and variables, of the program with another linear objective."""
        form = copy(self)
        form.program = self.program.copy()
        form.program.objective = Affine.from_matrix(costs[None, :], offset)
        form.objective_unit = cost_unit(costs * self.units)
        form.costs, form.offset = costs * self.units / form.objective_unit, offset
        return form

    def known_integers(self) -> tuple[np.ndarray, np.ndarray]:
        """The integer variables that have a start, and the nearest whole values within their bounds."""
        start = self.program.start[: len(self.integer)]
        known = np.flatnonzero(self.integer[: len(start)] & (np.abs(start) < _LARGEST_START))
        return known, np.clip(np.round(start[known]), np.ceil(self.lower[known]), np.floor(self.upper[known]))

    def _set_data(self, matrix: sparse.csr_array, constant: np.ndarray, costs: np.ndarray) -> None:
        """The matrix has its columns scaled already."""
        program, width = self.program, self.program.width
        matrix.data /= np.repeat(self.row_units, np.diff(matrix.indptr))
        self.matrix, self.constant = matrix, constant / self.row_units
        self.lower, self.upper = program.lower / self.units, program.upper / self.units
        first, second, values = program.quadratic or (np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
        values = 2 * values * self.units[first] * self.units[second]
        self.costs = costs * self.units
        self.hessian = sparse.csc_array((values, (first, second)), (width, width)) if len(values) else _zeros(width)
        self.offset, self.objective_unit = float(program.objective.constant[0]), 1.0
        if self.scaled:
            typical = cost_unit(np.concatenate([self.costs, values[first == second]]))
            self.set_objective_unit(program.objective_size or typical)

    def _data(self) -> list[np.ndarray]:
        """The numbers that the units depend on."""
        return [self.matrix.data, self.constant, np.append(self.lower, self.upper), self.costs]

    def set_objective_unit(self, unit: float) -> None:
        factor = self.objective_unit / unit
        hessian = self.hessian * factor if self.hessian.nnz else self.hessian
        self.costs, self.hessian, self.objective_unit = self.costs * factor, hessian, unit

    def finer_objective_unit(self, x: np.ndarray) -> float | None:
        """A smaller unit, if the costs that make up the optimum at x are near a solver's tolerance in this one."""
        y, costs = np.abs(x / self.units), np.abs(self.costs)
        size = max(costs @ y + y @ abs(self.hessian) @ y, costs[costs > 0].min(initial=1), _FINEST * costs.max())
        return float(power_of_two(size)) * self.objective_unit if size < _COARSE else None

    def point(self, y: np.ndarray) -> np.ndarray:
        """The program's variables, inside their bounds and with whole numbers where they must be."""
        inside = np.clip(y, self.lower, self.upper)
        return np.where(self.integer, np.round(inside), inside * self.units) + 0.0

    def objective(self, value: float) -> float:
        return self.offset + value * self.objective_unit

    def duals(self, multipliers: np.ndarray) -> list[np.ndarray]:
        """The multipliers of each run of rows of the program."""
        rates, starts = multipliers * self.objective_unit / self.row_units, self.starts.tolist()
        return [rates[start:stop] for start, stop in pairwise(starts)] or [rates]

    def is_feasible(self, y: np.ndarray, tolerance: float) -> bool:
        """Whether every bound and cone holds, relative to the size of its own terms."""
        if not np.isfinite(y).all() or (np.maximum(self.lower - y, y - self.upper) > tolerance * (1 + abs(y))).any():
            return False
        values = self.matrix @ y + self.constant
        slack = tolerance * (1 + self.index.largest(magnitudes(self.matrix) @ np.abs(y) + np.abs(self.constant)))
        return bool(self.index.inside(values, slack).all())

    def is_ray(self, direction: np.ndarray, tolerance: float) -> bool:
        """Whether a feasible point stays so along the direction, however far it goes."""
        rays = copy(self)
        rays.constant = np.zeros(len(self.constant))
        rays.lower, rays.upper = (np.where(np.isfinite(end), 0.0, end) for end in (self.lower, self.upper))
        return rays.is_feasible(direction / (np.abs(direction).max() or np.nan), tolerance)

    def _row_units(self, matrix: sparse.csr_array, constant: np.ndarray) -> np.ndarray:
        largest = largest_by_row(matrix)
        if len(self.program.sizes):  # with known sizes, a huge constant can be told from huge variables
            largest = np.where(largest > 0, np.maximum(largest, np.abs(constant) / FAR), 0)
        # A row without variables keeps its unit, so that a rounding error in it stays one.
        return power_of_two(self.index.largest(largest))[self.index.cone_of]

    def _units(
        self, matrix: sparse.csr_array, constant: np.ndarray, costs: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        entries, width = matrix.tocoo(), matrix.shape[1]
        rows = self.index.cone_of[np.concatenate([entries.row, np.arange(len(constant))])]
        columns = np.concatenate([entries.col, np.full(len(constant), width)])
        squares = np.concatenate([entries.data, constant]) ** 2
        sizes = sparse.csr_array((squares, (rows, columns)), shape=(len(self.index.sizes), width + 1)).sqrt()
        linear = self.index.sizes == 1
        given = np.append(self.program.sizes, np.full(width, np.nan))[:width]
        given[self.integer] = 1
        for row in self.program.nonlinear:
            given[list(row.formula.symbols()) if row.formula.atoms else []] = 1
        ends = np.abs([lower, upper])
        ends = np.where(np.isfinite(ends), ends, 0).max(axis=0)

        def fit(sizes: sparse.csr_array, linear: np.ndarray) -> np.ndarray:
            known = power_of_two(np.nan_to_num(given, nan=1.0))
            sizes = sizes.copy()
            sizes.data *= np.append(known, 1)[sizes.indices]
            hints = np.where(np.isnan(given), ends, 0), costs * known
            return known * variable_units(without_rounding(sizes, linear), *hints, ~np.isnan(given), self._thorough)

        units = fit(sizes, linear)
        if not (polynomials := [row for row in self.program.nonlinear if not row.formula.atoms]):
            return units
        # Once their factors have units, the products of a row are to its other terms as a constant is.
        added = []
        for row in polynomials:
            curved = list(row.formula.curved_symbols())
            given[curved] = units[curved]
            added.append(row.formula.affine().absolute() + _largest_product(row.formula, units))
        both = stack(added)
        more = sparse.hstack([both.matrix(width), sparse.csr_array(both.constant[:, None])])
        return fit(sparse.csr_array(sparse.vstack([sizes, more])), np.append(linear, np.zeros(len(both), dtype=bool)))

    def _scaled(self, row: NonlinearRow) -> NonlinearRow:
        """A row in our variables. Those of a row that is no polynomial keep their units."""
        tiny = row.unit if len(self.program.sizes) and row.unit < 1 else None  # on a second try, it may be to blame
        if (self.units[list(row.formula.symbols())] == 1).all():
            unit = tiny or 1.0
            return replace(row, formula=row.formula.scaled(1 / unit), lower=row.lower / unit, upper=row.upper / unit)
        terms = {symbols: factor * self.units[list(symbols)].prod() for symbols, factor in row.formula.terms()}
        unit = min(float(power_of_two(max(abs(terms[symbols]) for symbols in terms if symbols))), tiny or np.inf)
        formula = Formula()
        for symbols, factor in terms.items():
            formula.add_term(symbols, float(factor / unit))
        return replace(row, formula=formula, lower=row.lower / unit, upper=row.upper / unit)


@lru_cache(maxsize=16)
def _zeros(width: int) -> sparse.csc_array:
    """Even an empty sparse matrix takes a noticeable part of a small solve to make."""
    return sparse.csc_array((width, width))


def _is_alike(first: Program, second: Program) -> bool:
    return (
        not (first.nonlinear or second.nonlinear)
        and structure(first) == structure(second)
        and np.array_equal(first.integer, second.integer)
        and np.array_equal(first.sizes, second.sizes, equal_nan=True)
    )


def _largest_product(formula: Formula, units: np.ndarray) -> float:
    return max((abs(factor) * units[list(key)].prod() for key, factor in formula.products.items()), default=0.0)
