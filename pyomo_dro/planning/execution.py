"""Solving a task, and trying again in other ways until an answer passes the check."""

import math
from dataclasses import replace

from pyomo_dro.algorithms import check
from pyomo_dro.algorithms.check import FIRST_SLACK, LAST_SLACK, Outcome
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.local_search import to_local_optimum
from pyomo_dro.algorithms.task import Task
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.engines import (
    Solution,
    Status,
    global_engine,
)
from pyomo_dro.engines.options import addressed, unused
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.planning.plan import Plan
from pyomo_dro.planning.targets import diagnosed
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.deadline import in_time

_LOCAL = "The engine searched locally, and the model is not known to be convex. engine='scip' searches globally."


def execute(plan: Plan, context: Context) -> Outcome:
    task = plan.task
    given, progress = context.settings, context.progress
    context = replace(context, settings=addressed(replace(given, sense=progress.sense), context.engine))
    outcome, deadline = _checked(task, context), given.deadline
    if deadline.went_local and not context.engine and outcome.solution.status is Status.FAILED:
        # What a local solver could not find may exist all the same.
        deadline.went_local, context = False, replace(context, engine=global_engine())
        progress.history.clear()
        outcome = _better(outcome, _checked(task, context))
    if outcome.solution.status is Status.FAILED and (other := plan.fallback()) is not None:
        try:
            second = _checked(other.task, context)
        except UnsupportedError:  # no engine takes the other methods' cones
            second = outcome
        outcome = _better(outcome, second)
    solution = diagnosed(task, outcome.solution, context)
    solution = replace(solution, bound=min(solution.bound, solution.objective))
    if deadline.went_local and solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        status = Status.LOCALLY_OPTIMAL if solution.status.solved else solution.status
        solution = _noting(replace(solution, status=status, bound=-math.inf), _LOCAL)
    if not context.engine and (idle := unused(context.settings.options, solution.engine)):
        solution = _noting(solution, f"The engine, {solution.engine}, has no option {', '.join(map(repr, idle))}.")
    last = progress.history[-1] if progress.history else None
    if last is None or (last.lower_bound, last.upper_bound) != progress.bounds(solution.bound, solution.objective):
        progress.report(solution.bound, solution.objective, solution.status.value)
    return replace(outcome, solution=solution)


def _noting(solution: Solution, sentence: str) -> Solution:
    return replace(solution, message=f"{solution.remark} {sentence}".lstrip())


def _better(failed: Outcome, other: Outcome) -> Outcome:
    """The outcome of another attempt, unless the failed one has a point that it lacks, or that refutes it."""
    old, new = failed.solution, other.solution
    if old.x is None:
        return failed if new.status is Status.FAILED and new.x is None else other
    if new.status is Status.UNBOUNDED or new.objective <= old.objective:
        return other
    if new.status.solved and new.bound - old.objective <= FIRST_SLACK * abs(old.objective) + new.objective - new.bound:
        return other
    return replace(failed, solution=replace(old, status=new.status)) if new.status.stopped else failed


def _checked(task: Task, context: Context) -> Outcome:
    """An answer that fails the check is sought again: more precisely, and then in the units of its own point."""
    attempts = [_attempt(task, context)]
    first, deadline = attempts[0].solution, context.settings.deadline
    if first.status is Status.INFEASIBLE and (witness := _despite_free_risks(task, context)) is not None:
        return witness
    if first.x is None:
        return attempts[0]
    precise = context.again(precise=True, gap=context.settings.gap / 2)
    for sized in (False, True):
        if (found := _judged(attempts[-1], LAST_SLACK if sized else FIRST_SLACK, context)).solution.status.solved:
            return found
        if first.status.stopped or deadline.exhausted or (deadline.went_local and not context.engine):
            break
        program = task.program.with_sizes(Residuals(task.program).sizes(first.x)) if sized else task.program
        attempts.append(replace(_attempt(Task(program, task.parts), precise), task=task))
    judged = [_judged(attempt, LAST_SLACK, context) for attempt in attempts]
    best = min(judged, key=lambda outcome: (not outcome.solution.status.solved, outcome.solution.objective))
    if best.solution.status is Status.FAILED and deadline.exhausted:
        return replace(best, solution=replace(best.solution, status=deadline.exhausted))
    return best


def _despite_free_risks(task: Task, context: Context) -> Outcome | None:
    """A point that refutes "infeasible": a finite risk that only the objective holds rules out no decision."""
    free = [
        part
        for part in task.parts
        if isinstance(part.problem, RiskProblem) and not part.problem.is_constrained
        if part.guarantee is Guarantee.EXACT
    ]
    if not free:
        return None
    deadline = context.settings.deadline
    found = run(Task(task.program.without_objective(), task.replacing(free, ()).parts), context.inner())
    if (lifted := in_time(deadline, task.with_true_risks, found, free)) is None:
        return None
    message = "The method found no solution, though there is one. Try another method."
    point = Solution(Status.FAILED, lifted.x, lifted.objective, message=message, engine=found.engine)
    witness = check.evaluated(task, point, deadline)
    return witness if witness.evaluations and check.infeasibility(witness, FIRST_SLACK) is None else None


def _attempt(task: Task, context: Context) -> Outcome:
    deadline = context.settings.deadline
    with deadline.reserving(bool(task.parts)):
        found = run(task, context)
        found = to_local_optimum(task, found, context) if deadline.went_local else found
    return check.evaluated(task, found, deadline)


def _judged(outcome: Outcome, slack: float, context: Context) -> Outcome:
    """The outcome with only what holds of it: a feasible point, a bound that it does not beat, and a true status."""
    solution, deadline = outcome.solution, context.settings.deadline
    if solution.x is None:
        return outcome
    failed = solution.status if solution.status.stopped else Status.FAILED
    if (flaw := check.infeasibility(outcome, slack)) is not None:
        lifted = check.with_true_risks(outcome)
        if lifted is None or check.infeasibility(lifted, slack) is not None:
            message = f"The solver's answer was rejected: {flaw}. Try rescaling, or another method or seed."
            return Outcome(
                outcome.task, Solution(failed, bound=solution.bound, message=message, engine=solution.engine)
            )
        outcome, solution = lifted, lifted.solution
    if not deadline.went_local and (flaw := check.refuted_bound(outcome, slack)) is not None:
        solution = replace(solution, status=failed, bound=-math.inf, message=f"It is not proven optimal: {flaw}.")
    elif (flaw := check.open_gap(outcome, context)) is None:
        closed = solution.status is Status.FAILED and not deadline.went_local  # what the method doubted is proven
        solution = replace(solution, status=Status.OPTIMAL, message="") if closed else solution
    elif deadline.stopped_short and solution.status is Status.OPTIMAL:
        solution = replace(solution, status=Status.LOCALLY_OPTIMAL)
    else:
        solution = _noting(replace(solution, status=Status.FAILED), flaw)
    return replace(outcome, solution=solution)
