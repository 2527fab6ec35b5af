"""HiGHS: linear programs, with or without integers, and convex quadratic objectives."""

import math
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.scaling import cost_unit, power_of_two
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Engine, Settings, Solution, in_fitting_units
from pyomo_dro.engines.status import Status
from pyomo_dro.errors import DataError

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
_INTERIOR_POINT = 1500  # rows and columns from which a linear program is solved that way, with crossover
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


class HighsEngine(Engine):
    name = "highs"
    cones = LINEAR_CONES
    takes_integers = True
    gap_options = {"mip_rel_gap": "gap", "mip_abs_gap": "absolute_gap"}

    def option_names(self) -> Collection[str]:
        return _option_names()

    def has_option(self, name: str, value: Any) -> bool:
        return _quiet_highs().getOptionType(name)[0] == highspy.HighsStatus.kOk

    def obstacle(self, program: Program) -> str | None:
        if program.quadratic is not None and program.integer.any():
            return "integer variables with a quadratic objective"
        return super().obstacle(program)

    def _solve(self, program: Program, settings: Settings) -> Solution:
        return in_fitting_units(program, lambda own: self._solve_once(own, settings))

    def _solve_once(self, program: Program, settings: Settings) -> tuple[Solution, StandardForm]:
        model = HighsModel(program, settings)
        # The simplex method takes a step for each sample of a counterpart, so its time grows as their square.
        large = min(model.form.matrix.shape) >= _INTERIOR_POINT
        if large and not program.integer.any() and program.quadratic is None and "solver" not in settings.options:
            model.highs.setOptionValue("solver", "ipm")
        return model.solve(), model.form


@cache
def _quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _option_names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


class HighsModel:
    """A program loaded into HiGHS."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.form = form = StandardForm(program)
        self.settings = settings = settings.for_engine(HighsEngine())
        self._cut_units: list[float] = []
        self._integral = True
        self.highs = highs = highspy.Highs()
        # Scaling a row down must not make it much looser than HiGHS would have held it.
        tolerance = 1e-9 if settings.precise else float(np.clip(1e-6 / form.row_units.max(initial=1), 1e-9, 1e-7))
        options = {
            "output_flag": settings.tee,
            "mip_rel_gap": settings.gap,
            "mip_abs_gap": max(settings.absolute_gap / form.objective_unit, 1e-9),
            "presolve": "off" if settings.cautious else "choose",
            "small_matrix_value": 1e-12,
            **dict.fromkeys(_TOLERANCES, tolerance),
            **settings.scaled_options(_TARGETS, form.objective_unit),
        }
        for name, value in options.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise DataError(f"HiGHS has no option {name!r} that takes {value!r}. See its list of options.")
        self._own_limit = highs.getOptionValue("time_limit")[1]
        equal = np.repeat([block.cone is Cone.ZERO for block in program.constraints], np.diff(form.starts))
        matrix = form.matrix
        highs.passModel(
            *(program.width, matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1),
            *(form.offset / form.objective_unit, form.costs, form.lower, form.upper),
            *(-form.constant, np.where(equal, -form.constant, np.inf)),
            *(matrix.indptr, matrix.indices, matrix.data, form.integer.astype(np.int32)),
        )
        if form.hessian.nnz:
            half = sparse.tril(form.hessian, format="csc")
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(program.width, half.nnz, triangular, half.indptr, half.indices, half.data)
        if settings.warm:
            known = np.flatnonzero(form.integer[: len(program.start)] & ~np.isnan(program.start)).astype(np.int32)
            highs.setSolution(len(known), known, program.start[known])
        deadline = settings.deadline

        def poll(event: Any) -> None:
            if deadline.interrupted:
                event.interrupt()

        if form.integer.any():
            highs.cbMipInterrupt.subscribe(poll)
        elif matrix.nnz > _LONG_SOLVE:
            highs.cbSimplexInterrupt.subscribe(poll)
            highs.cbIpmInterrupt.subscribe(poll)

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
        self._cut_units += units.tolist()

    def solve_for(self, costs: np.ndarray, offset: float) -> Solution:
        """Solve with new costs. The relaxation goes first, from the last basis: for paths and flows it is integral."""
        form, highs = self.form, self.highs
        form.program = form.program.copy()
        form.program.objective, form.objective_unit = (
            Affine.from_matrix(costs[None, :], offset),
            cost_unit(costs * form.units),
        )
        highs.changeColsCost(
            len(costs), np.arange(len(costs), dtype=np.int32), costs * form.units / form.objective_unit
        )
        highs.changeObjectiveOffset(offset / form.objective_unit)
        if self._integral:
            highs.setOptionValue("solve_relaxation", True)
            if self._run() is Status.OPTIMAL:
                y = np.array(highs.getSolution().col_value)
                if np.abs(y - np.round(y))[form.integer].max(initial=0) < 1e-7:
                    x = form.point(y)
                    return Solution(Status.OPTIMAL, x, form.program.value(x), form.program.value(y * form.units))
            highs.setOptionValue("solve_relaxation", self.settings.options.get("solve_relaxation", False))
            self._integral = False
        return self.solve()

    def solve(self) -> Solution:
        highs, form = self.highs, self.form
        status = self._run()
        if status is Status.FAILED:
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("solver", self.settings.options.get("solver", "choose"))
            status = self._run()
        info, found = highs.getInfo(), highs.getSolution()
        message = highs.modelStatusToString(highs.getModelStatus())
        if status is Status.INFEASIBLE and highs.getOptionValue("objective_bound")[1] < math.inf:
            status = Status.OTHER_LIMIT  # nothing beats the user's cutoff, which says nothing of feasibility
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
        first, added = np.split(np.array(found.row_dual), [len(form.constant)])
        duals = form.duals(first)
        duals[-1] = np.append(duals[-1], added * form.objective_unit / self._cut_units)
        rates = np.array(found.col_dual) * form.objective_unit / form.units
        return Solution(status, x, objective, objective, duals, rates, message, info.simplex_iteration_count)

    def _run(self) -> Status:
        highs, threads = self.highs, self.highs.getOptionValue("threads")[1]
        # HiGHS's clock for linear programs runs on across solves.
        branching = self.form.integer.any() and not highs.getOptionValue("solve_relaxation")[1]
        spent = 0.0 if branching else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + min(self.settings.deadline.remaining, self._own_limit))
        with own_threads() if threads else nullcontext():
            highs.run()
        return _STATUSES.get(highs.getModelStatus().name, Status.FAILED)
