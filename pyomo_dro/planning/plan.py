"""The plan for a model. Solving, reformulating, explaining and comparing all take theirs from `make_plan`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dro.algorithms import Part, Task
from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.counterparts import Guarantee, Rule
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.planning.methods import Choice, choose
from pyomo_dro.problems import ChanceBatch, Problem, RiskProblem

_CUTS = "cutting_plane"
_MOST_CONES = 50  # beside discrete choices, a search with more cones than this is slower than one with cuts


@dataclass(frozen=True, eq=False)
class Plan:
    """The ordinary `program`, and the choice for each problem, whose decisions are the program's `columns`."""

    program: Program
    choices: tuple[Choice, ...]
    columns: tuple[np.ndarray, ...]

    @cached_property
    def task(self) -> Task:
        pairs = zip(self.choices, self.columns, strict=True)
        return Task(self.program, tuple(Part(choice.problem, choice.rule, columns) for choice, columns in pairs))

    def fallback(self) -> "Plan | None":
        """After a failure: each automatic choice replaced by the next one that is as good, and new draws."""
        pairs = [pair for own in zip(self.choices, self.columns, strict=True) for pair in _one_by_one(*own)]
        choices = tuple(_next_best(choice) for choice, _ in pairs)
        if choices == tuple(choice for choice, _ in pairs):
            return None
        return replace(self, choices=choices, columns=tuple(columns for _, columns in pairs))


def make_plan(
    program: Program,
    problems: Sequence[tuple[Problem, np.ndarray]],
    iterative: bool = True,
    deadline: Deadline | None = None,
) -> Plan:
    """Choose a rule for each problem, knowing how the program uses it."""
    choices = []
    for problem, columns in problems:
        if deadline is not None and deadline.exhausted:
            raise OutOfTime
        choices.append(choose(_as_used(problem, columns, program), iterative))
    if any(choice.rule.method == _CUTS for choice in choices):
        # A master that is solved again and again should stay linear: the simplex method restarts, and never stalls.
        choices = [_by_cuts(own, 0, "another risk needs cutting planes, and this one joins them") for own in choices]
    elif program.integer.any() or program.sos_constraints:
        choices = [_by_cuts(own, _MOST_CONES, "beside discrete choices, cuts beat many small cones") for own in choices]
    return Plan(program, tuple(choices), tuple(columns for _, columns in problems))


def _one_by_one(choice: Choice, columns: np.ndarray) -> list[tuple[Choice, np.ndarray]]:
    if not isinstance(batch := choice.problem, ChanceBatch):
        return [(choice, columns)]
    return [(replace(choice, problem=own), columns[used]) for own, used in map(batch.member, range(len(batch)))]


def _as_used(problem: Problem, columns: np.ndarray, program: Program) -> Problem:
    if not isinstance(problem, RiskProblem):
        return problem
    column, costs = columns[problem.value_column], program.objective.gradient(np.ones(1), program.width)
    held = any((block.rows.columns == column).any() for block in program.constraints)
    held = held or any(column in row.formula.symbols() for row in program.nonlinear)
    alone = program.quadratic is None and np.flatnonzero(costs).tolist() == [column]
    free = bool(costs[column] > 0) and not held
    return replace(problem, is_constrained=not free, is_objective=alone and free)


def _equal_alternative(choice: Choice, method: str | None = None) -> Rule | None:
    problem = choice.problem
    guarantee = choice.rule.guarantee_for(problem)
    others = choice.alternatives(method) if problem.method == "auto" else ()
    return next((rule for rule in others if rule.guarantee_for(problem) is guarantee), None)


def _by_cuts(choice: Choice, most_cones: int, reason: str) -> Choice:
    """Cutting planes in place of an automatic choice that has more nonlinear cones than this."""
    if not isinstance(choice.problem, RiskProblem) or choice.rule.iterative:
        return choice
    if (cuts := _equal_alternative(choice, _CUTS)) is None:
        return choice
    blocks = choice.rule.counterpart(choice.problem).constraints
    if sum(block.count for block in blocks if block.cone not in LINEAR_CONES) <= most_cones:
        return choice
    return replace(choice, rule=cuts, reason=reason)


def _next_best(choice: Choice) -> Choice:
    problem = choice.problem
    if choice.rule.guarantee_for(problem) is Guarantee.CONFIDENT and "seed" not in problem.options:
        reseeded = replace(problem, options={**problem.options, "seed": 1})
        return replace(choice, problem=reseeded, reason="the first draws were unlucky")
    if (rule := _equal_alternative(choice)) is None:
        return choice
    return replace(choice, rule=rule, reason=f"method {choice.rule.method!r} failed numerically")
