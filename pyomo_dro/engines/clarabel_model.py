"""A program loaded into Clarabel, and the check of what Clarabel says about it."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import clarabel
import numpy as np
from scipy import sparse

from pyomo_dro.conic import Cone, ConeRows, Program
from pyomo_dro.conic.cones import triangle
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.stacked import magnitudes, same_pattern
from pyomo_dro.conic.standard_form import FAR, StandardForm
from pyomo_dro.engines.base import Settings, Solution
from pyomo_dro.engines.status import EngineWord, Status
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.tolerances import FEASIBILITY

_PRECISE = {"tol_feas": 1e-12, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}
_WORK_PER_ROW = 4e4  # where the two factorisations were measured to be about equally quick
_FIRST_PROCESS = os.getpid()
_Native = clarabel.SolverStatus
_STATUSES = {
    _Native.PrimalInfeasible: Status.INFEASIBLE,
    _Native.DualInfeasible: Status.INFEASIBLE_OR_UNBOUNDED,
    _Native.MaxTime: Status.TIME_LIMIT,
    _Native.CallbackTerminated: Status.INTERRUPTED,
}
_SUSPICIONS = {
    _Native.AlmostPrimalInfeasible: Status.INFEASIBLE,
    _Native.AlmostDualInfeasible: Status.INFEASIBLE_OR_UNBOUNDED,
}


@cache
def option_names() -> list[str]:
    return [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]


class ClarabelModel:
    """Clarabel's rows are the form's, times `weights`, and then one for each bound. `changes` are to its settings.

    After a solve that failed, `suspected` is the verdict that Clarabel nearly proved, if any.
    """

    def __init__(self, form: StandardForm, changes: Mapping[str, object], settings: Settings) -> None:
        self.changes, self.weights = changes, _row_weights(form)
        self.suspected: Status | None = None
        self._options, self._factorisation = dict(settings.options), dict[str, object](_threads(form))
        self._load(form, settings)
        cones = [cone for block in form.program.constraints for cone in _cones(block)]
        cones += [clarabel.ZeroConeT(self._fixed), clarabel.NonnegativeConeT(len(self._bounded) - self._fixed)]
        data = _as_lists(self._hessian), form.costs.tolist(), _as_lists(self._matrix, -1.0), self._constant.tolist()
        plain = self._may_have_small_factor()
        if plain:
            self._factorisation["direct_solve_method"] = self._native.direct_solve_method = "qdldl"
        self._solver = clarabel.DefaultSolver(*data, cones, self._native)
        if plain and not self._is_small_factor(self._solver.get_info().linsolver.nnzL):
            self._factorisation["direct_solve_method"] = self._native.direct_solve_method = "auto"
            self._solver = clarabel.DefaultSolver(*data, cones, self._native)

    @property
    def nonzeros(self) -> int:
        """Those that it holds, in the matrix and its factor."""
        return int(self._matrix.nnz + self._solver.get_info().linsolver.nnzL)

    def update(self, program: Program, settings: Settings) -> bool:
        """Take over the data of a program with the same structure. After False, the model is of no more use."""
        if settings.options != self._options or (form := self.form.with_data(program)) is None:
            return False
        fixed, costs, hessian, matrix = self._fixed, self._costs, self._hessian, self._matrix
        self._load(form, settings)
        if not (fixed == self._fixed and same_pattern(matrix, self._matrix) and same_pattern(hessian, self._hessian)):
            return False
        if not self._solver.is_data_update_allowed():  # its presolve or its decomposition has changed the rows
            return False
        pairs = {
            "P": (self._hessian.data, hessian.data),
            "q": (form.costs, costs),
            "A": (-self._matrix.data, -matrix.data),
        }
        changed = {name: new.tolist() for name, (new, old) in pairs.items() if not np.array_equal(new, old)}
        self._solver.update(b=self._constant.tolist(), settings=self._native, **changed)
        return True

    def solve(self) -> Solution:
        form, native, settings = self.form, self._native, self.settings
        self._solver.set_termination_callback(lambda _: settings.deadline.interrupted)
        result = self._solver.solve()
        ending, y, z = result.status, np.array(result.x), np.array(result.z)
        status, self.suspected = _STATUSES.get(ending, Status.FAILED), None
        if ending == _Native.MaxIterations and "max_iter" in settings.options:
            status = Status.ITERATION_LIMIT
        solution = Solution(status, message=EngineWord(ending), iterations=result.iterations)
        # A user who loosens Clarabel's tolerances has loosened the check too.
        own = (getattr(native, name) for name in settings.options if name.startswith("tol_"))
        allowed = max([FEASIBILITY, *(100 * tolerance for tolerance in own)])
        multipliers, on_bounds = z[: len(self.weights)] * self.weights, z[len(self.weights) :]
        if status is Status.INFEASIBLE:
            return replace(solution, duals=form.duals(multipliers))
        verdict = _SUSPICIONS.get(ending, status)
        if verdict is Status.INFEASIBLE_OR_UNBOUNDED and not form.is_ray(y, 100 * allowed):
            return Solution(Status.FAILED, message=EngineWord("a false ray"))  # a large optimum can pass for a ray
        self.suspected = _SUSPICIONS.get(ending)
        if verdict in _SUSPICIONS.values() or not np.isfinite(y).all():
            return solution
        if not (form.is_feasible(y, allowed) and (form.scaled or _holds_in_any_units(form.program, y, allowed))):
            return replace(solution, x=form.point(y)) if status is Status.FAILED else solution
        x = form.point(y)
        objective = form.program.value(x)
        solution = replace(solution, x=x, objective=objective)
        if not result.r_dual <= allowed or (error := self._dual_error(y, z, 100 * allowed)) is None:
            return solution
        solution = replace(solution, bound=min(form.objective(result.obj_val_dual + min(error, 0)), objective))
        closed = abs(result.obj_val - result.obj_val_dual) <= allowed * max(abs(result.obj_val), 0.1)
        if not (ending == _Native.Solved or (status is Status.FAILED and closed)):
            return solution
        rates = np.bincount(self._bounded, self._sides * on_bounds, len(y)) * form.objective_unit / form.units
        duals, asked = form.duals(multipliers), (objective - solution.bound) * (allowed > FEASIBILITY)
        return replace(solution, status=Status.OPTIMAL, duals=duals, reduced_costs=rates, allowed_gap=asked)

    def _may_have_small_factor(self) -> bool:
        """Whether to try the plain factorisation first. A factor has about twice the matrix's entries, or more."""
        if "direct_solve_method" in self.settings.options or any(self.form.index.kinds([Cone.SEMIDEFINITE])):
            return False
        return self._is_small_factor(2 * (self._matrix.nnz + self._hessian.nnz))

    def _is_small_factor(self, entries: int) -> bool:
        """Clarabel's choice of a supernodal factorisation overlooks what that costs for each row, however short.

        The work of the plain one is at most that on a single dense triangle with all the entries.
        """
        return bool((2 * entries) ** 1.5 <= _WORK_PER_ROW * sum(self._matrix.shape))

    def _load(self, form: StandardForm, settings: Settings) -> None:
        self.form, self.settings, self._costs = form, settings, form.costs
        self._native = _native_settings({**self._factorisation, **self.changes}, settings, form.objective_unit)
        fixed = np.flatnonzero(form.lower == form.upper)
        floors = np.flatnonzero(np.isfinite(form.lower) & (form.lower != form.upper))
        ceilings = np.flatnonzero(np.isfinite(form.upper) & (form.lower != form.upper))
        bounded = np.concatenate([fixed, floors, ceilings])
        sides = np.repeat([1.0, -1.0], [len(fixed) + len(floors), len(ceilings)])
        ends = np.concatenate([-form.lower[fixed], -form.lower[floors], form.upper[ceilings]])
        if len(form.program.sizes):  # a bound far beyond a variable's known size would loosen every tolerance
            shrink = 1 / np.maximum(np.abs(ends) / FAR, 1)
            sides, ends = shrink * sides, shrink * ends
        rows = form.matrix
        values = np.append(rows.data * self.weights.repeat(np.diff(rows.indptr)), sides)
        starts = np.append(rows.indptr, rows.nnz + 1 + np.arange(len(bounded)))
        shape = len(starts) - 1, len(form.costs)
        self._matrix = sparse.csr_array((values, np.append(rows.indices, bounded), starts), shape).tocsc()
        self._constant, self._hessian = np.append(self.weights * form.constant, ends), _with_shared_block(form)
        self._fixed, self._bounded, self._sides = len(fixed), bounded, sides

    def _dual_error(self, y: np.ndarray, multipliers: np.ndarray, tolerance: float) -> float | None:
        """The dual residual times the point, by which the dual objective may be off as a bound. None if it is large.

        Clarabel divides that residual by the size of the solution, so at a huge point any multipliers pass its test.
        """
        form, transposed = self.form, self._matrix.T
        gradient, own = form.costs, np.abs(form.costs)
        if form.hessian.nnz:
            gradient, own = gradient + form.hessian @ y, own + abs(form.hessian) @ np.abs(y)
        residual, terms = gradient - transposed @ multipliers, own + magnitudes(transposed) @ np.abs(multipliers)
        small = np.abs(residual).max() <= tolerance * max(terms.max(), 1)
        harmless = np.abs(residual) @ np.abs(y) <= tolerance * max(own @ np.abs(y), 1)
        return float(residual @ y) if small and harmless else None


def _as_lists(matrix: sparse.csc_array, factor: float = 1.0) -> SimpleNamespace:
    """Clarabel reads a matrix entry by entry, which is several times quicker from lists than from arrays."""
    matrix.sum_duplicates()
    return SimpleNamespace(
        shape=matrix.shape,
        indptr=matrix.indptr.tolist(),
        indices=matrix.indices.tolist(),
        data=(factor * matrix.data).tolist(),
        has_canonical_format=True,
    )


def _holds_in_any_units(program: Program, x: np.ndarray, tolerance: float) -> bool:
    """Without scaling, a row of tiny terms passes whatever the point."""
    form = StandardForm(program)
    return form.is_feasible(x / form.units, tolerance) or Residuals(program).violation(x, tolerance) is None


def _with_shared_block(form: StandardForm) -> sparse.csc_array:
    """The upper triangle of the Hessian, with stored zeros that tie together the variables which many LMIs share.

    Clarabel's ordering would otherwise eliminate those first, and so merge all the LMIs into one dense block.
    """
    large = [block for block in form.program.constraints if block.cone is Cone.SEMIDEFINITE and block.order > 6]
    if not large:
        return sparse.triu(form.hessian, format="csc") if form.hessian.nnz else form.hessian
    upper, uses = sparse.triu(form.hessian, format="coo"), np.zeros(len(form.costs), dtype=int)
    for block in large:
        pairs = np.unique([block.rows.columns, block.rows.rows // block.size], axis=1)
        uses += np.bincount(pairs[0], minlength=len(uses))
    shared = np.flatnonzero(uses > 2)
    if len(shared) > 2 * max(block.size for block in large):
        shared = shared[:0]
    first, second = (shared[places] for places in np.triu_indices(len(shared)))
    places = np.append(upper.row, first), np.append(upper.col, second)
    return sparse.csc_array((np.append(upper.data, np.zeros(len(first))), places), shape=upper.shape)


def _threads(form: StandardForm) -> dict[str, int]:
    """On a small factorisation, threads cost more than they save. A forked process has lost its pool of them."""
    dense = sum(len(cones) * block.size**2 for block, cones, _ in form.index.kinds([Cone.SEMIDEFINITE]))
    return {"max_threads": 1} if form.matrix.nnz + dense < 500_000 or os.getpid() != _FIRST_PROCESS else {}


def _row_weights(form: StandardForm) -> np.ndarray:
    """Clarabel wants a matrix's off-diagonal entries times sqrt(2), which preserves inner products."""
    weights = np.ones(len(form.constant))
    for block, cones, rows in form.index.kinds([Cone.SEMIDEFINITE]):
        weights[rows] = np.tile(np.where(np.equal(*triangle(block.order)), 1.0, math.sqrt(2)), len(cones))
    return weights


def _cones(block: ConeRows) -> list[object]:
    if block.cone is Cone.ZERO:
        return [clarabel.ZeroConeT(block.count)]
    if block.cone is Cone.NONNEGATIVE:
        return [clarabel.NonnegativeConeT(block.count)]
    if block.cone is Cone.SECOND_ORDER:
        return [clarabel.SecondOrderConeT(block.size)] * block.count
    if block.cone is Cone.EXPONENTIAL:
        return [clarabel.ExponentialConeT()] * block.count
    if block.cone is Cone.POWER:
        return [clarabel.PowerConeT(block.exponent)] * block.count
    return [clarabel.PSDTriangleConeT(block.order)] * block.count


def _native_settings(
    changes: Mapping[str, object], settings: Settings, objective_unit: float
) -> clarabel.DefaultSettings:
    native = clarabel.DefaultSettings()
    gap = min(max(settings.gap, _PRECISE["tol_gap_rel"]), native.tol_gap_rel)
    ours = {"verbose": settings.tee, "tol_gap_rel": gap, "tol_gap_abs": gap, **(_PRECISE if settings.precise else {})}
    for name, value in {**ours, **changes, **settings.options}.items():
        if not hasattr(native, name):
            known = option_names()
            raise DataError(f"Clarabel has no option {name!r}{near_miss(name, known)}. See clarabel.DefaultSettings().")
        try:
            setattr(native, name, value)
        except (TypeError, OverflowError):
            raise DataError(
                f"Clarabel's {name!r} takes a value like {getattr(native, name)!r}, not {value!r}."
            ) from None
    native.time_limit = min(native.time_limit, settings.deadline.remaining)
    if "tol_gap_abs" in settings.options:
        native.tol_gap_abs /= objective_unit
    return native
