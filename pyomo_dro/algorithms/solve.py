"""Solving a task, and checking the answer against the definitions before it is called optimal."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.targets import diagnosed
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.counterparts import Choice, Guarantee
from pyomo_dro.engines import ENGINES, Solution, Status
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.problems import ChanceProblem, RiskProblem
from pyomo_dro.worst_case import Evaluation

# How far an evaluation may exceed its limit, at first and after a more precise solve. For a probability this is
# relative to alpha; for a risk, a hundredth of it relative to the larger of the risk and the spread of the costs.
_FIRST_SLACK, _LAST_SLACK = 1e-4, 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`evaluations` has one entry for each part of the task, where there is a solution."""

    task: Task
    solution: Solution
    evaluations: tuple[Evaluation, ...] = ()


def solve(task: Task, context: Context) -> Outcome:
    outcome, budget = _checked(task, context), context.settings.budget
    if budget.went_local and not context.engine and not outcome.solution.status.solved and not budget.exhausted:
        # What a local solver could not find may exist all the same.
        budget.went_local, context = False, replace(context, engine=ENGINES["scip"])
        context.progress.history.clear()
        outcome = _checked(task, context)
    if outcome.solution.status is Status.FAILED and (other := _with_other_methods(task)) is not None:
        try:
            second = _checked(other, context)
        except UnsupportedError:  # no engine takes the other methods' cones
            second = outcome
        outcome = outcome if second.solution.status is Status.FAILED else second
    outcome = replace(outcome, solution=diagnosed(task, outcome.solution, context))
    if budget.went_local:
        outcome = replace(outcome, solution=_as_local(outcome.solution))
    solution, progress = outcome.solution, context.progress
    if budget.stopped_short and solution.status is Status.OPTIMAL and solution.x is not None:
        proven = context.closed(solution.bound, solution.objective, task.spread(solution.x))
        outcome = outcome if proven else replace(outcome, solution=replace(solution, status=Status.LOCALLY_OPTIMAL))
    last = progress.history[-1] if progress.history else None
    if last is None or (last.lower_bound, last.upper_bound) != progress.bounds(solution.bound, solution.objective):
        progress.report(solution.bound, solution.objective, solution.status.value)
    return outcome


def _as_local(solution: Solution) -> Solution:
    status = Status.LOCALLY_OPTIMAL if solution.status.solved else solution.status
    message = "Ipopt searched locally, and the model is not known to be convex. engine='scip' searches globally."
    return replace(solution, status=status, bound=-math.inf, message=message)


def _checked(task: Task, context: Context) -> Outcome:
    first = _evaluated(task, run(task, context))
    gap_open = first.solution.status is Status.FAILED and first.solution.x is not None
    if _complaint(first, _FIRST_SLACK) is None and not gap_open:
        return first
    second = _evaluated(task, run(task, context.inner(precise=True)))
    for outcome in (second, first):
        if outcome.solution.x is not None and _complaint(outcome, _LAST_SLACK) is None:
            return outcome
    status = Status.FAILED if first.solution.status.solved else first.solution.status
    message = (
        f"The solver's answer was rejected: {_complaint(first, _LAST_SLACK)}. Try rescaling, or another method or seed."
    )
    return Outcome(task, Solution(status, bound=first.solution.bound, message=message, engine=first.solution.engine))


def _evaluated(task: Task, solution: Solution) -> Outcome:
    x = solution.x
    return Outcome(task, solution, () if x is None else tuple(part.evaluate(x) for part in task.parts))


def _complaint(outcome: Outcome, slack: float) -> str | None:
    for part, evaluation in zip(outcome.task.parts, outcome.evaluations, strict=False):
        problem, value = part.problem, evaluation.value
        assert outcome.solution.x is not None
        if part.guarantee is Guarantee.RELAXATION:
            continue
        if isinstance(problem, ChanceProblem):
            # A loose bound, for a constraint too large to evaluate, says nothing against a safe method.
            decisive = evaluation.exact or not isinstance(problem.ambiguity, MOMENT_SETS)
            if decisive and not value <= problem.alpha * (1 + slack):
                return f"'{problem.name}' is violated with probability {value:.6g}, above {problem.alpha:g}"
            continue
        x = outcome.solution.x[part.columns]
        if not value <= x[-1] + slack / 100 * max(abs(x[-1]), problem.spread(x)) + 1e-9 * problem.unit:
            return f"the risk '{problem.name}' is {value:.9g}, above the {x[-1]:.9g} that the solver took it for"
    return _refuted_bound(outcome, slack)


def _refuted_bound(outcome: Outcome, slack: float) -> str | None:
    """An exact counterpart that overrates a risk in the objective gives a lower bound that its own solution beats."""
    task, solution = outcome.task, outcome.solution
    if solution.x is None or not solution.status.solved:
        return None
    x = solution.x.copy()
    for part, evaluation in zip(task.parts, outcome.evaluations, strict=False):
        free = isinstance(part.problem, RiskProblem) and not part.problem.is_constrained
        if free and part.guarantee is Guarantee.EXACT and evaluation.exact:
            x[part.columns[-1]] = evaluation.value
    actual = task.program.value(x)
    if np.array_equal(x, solution.x) or solution.bound - actual <= slack * max(abs(actual), task.spread(x)):
        return None
    return f"its objective is {actual:.9g}, below the bound of {solution.bound:.9g} that it claims"


def _with_other_methods(task: Task) -> Task | None:
    """The task with each automatic choice replaced by the next one that is as good, and with new draws."""

    def next_best(part: Part) -> Part:
        if part.guarantee is Guarantee.CONFIDENT and "seed" not in part.problem.options:
            return replace(part.under(part.rule, seed=1), choice=Choice(part.rule, "the first draws were unlucky"))
        for rule in part.choice.alternatives if part.problem.method == "auto" else ():
            if rule.guarantee_for(part.problem) is part.guarantee:
                return replace(part, choice=Choice(rule, f"method {part.rule.method!r} failed numerically"))
        return part

    parts = tuple(map(next_best, task.parts))
    return None if parts == task.parts else Task(task.program, parts)
