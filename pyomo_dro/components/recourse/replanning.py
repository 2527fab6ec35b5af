"""The best decisions on a scenario tree for a given first stage, where the outcomes cannot be solved one by one."""

from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.components.recourse.goals import Goals
from pyomo_dro.components.recourse.reading import StageReading
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.recognition import add_constraint
from pyomo_dro.engines import Deadline, Settings, Solution, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.planning.execution import execute
from pyomo_dro.planning.plan import Plan, make_plan
from pyomo_dro.planning.stages import Later
from pyomo_dro.problems import Problem
from pyomo_dro.problems.region import Region
from pyomo_dro.tolerances import SEARCH_SECONDS
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.walker import Walker
from pyomo_dro.worst_case.recourse.linear import UnboundedRecourse

Tables = list[np.ndarray]
"""For each adaptive variable, its value at each of its nodes."""


def best_tables(
    stage: StageReading, x: np.ndarray, goals: Goals, given: Tables | None, held: Tables | None = None
) -> Tables | None:
    """None if no decisions meet all that is asked. The `given` ones stay unless others are better.

    Those `held` stay in any case, where they are not NaN.
    """
    plan, recourse = _plan(stage, x, goals), stage.recourse
    nodes = [plan.staging.nodes[len(x) + k] for k in range(len(stage.uses))]
    if held is not None:
        plan = _holding(plan, np.concatenate(nodes), np.concatenate(held))
    old = None if given is None else _solved(_holding(plan, np.concatenate(nodes), np.concatenate(given)))
    is_feasible = old is not None and old.x is not None and old.status.solved
    # A search that the user's own solve may have cut short gets only a moment to do better.
    new = _solved(plan, SEARCH_SECONDS if is_feasible and not recourse.is_convex else None)
    if new.status is Status.UNBOUNDED:
        raise UnboundedRecourse.of(recourse.name)
    if old is not None and is_feasible and not new.objective < old.objective - plan.default_gap * abs(old.objective):
        return given
    if new.x is not None:
        integer = plan.task.program.integer
        return [np.where(integer[own], np.round(new.x[own]), new.x[own]) + 0.0 for own in nodes]
    if given is None and new.status not in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
        raise SolverError(f"The later stages of '{recourse.name}' ended as '{new.status.value}'. {new.remark}")
    return None


def _plan(stage: StageReading, x: np.ndarray, goals: Goals) -> Plan:
    """Its first columns are the variables of the first stage, and then those that stand for the adaptive ones."""
    walker, program = Walker(), Program()
    walker.columns_of([*stage.variables, *(rule.variables[0] for _, rule in stage.uses)])
    is_held = np.array([not isinstance(own, RiskTerm) for own in stage.variables] + [False] * len(stage.uses))
    held, (lower, upper, integer) = np.where(is_held, np.pad(x, (0, len(stage.uses))), np.nan), walker.box()
    program.variables(len(held), "model", *_at(held, lower, upper), integer & ~is_held)
    epigraphs, name, limits = Epigraphs(program, program.lower, program.upper), stage.recourse.name, list(goals.limits)
    if goals.objective.is_affine:
        program.objective = goals.objective.affine()
    else:
        limits.append((Formula(0.0, {program.width: -1.0}).add(goals.objective), -np.inf, 0.0))
        program.objective = Affine.variables(program.variables(1, "objective").columns)
    for limit in limits:
        add_constraint(epigraphs, *limit, name)
    columns = [np.array(walker.columns_of(own.variables), dtype=int) for own in stage.readings]
    problems = [(_with_held(read.problem, held[own]), own) for read, own in zip(stage.readings, columns, strict=True)]
    return make_plan(program, problems, later=Later(dict(enumerate(stage.recourse.observations, len(x))), "extensive"))


def _at(held: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, closed on the values in `held` that are not NaN."""
    return np.where(np.isnan(held), lower, held), np.where(np.isnan(held), upper, held)


def _with_held(problem: Problem, held: np.ndarray) -> Problem:
    """A value that was set by hand may lie outside the bounds from which a big-M would be made."""
    old = problem.decisions
    lower, upper = _at(held, old.lower, old.upper)

    def region() -> Region:
        return Region(*_at(held, old.region().lower, old.region().upper))

    new = replace(old, lower=lower, upper=upper, integer=old.integer & np.isnan(held), find_region=region)
    return replace(problem, decisions=new)


def _holding(plan: Plan, columns: np.ndarray, values: np.ndarray) -> Plan:
    """Rows hold them, so that their bounds and domains still count."""
    program, kept = plan.task.program.copy(), ~np.isnan(values)
    program.zero(Affine.variables(columns[kept]) - values[kept], "given")
    return replace(plan, task=replace(plan.task, program=program))


def _solved(plan: Plan, seconds: float | None = None) -> Solution:
    deadline = Deadline(seconds)
    return execute(plan, Context(None, Settings(plan.default_gap, deadline), Progress(deadline))).solution
