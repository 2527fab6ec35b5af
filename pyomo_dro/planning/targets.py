"""Telling a target that is out of reach from a model that is infeasible anyway."""

from dataclasses import replace

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.recourse import StagePart
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.engines import Solution, Status
from pyomo_dro.errors import DROError
from pyomo_dro.measures import PEM, Expectation
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.planning.methods import choose
from pyomo_dro.worst_case.deadline import in_time

_NO_MARGIN = 1e-7  # a mean payoff below this share of its spread is 0 to a solver


def _has_heavy_tails(part: Part) -> bool:
    return part.problem.measure.envelope is not None and isinstance(part.problem.ambiguity, MOMENT_SETS)


def diagnosed(task: Task, solution: Solution, context: Context) -> Solution:
    """Find the best worst-case mean payoff. At 0 exactly, a solver stalls where it should prove infeasibility."""
    parts = [part for part in task.parts if isinstance(part.problem.measure, EnvelopingMeasure)]
    if not parts or solution.status not in (Status.INFEASIBLE, Status.FAILED) or solution.x is not None:
        return solution
    names = " and ".join(f"'{part.problem.name}'" for part in parts)
    if any(isinstance(part, StagePart) for part in parts):
        hint = f"The target of {names} may be out of reach: with dro.Expectation() in its place, you see how far."
        return replace(solution, message=hint) if solution.status is Status.INFEASIBLE else solution
    program, means = task.program.without_objective(), []
    program.objective = shortfall = program.variables(1, lower=-max(task.typical_spread(part) for part in parts))
    try:
        for part in parts:
            problem = replace(part.problem, measure=Expectation(), method="auto", options={})
            means.append(Part(problem, choose(problem).rule, part.columns).with_risk_in(shortfall.columns[0]))
        found = run(Task(program, task.replacing(parts, means).parts), context.inner())
    except DROError:
        return solution
    if found.x is None or found.status is not Status.OPTIMAL:
        return solution
    reachable = found.bound < -_NO_MARGIN * max(part.problem.spread(found.x[part.columns]) for part in parts)
    if (witness := in_time(context.settings.deadline, task.with_true_risks, found, parts)) is not None:
        message = "The method found no solution, though there is one. Try another method."
        return Solution(Status.FAILED, witness.x, witness.objective, message=message, engine=solution.engine)
    # A PEM asks nothing of the mean, so there a failure stays one.
    if solution.status is Status.FAILED and (reachable or any(isinstance(p.problem.measure, PEM) for p in parts)):
        return solution
    why = "within its limit" if reachable else f"at all: the best worst-case mean payoff is {0 - found.objective:.4g}"
    way_out = "Lower the target."
    if reachable and any(map(_has_heavy_tails, parts)):
        way_out = "On a moment set, an envelope that falls faster than 1 / theta^2 allows no randomness at all."
        way_out += " Take a slower one, or a bounded set, or else lower the target."
    message = f"The target of {names} is out of reach. No decision has a finite risk {why}. {way_out}"
    return Solution(Status.INFEASIBLE, message=message, engine=solution.engine)
