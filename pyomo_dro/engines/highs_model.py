"""A program loaded into HiGHS."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Settings, Solution
from pyomo_dro.engines.deadline import Deadline
from pyomo_dro.engines.status import EngineWord, Status
from pyomo_dro.errors import DataError
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, FEASIBILITY, FINEST_GAP, SOLVER_ZERO, TIGHT

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "kUnboundedOrInfeasible": Status.INFEASIBLE_OR_UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kIterationLimit": Status.ITERATION_LIMIT,
    "kSolutionLimit": Status.ITERATION_LIMIT,
    **dict.fromkeys(["kObjectiveBound", "kObjectiveTarget", "kMemoryLimit"], Status.OTHER_LIMIT),
    **dict.fromkeys(["kInterrupt", "kHighsInterrupt"], Status.INTERRUPTED),
}
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "mip_feasibility_tolerance")
_TARGETS = ("objective_bound", "objective_target")
_LONG_SOLVE = 200_000  # nonzeros from which being able to interrupt is worth a callback in each simplex step

# A forked process, as in a process pool, would wait for ever on HiGHS's threads, which it does not inherit.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


@contextmanager
def own_threads() -> Iterator[None]:
    """HiGHS keeps one pool of threads for all its users, and fails when asked for one of another size."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def interruptible(highs: highspy.Highs, deadline: Deadline, is_discrete: bool, nonzeros: int) -> None:
    def poll(event: highspy.highs.HighsCallbackEvent) -> None:
        if deadline.interrupted:
            event.interrupt()

    if is_discrete:
        highs.cbMipInterrupt.subscribe(poll)
    elif nonzeros > _LONG_SOLVE:
        highs.cbSimplexInterrupt.subscribe(poll)
        highs.cbIpmInterrupt.subscribe(poll)


class HighsModel:
    """The options in the settings must all be HiGHS's."""

    def __init__(self, program: Program, settings: Settings, form: StandardForm | None = None) -> None:
        self.form = form = form or StandardForm(program)
        self.settings = settings
        self._cuts: list[Affine] = []
        self._cut_units: list[float] = []
        self._integral = True  # so far, every relaxation has had a whole optimum
        self.highs = highs = highspy.Highs()
        # Scaling a row down must not make it much looser than HiGHS would have held it.
        tolerance = float(np.clip(FEASIBILITY / form.row_units.max(initial=1), TIGHT, SOLVER_ZERO))
        self._set_options(
            {
                "output_flag": settings.tee,
                "mip_rel_gap": settings.gap,
                "presolve": "off" if settings.cautious else "choose",
                "small_matrix_value": ACCUMULATED_ROUNDING,
                **dict.fromkeys(_TOLERANCES, TIGHT if settings.precise else tolerance),
                **self._options_in_units(),
            }
        )
        self._own_limit = highs.getOptionValue("time_limit")[1]
        matrix = form.matrix
        highs.passModel(
            *(program.width, matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1),
            *(form.offset / form.objective_unit, form.costs, form.lower, form.upper),
            *row_bounds(form),
            *(matrix.indptr, matrix.indices, matrix.data, form.integer.astype(np.int32)),
        )
        if form.hessian.nnz:
            half = sparse.tril(form.hessian, format="csc")
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(program.width, half.nnz, triangular, half.indptr, half.indices, half.data)
        if settings.warm:
            known, values = form.known_integers()
            if len(known):
                highs.setSolution(len(known), known.astype(np.int32), values)
        interruptible(highs, settings.deadline, bool(form.integer.any()), matrix.nnz)

    def extend(self, cuts: Affine) -> None:
        """Add `cuts >= 0` to the program's last run of rows."""
        matrix = (cuts.matrix(len(self.form.units)) * self.form.units).tocsr()
        largest = np.zeros(len(cuts))
        np.maximum.at(largest, np.repeat(np.arange(len(cuts)), np.diff(matrix.indptr)), np.abs(matrix.data))
        units = power_of_two(largest)
        values = matrix.data / np.repeat(units, np.diff(matrix.indptr))
        self.highs.addRows(
            len(cuts),
            -cuts.constant / units,
            np.full(len(cuts), np.inf),
            matrix.nnz,
            matrix.indptr,
            matrix.indices,
            values,
        )
        self._cuts.append(cuts)
        self._cut_units += units.tolist()

    def set_objective(self, costs: np.ndarray, offset: float) -> None:
        """New costs, for a program without a quadratic part."""
        self.form = self.form.with_costs(costs, offset)
        self._pass_costs()

    def update(self, program: Program) -> bool:
        """Take over the program's costs, bounds and constants, if nothing else differs and the units still fit."""
        old, form = self.form, None if self._cuts else self.form.with_data(program)
        if form is None or form.hessian.nnz or old.hessian.nnz or not np.array_equal(form.matrix.data, old.matrix.data):
            return False
        self.form, (height, width) = form, form.matrix.shape
        self.highs.changeColsBounds(width, np.arange(width, dtype=np.int32), form.lower, form.upper)
        self.highs.changeRowsBounds(height, np.arange(height, dtype=np.int32), *row_bounds(form))
        self._pass_costs()
        return True

    def basis(self) -> highspy.HighsBasis | None:
        basis = self.highs.getBasis()
        return basis if basis.valid and not (self.form.integer.any() or self.form.hessian.nnz) else None

    def start_from(self, basis: highspy.HighsBasis | None) -> None:
        """The basis may be that of a program with fewer rows and columns."""
        if basis is None or self.form.integer.any() or self.form.hessian.nnz:
            return
        (height, width), rows, columns = self.form.matrix.shape, basis.row_status, basis.col_status
        if (len(rows), len(columns)) != (height, width):
            basis = highspy.HighsBasis()
            basis.row_status = (rows + [highspy.HighsBasisStatus.kBasic] * height)[:height]
            basis.col_status = (columns + [highspy.HighsBasisStatus.kNonbasic] * width)[:width]
        self.highs.setBasis(basis)

    def solve_relaxation(self) -> Solution | None:
        """The relaxation's optimum if it is whole, as for paths and flows. It starts from the last basis."""
        form, highs = self.form, self.highs
        if not (self._integral and form.integer.any()):
            return None
        highs.setOptionValue("solve_relaxation", True)
        status = self._run()
        highs.setOptionValue("solve_relaxation", self.settings.options.get("solve_relaxation", False))
        if status is Status.OPTIMAL:
            y = np.array(highs.getSolution().col_value)
            if np.abs(y - np.round(y))[form.integer].max() < SOLVER_ZERO:
                x = form.point(y)
                return Solution(Status.OPTIMAL, x, form.program.value(x), form.program.value(y * form.units))
        self._integral = False
        return None

    def solve(self) -> Solution:
        highs, form = self.highs, self.form
        status = self._run()
        if status is Status.FAILED:
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("solver", self.settings.options.get("solver", "choose"))
            status = self._run()
        info, found = highs.getInfo(), highs.getSolution()
        message = EngineWord(highs.modelStatusToString(highs.getModelStatus()))
        if status is Status.INFEASIBLE and highs.getOptionValue("objective_bound")[1] < math.inf:
            status = Status.OTHER_LIMIT  # nothing beats the user's cutoff, which says nothing of feasibility
        if status is Status.INFEASIBLE and self.settings.rays and not form.integer.any():
            return Solution(status, duals=self._certificate(), message=message)
        if status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED, Status.FAILED):
            return Solution(status, message=message)
        integer = form.integer.any()
        bound = info.mip_dual_bound * form.objective_unit if integer else -math.inf
        if integer and highs.getOptionValue("solve_relaxation")[1]:
            bound = info.objective_function_value * form.objective_unit if status is Status.OPTIMAL else -math.inf
        if status is not Status.OPTIMAL and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solution(status, bound=bound, message=message)
        x = form.point(np.array(found.col_value))
        objective = form.program.value(x)
        if integer or status is not Status.OPTIMAL:
            return Solution(status, x, objective, min(bound, objective), message=message)
        duals = self._duals(np.array(found.row_dual))
        rates = np.array(found.col_dual) * form.objective_unit / form.units
        return Solution(status, x, objective, objective, duals, rates, message, info.simplex_iteration_count)

    def _duals(self, multipliers: np.ndarray) -> list[np.ndarray]:
        first, added = np.split(multipliers, [len(self.form.constant)])
        duals = self.form.duals(first)
        duals[-1] = np.append(duals[-1], added * self.form.objective_unit / self._cut_units)
        return duals

    def _certificate(self) -> list[np.ndarray] | None:
        """HiGHS's dual ray, if it does prove that the program is infeasible."""
        _, exists, ray = self.highs.getDualRay()
        if not exists:
            return None
        program, duals = self.form.program, self._duals(np.array(ray))
        rows = stack([*(block.rows for block in program.constraints), *self._cuts])
        for key, block in enumerate(program.constraints):
            duals[key] = duals[key] if block.cone is Cone.ZERO else np.maximum(duals[key], 0)
        return duals if _is_negative(rows, np.concatenate(duals), program.lower, program.upper) else None

    def _pass_costs(self) -> None:
        form, width = self.form, len(self.form.costs)
        self.highs.changeColsCost(width, np.arange(width, dtype=np.int32), form.costs)
        self.highs.changeObjectiveOffset(form.offset / form.objective_unit)
        self._set_options(self._options_in_units())

    def _options_in_units(self) -> dict[str, Any]:
        settings, unit = self.settings, self.form.objective_unit
        return {"mip_abs_gap": max(settings.absolute_gap / unit, FINEST_GAP), **settings.scaled_options(_TARGETS, unit)}

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise DataError(f"HiGHS has no option {name!r} that takes {value!r}. See its list of options.")

    def _run(self) -> Status:
        highs, threads = self.highs, self.highs.getOptionValue("threads")[1]
        # HiGHS's clock for linear programs runs on across solves.
        branching = self.form.integer.any() and not highs.getOptionValue("solve_relaxation")[1]
        spent = 0.0 if branching else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + min(self.settings.deadline.remaining, self._own_limit))
        with own_threads() if threads else nullcontext():
            highs.run()
        return _STATUSES.get(highs.getModelStatus().name, Status.FAILED)


def row_bounds(form: StandardForm) -> tuple[np.ndarray, np.ndarray]:
    equal = np.repeat([block.cone is Cone.ZERO for block in form.program.constraints], np.diff(form.starts))
    return -form.constant, np.where(equal, -form.constant, np.inf)


def _is_negative(rows: Affine, weights: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether `weights @ rows` is below 0 on the whole box, by more than rounding."""
    slopes = rows.gradient(weights, len(lower))
    used = np.abs(slopes) > TIGHT * rows.absolute().gradient(np.abs(weights), len(lower))
    terms = np.append(slopes[used] * np.where(slopes > 0, upper, lower)[used], weights * rows.constant)
    return bool(terms.sum() < -TIGHT * np.abs(terms).sum())
