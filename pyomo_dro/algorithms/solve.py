"""Solving a task, and checking the answer against the definitions before it is called optimal."""

from dataclasses import dataclass, replace

from pyomo_dro.algorithms.progress import Progress
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.counterparts import Choice, Guarantee
from pyomo_dro.engines import ENGINES, Engine, Settings, Solution, Status, choose_engine
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case import Evaluation, evaluate

# By how much, relative to alpha, a violation probability may exceed it: at first, and after a more precise solve.
_FIRST_SLACK, _LAST_SLACK = 1e-4, 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`evaluations` has one entry for each part of the task, where there is a solution."""

    task: Task
    solution: Solution
    engine: str
    evaluations: tuple[Evaluation, ...] = ()


def solve(task: Task, engine: Engine | None, settings: Settings, progress: Progress) -> Outcome:
    outcome = _checked(task, engine, settings)
    if outcome.solution.status is Status.FAILED and (other := _with_other_methods(task, engine)) is not None:
        second = _checked(other, engine, settings)
        outcome = outcome if second.solution.status is Status.FAILED else second
    solution = outcome.solution
    progress.report(solution.bound, solution.objective, solution.status.value)
    return outcome


def _checked(task: Task, engine: Engine | None, settings: Settings) -> Outcome:
    program = task.assembled()
    engine = engine or choose_engine(program)
    first = _evaluated(task, engine.solve(program, settings), engine.name)
    if _complaint(first, _FIRST_SLACK) is None:
        return first
    second = _evaluated(task, engine.solve(program, replace(settings, precise=True)), engine.name)
    for outcome in (second, first):
        if outcome.solution.x is not None and _complaint(outcome, _LAST_SLACK) is None:
            return outcome
    status = Status.FAILED if first.solution.status.solved else first.solution.status
    message = f"The solver's answer was rejected: {_complaint(first, _LAST_SLACK)}. Try rescaling the model."
    return Outcome(task, Solution(status, bound=first.solution.bound, message=message), engine.name)


def _evaluated(task: Task, solution: Solution, engine: str) -> Outcome:
    x = solution.x
    evaluations = () if x is None else tuple(evaluate(part.problem, x[part.columns]) for part in task.parts)
    return Outcome(task, solution, engine, evaluations)


def _complaint(outcome: Outcome, slack: float) -> str | None:
    for part, evaluation in zip(outcome.task.parts, outcome.evaluations, strict=False):
        problem = part.problem
        if part.guarantee is Guarantee.RELAXATION:
            continue
        if isinstance(problem, ChanceProblem) and not evaluation.value <= problem.alpha * (1 + slack):
            return f"'{problem.name}' is violated with probability {evaluation.value:.6g}, above {problem.alpha:g}"
    return None


def _with_other_methods(task: Task, engine: Engine | None) -> Task | None:
    """The task with each automatic choice replaced by the next one that is as good, if the model then has an engine."""

    def next_best(part: Part) -> Part:
        for rule in part.choice.alternatives if part.problem.method == "auto" else ():
            if rule.guarantee_for(part.problem) is part.guarantee:
                return replace(part, choice=Choice(rule, f"method {part.rule.method!r} failed numerically"))
        return part

    other = replace(task, parts=tuple(map(next_best, task.parts)))
    if all(new is old for new, old in zip(other.parts, task.parts, strict=True)):
        return None
    program = other.assembled()
    return other if any(e.obstacle(program) is None for e in ([engine] if engine else ENGINES.values())) else None
