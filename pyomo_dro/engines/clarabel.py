"""Clarabel: continuous conic programs."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_dro.conic import Cone, ConeRows, Program
from pyomo_dro.conic.balancing import Balanced, constant_side, rebalanced
from pyomo_dro.conic.stacked import structure
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.base import Engine, Settings, Solution
from pyomo_dro.engines.clarabel_model import ClarabelModel, option_names
from pyomo_dro.engines.status import Status
from pyomo_dro.inputs.memory import require_memory
from pyomo_dro.tolerances import GAP

# Whether to scale, and which settings to change. A stall is usually cured by shorter steps.
_ATTEMPTS: tuple[tuple[bool, dict[str, object]], ...] = (
    (True, {}),
    (True, {"max_step_fraction": 0.8}),
    (False, {"max_step_fraction": 0.8}),
    (True, {"max_step_fraction": 0.7, "equilibrate_enable": False, "min_switch_step_length": 1e-3, "max_iter": 500}),
    (True, {"max_step_fraction": 0.9, "static_regularization_constant": 1e-6, "chordal_decomposition_enable": False}),
)
_MOST_REBALANCINGS = 5
_FLOATING = 100  # a scaled variable this large may be why no attempt gave a bound
_MODERATE = 1e4  # the largest scaled variable at which the units are not in doubt


class ClarabelEngine(Engine):
    name = "clarabel"
    cones = frozenset(Cone)

    def option_names(self) -> Collection[str]:
        return option_names()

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
            again, estimate = _with_retries(program, settings, len(steps))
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


def _with_retries(program: Program, settings: Settings, step: int = 0) -> tuple[Solution, np.ndarray | None]:
    """The solution, and an estimate of it even where there is none. The cones were rebalanced `step` times."""
    workspace = None if settings.cautious else settings.workspace
    key = None if workspace is None else (ClarabelEngine.name, structure(program), settings.precise, step)
    kept = None if workspace is None else workspace.take(key)
    if isinstance(kept, ClarabelModel) and kept.update(program, settings):
        model, solution = kept, kept.solve()
        if not (_went_well(model.form, solution) or solution.status in (Status.TIME_LIMIT, Status.INTERRUPTED)):
            model, solution = _from_scratch(program, settings)
    else:
        model, solution = _from_scratch(program, settings)
    if solution.status is Status.FAILED:
        return replace(solution, x=None), solution.x
    if solution.status is not Status.OPTIMAL:
        return solution, None
    if workspace is not None and model.form.scaled and _went_well(model.form, solution):
        workspace.keep(key, model, model.nonzeros)
    form, changes = model.form, model.changes
    del model, kept  # another solve may need the memory of this factorisation
    solution = _sharpened(solution, form, changes, settings)
    return solution, solution.x


def _from_scratch(program: Program, settings: Settings) -> tuple[ClarabelModel, Solution]:
    """The model that gave the solution. That of a failure holds an estimate, if there is one."""
    forms: dict[bool, StandardForm] = {}
    failures: list[tuple[Status | None, str]] = []
    estimate = None
    for scaled, changes in _ATTEMPTS:
        if scaled not in forms:
            forms[scaled] = StandardForm(program, scaled)
        model = ClarabelModel(forms[scaled], changes, settings)
        solution = model.solve()
        if not failures and (refitted := _in_better_units(model.form, solution)) is not None:
            other = ClarabelModel(refitted, changes, settings)
            again = other.solve()
            if again.status is Status.OPTIMAL or solution.status is not Status.OPTIMAL:
                forms[scaled], model, solution = refitted, other, again
        if solution.status is not Status.FAILED:
            return model, solution
        failures.append((model.suspected, solution.message))
        estimate = solution.x if estimate is None else estimate
    if estimate is not None and np.abs(estimate / forms[True].units).max() > _FLOATING:
        # Clarabel measures residuals against the point, so variables that float far out in slack cones end it too soon.
        sizes = np.maximum(np.abs(estimate), forms[True].units)
        other = ClarabelModel(StandardForm(program.with_sizes(sizes)), {}, settings)
        if (solution := other.solve()).status is Status.OPTIMAL:
            return other, solution
    # Not one attempt converged, but several that nearly certify the same thing are evidence enough.
    for status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
        if len(messages := [message for suspected, message in failures if suspected is status]) >= 2:
            return model, Solution(status, message=messages[0])
    listed = ", ".join(message for _, message in failures)
    return model, Solution(Status.FAILED, estimate, message=f"Clarabel stalled with every setting: {listed}.")


def _went_well(form: StandardForm, solution: Solution) -> bool:
    """Whether the solve has ended at an optimum of moderate size. Otherwise the units may be to blame."""
    x = solution.x
    return solution.status is Status.OPTIMAL and x is not None and np.abs(x / form.units).max() < _MODERATE


def _in_better_units(form: StandardForm, solution: Solution) -> StandardForm | None:
    if solution.status.stopped or _went_well(form, solution):
        return None
    refitted = StandardForm(form.program, thorough=True)
    return refitted if np.abs(np.log2(refitted.units / form.units)).max() > 5 else None


def _sharpened(solution: Solution, form: StandardForm, changes: Mapping[str, object], settings: Settings) -> Solution:
    """Solve again where the gap is wide: more precisely or, for an optimum far below the costs, in a finer unit."""
    size = max(abs(solution.objective - form.offset), min(form.objective_unit, 1.0) * 1e-2)
    if solution.objective - solution.bound <= max(GAP * size, solution.allowed_gap):
        return solution
    if size > 0.1 * form.objective_unit:
        others = [] if settings.precise else [ClarabelModel(form, changes, replace(settings, precise=True)).solve()]
    else:
        finer = copy(form)
        finer.set_objective_unit(size)
        forms = finer, StandardForm(form.program, scaled=False)
        others = [ClarabelModel(other, changes, settings).solve() for other in forms]
    solved = [other for other in others if other.status is Status.OPTIMAL]
    return min([solution, *solved], key=lambda candidate: candidate.objective - candidate.bound)
