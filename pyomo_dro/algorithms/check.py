"""The check of an answer against the whole model: its ordinary part, the definitions of the rest, and the gap."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.context import CANCELLATION, Context
from pyomo_dro.algorithms.task import Task
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.engines import Deadline, Solution, Status
from pyomo_dro.problems import RiskProblem, RobustProblem
from pyomo_dro.tolerances import FEASIBILITY, GAP, SOLVER_ZERO
from pyomo_dro.worst_case import Evaluation
from pyomo_dro.worst_case.chance_check import chance_violation
from pyomo_dro.worst_case.deadline import in_time
from pyomo_dro.worst_case.evaluation import RecourseEvaluation
from pyomo_dro.worst_case.robust import RobustEvaluation, robust_violation, shared_levels

# How far an evaluation may exceed its limit, at first and after a more precise solve. For a probability this is
# relative to alpha; for a risk, a hundredth of it relative to the larger of the risk and the spread of the costs.
# For a robust row it is a hundredth too, relative to the row's terms.
# A bound may pass the solution's true objective by a tenth of it.
FIRST_SLACK, LAST_SLACK = 1e-4, 1e-3
_UNCHECKED = "There was no time left to check the solution against the uncertain components."


@dataclass(frozen=True, eq=False)
class Outcome:
    """`evaluations` has one entry for each part of the task, where there is a solution and was time to check it."""

    task: Task
    solution: Solution
    evaluations: tuple[Evaluation, ...] = ()


def evaluated(task: Task, solution: Solution, deadline: Deadline) -> Outcome:
    if (x := solution.x) is None:
        return Outcome(task, solution)
    if (evaluations := in_time(deadline, lambda: tuple(part.evaluate(x) for part in task.parts))) is not None:
        return Outcome(task, solution, evaluations)
    status = solution.status if solution.status.stopped else deadline.exhausted or Status.TIME_LIMIT
    return Outcome(task, replace(solution, status=status, message=_UNCHECKED))


def infeasibility(outcome: Outcome, slack: float) -> str | None:
    """What the point violates."""
    task, point = outcome.task, outcome.solution.x
    if point is None:
        return None
    passed = (receipt := outcome.solution.receipt) is not None and receipt.covers(task.program, point)
    if not passed and (violation := Residuals(task.program).violation(point)) is not None:
        return violation.description
    levels = None
    for part, evaluation in zip(task.parts, outcome.evaluations, strict=False):
        problem, value = part.problem, evaluation.value
        if part.guarantee is Guarantee.RELAXATION:
            continue
        if isinstance(evaluation, RecourseEvaluation):
            if evaluation.flaw is not None:
                return evaluation.flaw
            continue
        if isinstance(problem, RobustProblem) and isinstance(evaluation, RobustEvaluation):
            levels = shared_levels(outcome.evaluations) if levels is None else levels
            if (flaw := robust_violation(problem, evaluation, slack / 100, levels)) is not None:
                return flaw
            continue
        if not isinstance(problem, RiskProblem):
            if (flaw := chance_violation(problem, evaluation, slack)) is not None:
                return flaw
            continue
        taken = point[part.risk_column]
        if not value <= taken + slack / 100 * max(abs(taken), part.spread(point)) + FEASIBILITY * problem.least_spread:
            return f"the risk '{problem.name}' is {value:.9g}, above the {taken:.9g} that the solver took it for"
    return None


def refuted_bound(outcome: Outcome, slack: float) -> str | None:
    """A lower bound that the solution beats, also where an exact counterpart has overrated a risk in the objective."""
    task, solution = outcome.task, outcome.solution
    if solution.x is None:
        return None
    x = solution.x.copy()
    for part, evaluation in zip(task.parts, outcome.evaluations, strict=False):
        free = isinstance(part.problem, RiskProblem) and not part.problem.is_constrained
        if free and part.guarantee is Guarantee.EXACT and evaluation.exact:
            x[part.risk_column] = evaluation.value
    actual = task.program.value(x)
    if (excess := 10 * (solution.bound - actual)) <= slack * abs(actual) or excess <= slack * _scale(task, x):
        return None
    return f"its objective is {actual:.9g}, below the bound of {solution.bound:.9g} that it claims"


def open_gap(outcome: Outcome, context: Context) -> str | None:
    """Why a solution is not optimal within the gap, whatever the engine or the method says."""
    task, solution = outcome.task, outcome.solution
    if solution.x is None or solution.status not in (Status.OPTIMAL, Status.FAILED):
        return None
    lenient = context.settings.deadline.went_local or any(
        isinstance(part.rule, Algorithm) and part.rule.leaves_gap for part in task.parts
    )
    if lenient and solution.status is Status.OPTIMAL:
        return None
    gap = solution.objective - solution.bound
    if gap <= solution.allowed_gap * (1 + GAP) or context.nearly_closed(solution.bound, solution.objective):
        return None
    if context.nearly_closed(solution.bound, solution.objective, _scale(task, solution.x)):
        return None
    return f"The gap to the proven bound is {gap:.3g}, more than tol allows."


def with_true_risks(outcome: Outcome) -> Outcome | None:
    """With each risk that the solver understated raised to its value, if the model's rows allow that."""
    task, solution = outcome.task, outcome.solution
    assert solution.x is not None
    low = [
        (part, evaluation.value)
        for part, evaluation in zip(task.parts, outcome.evaluations, strict=False)
        if isinstance(part.problem, RiskProblem)
        and part.guarantee is not Guarantee.RELAXATION
        and evaluation.value > solution.x[part.risk_column]
    ]
    lifted = task.with_true_risks(solution, [part for part, _ in low], [risk for _, risk in low]) if low else None
    return None if lifted is None else replace(outcome, solution=lifted)


def _scale(task: Task, x: np.ndarray) -> float:
    """What a gap is relative to where the objective is small: its spread, or a share of inexact terms that cancel.

    Risks that are as good as 0 are measured against those of a typical decision.
    """
    program, x = task.program, x[: task.program.width]
    costs = np.abs(program.objective.gradient(np.ones(1), program.width))
    risks = [part for part in task.risks if costs[part.risk_column]]
    usual = min((costs[part.risk_column] * task.typical_spread(part) for part in risks), default=0.0)
    return max(
        task.spread(x),
        CANCELLATION * costs @ np.abs(x * ~program.integer),
        1e-2 * usual * (costs @ np.abs(x) <= SOLVER_ZERO * usual),
    )
