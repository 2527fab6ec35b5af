"""Clarabel: continuous conic programs."""

import math
import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_dro.conic import Cone, ConeRows, Program
from pyomo_dro.conic.balancing import Balanced, constant_side, rebalanced
from pyomo_dro.conic.cones import triangle
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.standard_form import FAR, StandardForm
from pyomo_dro.engines.base import Engine, Settings, Solution
from pyomo_dro.engines.status import Status
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.memory import require_memory

# Whether to scale, and which settings to change. A stall is usually cured by shorter steps.
_ATTEMPTS: tuple[tuple[bool, dict[str, Any]], ...] = (
    (True, {}),
    (True, {"max_step_fraction": 0.8}),
    (False, {"max_step_fraction": 0.8}),
    (True, {"max_step_fraction": 0.7, "equilibrate_enable": False, "min_switch_step_length": 1e-3, "max_iter": 500}),
    (True, {"max_step_fraction": 0.9, "static_regularization_constant": 1e-6, "chordal_decomposition_enable": False}),
)
_PRECISE = {"tol_feas": 1e-12, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}
_FIRST_PROCESS = os.getpid()
_ACCEPTED_ERROR = 1e-6
_MOST_REBALANCINGS = 5
_STATUSES = {
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.INFEASIBLE_OR_UNBOUNDED,
    "MaxTime": Status.TIME_LIMIT,
    "CallbackTerminated": Status.INTERRUPTED,
}


class ClarabelEngine(Engine):
    name = "clarabel"
    cones = frozenset(Cone)

    def option_names(self) -> Collection[str]:
        return [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]

    def _solve(self, program: Program, settings: Settings) -> Solution:
        large = (b for b in program.constraints if b.cone is Cone.SEMIDEFINITE and b.order > 30 and _filled(b) > 0.5)
        require_room_for_lmis([block.order for block in large for _ in range(block.count)])
        solution, estimate = _with_retries(program, settings)
        if solution.status is Status.INFEASIBLE and any(
            constant_side(rows) is not None for rows in program.constraints
        ):
            # A cone far out of balance looks empty. The other rows tell roughly where its arguments lie.
            outline = program.without_objective()
            outline.constraints = [rows for rows in program.constraints if constant_side(rows) is None]
            estimate = _with_retries(outline, replace(settings, tee=False))[0].x
        steps: list[Balanced] = []
        while estimate is not None and (step := rebalanced(program, estimate)) and not settings.deadline.exhausted:
            if len(steps) == _MOST_REBALANCINGS:
                return Solution(Status.FAILED, message="The solution grows without end: the model may be unbounded.")
            program = step.program
            steps.append(step)
            again, estimate = _with_retries(program, settings)
            if again.status is Status.FAILED and solution.status is Status.INFEASIBLE:
                continue
            solution = again
            for done in reversed(steps if solution.duals is not None else []):
                solution = replace(solution, duals=done.duals(solution.duals or []))
        return solution


def require_room_for_lmis(orders: list[int]) -> None:
    """A dense LMI costs several dense matrices of its entries. Clarabel splits up a sparse one."""
    what = f"Clarabel's work on dense LMIs of order up to {max(orders, default=0)}"
    require_memory(6 * sum((order * (order + 1)) ** 2 for order in orders), what, "Write them smaller or sparser.")


def _filled(block: ConeRows) -> float:
    return float(np.mean((np.bincount(block.rows.rows, minlength=len(block.rows)) > 0) | (block.rows.constant != 0)))


def _with_retries(program: Program, settings: Settings) -> tuple[Solution, np.ndarray | None]:
    """The solution, and an estimate of it even where there is none."""
    forms: dict[bool, StandardForm] = {}
    failures: list[str] = []
    estimate = None
    for scaled, changes in _ATTEMPTS:
        if scaled not in forms:
            forms[scaled] = StandardForm(program, scaled)
        solution = _run(forms[scaled], changes, settings)
        if not failures and (refitted := _in_better_units(forms[scaled], solution)) is not None:
            again = _run(refitted, changes, settings)
            if again.status is Status.OPTIMAL or solution.status is not Status.OPTIMAL:
                forms[scaled], solution = refitted, again
        if solution.status is Status.OPTIMAL:
            solution = _sharpened(solution, forms[scaled], changes, settings)
            return solution, solution.x
        if solution.status is not Status.FAILED:
            return solution, None
        failures.append(solution.message)
        estimate = solution.x if estimate is None else estimate
    # Not one attempt converged, but several that nearly certify the same thing are evidence enough.
    for word, status in _STATUSES.items():
        if failures.count("Almost" + word) >= 2:
            return Solution(status, message="Almost" + word), None
    return Solution(Status.FAILED, message=f"Clarabel stalled with every setting: {', '.join(failures)}."), estimate


def _in_better_units(form: StandardForm, solution: Solution) -> StandardForm | None:
    """Unless the solve has ended well at a point of moderate size, the units may be to blame."""
    if solution.status in (Status.TIME_LIMIT, Status.INTERRUPTED, Status.ITERATION_LIMIT):
        return None
    if solution.status is Status.OPTIMAL and solution.x is not None and np.abs(solution.x / form.units).max() < 1e4:
        return None
    refitted = StandardForm(form.program, thorough=True)
    return refitted if np.abs(np.log2(refitted.units / form.units)).max() > 5 else None


def _sharpened(solution: Solution, form: StandardForm, changes: dict[str, Any], settings: Settings) -> Solution:
    """Solve again where the gap is wide: more precisely or, for an optimum far below the costs, in a finer unit."""
    size = max(abs(solution.objective - form.offset), min(form.objective_unit, 1.0) * 1e-2)
    if solution.objective - solution.bound <= max(_ACCEPTED_ERROR * size, solution.allowed_gap):
        return solution
    if size > 0.1 * form.objective_unit:
        others = [] if settings.precise else [_run(form, changes, replace(settings, precise=True))]
    else:
        form.set_objective_unit(size)
        others = [_run(other, changes, settings) for other in (form, StandardForm(form.program, scaled=False))]
    solved = [other for other in others if other.status is Status.OPTIMAL]
    return min([solution, *solved], key=lambda candidate: candidate.objective - candidate.bound)


def _run(form: StandardForm, changes: dict[str, Any], settings: Settings) -> Solution:
    fixed = np.flatnonzero(form.lower == form.upper)
    floors = np.flatnonzero(np.isfinite(form.lower) & (form.lower != form.upper))
    ceilings = np.flatnonzero(np.isfinite(form.upper) & (form.lower != form.upper))
    identity = sparse.eye_array(len(form.costs), format="csr")
    box = sparse.vstack([identity[fixed], identity[floors], -identity[ceilings]], format="csr")
    weights = np.concatenate([np.zeros(0), *map(_row_weights, form.program.constraints)])
    cones = [cone for block in form.program.constraints for cone in _cones(block)]
    ends = np.concatenate([-form.lower[fixed], -form.lower[floors], form.upper[ceilings]])
    if len(form.program.sizes):  # a bound far beyond a variable's known size would loosen every tolerance
        shrink = 1 / np.maximum(np.abs(ends) / FAR, 1)
        box, ends = sparse.diags_array(shrink) @ box, shrink * ends
    matrix = sparse.vstack([sparse.diags_array(weights) @ form.matrix, box], format="csc")
    native = _native_settings({**_threads(form), **changes}, settings, form.objective_unit)
    solver = clarabel.DefaultSolver(
        _with_shared_block(form),
        form.costs,
        -matrix,
        np.concatenate([weights * form.constant, ends]),
        [*cones, clarabel.ZeroConeT(len(fixed)), clarabel.NonnegativeConeT(len(floors) + len(ceilings))],
        native,
    )
    solver.set_termination_callback(lambda _: settings.deadline.interrupted)
    result = solver.solve()

    word, y = str(result.status), np.array(result.x)
    status = _STATUSES.get(word, Status.FAILED)
    if word == "MaxIterations" and "max_iter" in settings.options:
        status = Status.ITERATION_LIMIT
    solution = Solution(status, message=word, iterations=result.iterations)
    # A user who loosens Clarabel's tolerances has loosened the check too.
    own = (getattr(native, name) for name in settings.options if name.startswith("tol_"))
    allowed = max([_ACCEPTED_ERROR, *(100 * tolerance for tolerance in own)])
    if status is Status.INFEASIBLE:
        return replace(solution, duals=form.duals(np.array(result.z)[: len(weights)] * weights))
    if "DualInfeasible" in word and not form.is_ray(y, 100 * allowed):  # a large optimum can pass for a ray
        return Solution(Status.FAILED, message="a false ray")
    if "Infeasible" in word or not np.isfinite(y).all():
        return solution
    if not (form.is_feasible(y, allowed) and (form.scaled or _holds_in_any_units(form.program, y, allowed))):
        return replace(solution, x=form.point(y)) if status is Status.FAILED else solution
    x = form.point(y)
    objective = form.program.value(x)
    solution = replace(solution, x=x, objective=objective)
    if result.r_dual <= allowed and _is_stationary(form, matrix, y, np.array(result.z), 100 * allowed):
        # The dual objective is a bound only up to the residual times the optimum, which can hide a gap.
        error = (form.costs + form.hessian @ y - matrix.T @ np.array(result.z)) @ y
        solution = replace(solution, bound=min(form.objective(result.obj_val_dual + min(error, 0)), objective))
        closed = abs(result.obj_val - result.obj_val_dual) <= allowed * max(abs(result.obj_val), 0.1)
        if word == "Solved" or (status is Status.FAILED and closed):
            multipliers, on_bounds = np.split(np.array(result.z), [len(weights)])
            rates = box.T @ on_bounds * form.objective_unit / form.units
            duals, asked = form.duals(multipliers * weights), (objective - solution.bound) * (allowed > _ACCEPTED_ERROR)
            return replace(solution, status=Status.OPTIMAL, duals=duals, reduced_costs=rates, allowed_gap=asked)
    return solution


def _holds_in_any_units(program: Program, x: np.ndarray, tolerance: float) -> bool:
    """Without scaling, a row of tiny terms passes whatever the point."""
    form = StandardForm(program)
    return form.is_feasible(x / form.units, tolerance) or Residuals(program).violation(x, tolerance) is None


def _with_shared_block(form: StandardForm) -> Any:
    """The upper triangle of the Hessian, with stored zeros that tie together the variables which many LMIs share.

    Clarabel's ordering would otherwise eliminate those first, and so merge all the LMIs into one dense block.
    """
    large = [block for block in form.program.constraints if block.cone is Cone.SEMIDEFINITE and block.order > 6]
    if not large:
        return sparse.triu(form.hessian, format="csc")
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


def _is_stationary(form: StandardForm, matrix: Any, y: np.ndarray, multipliers: np.ndarray, tolerance: float) -> bool:
    """Clarabel divides this residual by the size of the solution, so at a huge point any multipliers pass.

    Its bound on the objective is off by about the residual times the point.
    """
    gradient, curvature = form.costs + form.hessian @ y, abs(form.hessian) @ np.abs(y)
    residual = np.abs(gradient - matrix.T @ multipliers)
    terms = np.abs(form.costs) + curvature + abs(matrix).T @ np.abs(multipliers)
    size = (np.abs(form.costs) + curvature) @ np.abs(y)
    return bool(residual.max() <= tolerance * max(terms.max(), 1) and residual @ np.abs(y) <= tolerance * max(size, 1))


def _threads(form: StandardForm) -> dict[str, int]:
    """On a small factorisation, threads cost more than they save. A forked process has lost its pool of them."""
    dense = sum(block.count * block.size**2 for block in form.program.constraints if block.cone is Cone.SEMIDEFINITE)
    return {"max_threads": 1} if form.matrix.nnz + dense < 500_000 or os.getpid() != _FIRST_PROCESS else {}


def _row_weights(block: ConeRows) -> np.ndarray:
    """Clarabel wants a matrix's off-diagonal entries times sqrt(2), which preserves inner products."""
    if block.cone is not Cone.SEMIDEFINITE:
        return np.ones(len(block.rows))
    rows, columns = triangle(block.order)
    return np.tile(np.where(rows == columns, 1.0, math.sqrt(2)), block.count)


def _cones(block: ConeRows) -> list[Any]:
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


def _native_settings(changes: dict[str, Any], settings: Settings, objective_unit: float) -> Any:
    native = clarabel.DefaultSettings()
    gap = float(np.clip(settings.gap, _PRECISE["tol_gap_rel"], native.tol_gap_rel))
    ours = {"verbose": settings.tee, "tol_gap_rel": gap, "tol_gap_abs": gap, **(_PRECISE if settings.precise else {})}
    for name, value in {**ours, **changes, **settings.options}.items():
        if not hasattr(native, name):
            known = ClarabelEngine().option_names()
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
