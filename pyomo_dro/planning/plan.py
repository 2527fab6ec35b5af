"""The plan for a model. Solving, reformulating, explaining and comparing all take theirs from `make_plan`."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_dro import tolerances
from pyomo_dro.algorithms import Part, Task
from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.counterparts import Guarantee, Rule, rules
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import DROError
from pyomo_dro.planning.memo import Memo
from pyomo_dro.planning.methods import Choice, choose
from pyomo_dro.planning.stages import Group, Later, Staging, staged
from pyomo_dro.problems import ChanceBatch, Problem, RiskProblem
from pyomo_dro.reductions.shifts import shifted, with_shifts

_CUTS = "cutting_plane"
_MOST_CONES = 50  # beside discrete choices, a search with more cones than this is slower than one with cuts


@dataclass(frozen=True, eq=False)
class Plan:
    """The `task` to solve, and for each of its parts the choice behind it.

    The prices of the problems in the places `priced` are the duals of the run `price_key`, member by member.
    `staging` says how the variables with policy="full" are solved, and `undecomposed` plans them as an extensive form.
    """

    task: Task
    choices: tuple[Choice, ...]
    price_key: int | None = None
    priced: tuple[int, ...] = ()
    staging: Staging = field(default_factory=Staging)
    undecomposed: "Callable[[], Plan] | None" = None

    @property
    def default_gap(self) -> float:
        convex = all(getattr(choice.problem.measure, "is_convex", True) for choice in self.choices)
        own = (choice.rule.default_gap for choice in self.choices if isinstance(choice.rule, Algorithm))
        is_sampled = any(choice.stated for choice in self.choices)  # a sample's own error is larger still
        return max(own, default=tolerances.GAP) if convex and not is_sampled else tolerances.NONCONVEX_GAP

    def fallback(self) -> "Plan | None":
        """After a failure: each automatic choice replaced by the next one that is as good, and new draws."""
        if self.undecomposed is not None:
            with suppress(DROError, OutOfTime):  # it may be too large
                return self.undecomposed()
        pairs = [pair for own in zip(self.choices, self.task.parts, strict=True) for pair in _one_by_one(*own)]
        choices = tuple(next_best(choice) for choice, _ in pairs)
        if choices == tuple(choice for choice, _ in pairs):
            return None
        parts = tuple(
            replace(part, problem=new.problem, rule=new.rule) for new, (_, part) in zip(choices, pairs, strict=True)
        )
        return replace(self, task=Task(self.task.program, parts), choices=choices)


def make_plan(
    program: Program,
    problems: Sequence[tuple[Problem, np.ndarray]],
    iterative: bool = True,
    deadline: Deadline | None = None,
    priced: Collection[int] = (),
    memo: Memo | None = None,
    later: Later | None = None,
) -> Plan:
    """Choose a rule for each problem, whose decisions are these columns of the program.

    `iterative` allows rules that only the `dro` solver can run. `priced` holds the places of the chance constraints
    whose prices are wanted. With the `memo` of the last plan, an unchanged problem keeps its choice and its part.
    `later` describes the columns that stand for variables with policy="full".
    """
    memo, registered, usage = memo or Memo(), (iterative, hash(rules())), _Usage(program)
    memo.next_round()
    undecomposed, first_key, staging = None, len(program.constraints), Staging()
    if later is not None:
        again = partial(make_plan, program, problems, iterative, None, priced, later=later.as_extensive())
        program, problems, staging = staged(program, problems, later, deadline)
        undecomposed = again if later.decomposition == "auto" and "benders" in staging.methods else None
    choices, columns = [], [own for _, own in problems]
    for k, (problem, own) in enumerate(problems):
        if deadline is not None and deadline.exhausted:
            raise OutOfTime
        role = usage.of(own[problem.value_column]) if isinstance(problem, RiskProblem) and program.width else None
        group = staging.group_of.get(k)
        conditions = role, registered, group and (group.method, group.reason)
        choices.append(memo.get(problem, conditions, partial(_choose, problem, role, iterative, group)))
    if iterative and (switch := _reason_for_cuts(program, choices)) is not None:
        choices = [memo.get(choice, switch, partial(_by_cuts, choice, *switch)) for choice in choices]
    for k in priced:
        choices[k] = memo.get(choices[k], "priced", partial(_priced, choices[k]))
    price_key, places = None, tuple(k for k in sorted(priced) if choices[k].problem.decisions.shifts)
    if places:
        program, shifts, price_key = with_shifts(program, [choices[k].problem.decisions.shifts for k in places])
        program.constraints.insert(first_key, program.constraints.pop(price_key))  # the same key in any staging
        price_key = first_key
        for k, own in zip(places, shifts, strict=True):
            columns[k] = np.append(columns[k], own)
    pairs = zip(choices, columns, strict=True)
    parts = tuple(memo.get(choice, own.tobytes(), partial(_part, choice, own)) for choice, own in pairs)
    return Plan(Task(program, staging.with_stages(parts)), tuple(choices), price_key, places, staging, undecomposed)


class _Usage:
    """How a program uses the column of a risk."""

    def __init__(self, program: Program) -> None:
        self._costs = program.objective.gradient(np.ones(1), program.width)
        self._has_one_term = program.quadratic is None and np.count_nonzero(self._costs) == 1
        self._held = np.zeros(program.width, dtype=bool)
        for block in program.constraints:
            self._held[block.rows.columns] = True
        for row in program.nonlinear:
            self._held[list(row.formula.symbols())] = True

    def of(self, column: int) -> tuple[bool, bool]:
        """Whether it does more than add the risk to its objective, and whether the risk is the whole objective."""
        free = bool(self._costs[column] > 0 and not self._held[column])
        return not free, bool(free and self._has_one_term)


def _choose(problem: Problem, role: tuple[bool, bool] | None, iterative: bool, group: Group | None) -> Choice:
    if role is not None and isinstance(problem, RiskProblem):
        problem = replace(problem, is_constrained=role[0], is_objective=role[1])
    return choose(problem, iterative) if group is None else group.choice(problem, iterative)


def _priced(choice: Choice) -> Choice:
    """A rule may take only a constant where the shift would stand. Then the constraint goes without a price."""
    problem = shifted(choice.problem)
    refused = not isinstance(problem, ChanceBatch) and problem.is_random and choice.rule.obstacle(problem) is not None
    return choice if refused else replace(choice, problem=problem)


def _part(choice: Choice, columns: np.ndarray) -> Part:
    return Part(choice.problem, choice.rule, columns)


def _one_by_one(choice: Choice, part: Part) -> list[tuple[Choice, Part]]:
    if not isinstance(batch := choice.problem, ChanceBatch):
        return [(choice, part)]
    members = map(batch.member, range(len(batch)))
    return [(replace(choice, problem=own), Part(own, choice.rule, part.columns[used])) for own, used in members]


def _reason_for_cuts(program: Program, choices: list[Choice]) -> tuple[int, str] | None:
    """The number of cones beyond which a risk goes to cutting planes in this model, and why."""
    if any(choice.rule.method == _CUTS for choice in choices):
        # A master that is solved again and again should stay linear: the simplex method restarts, and never stalls.
        return 0, "another risk needs cutting planes, and this one joins them"
    if program.integer.any() or program.sos_constraints:
        return _MOST_CONES, "beside discrete choices, cuts beat many small cones"
    return None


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


def _equal_alternative(choice: Choice, method: str | None = None) -> Rule | None:
    problem = choice.problem
    guarantee = choice.rule.guarantee_for(problem)
    others = choice.alternatives(method) if problem.method == "auto" else ()
    return next((rule for rule in others if rule.guarantee_for(problem) is guarantee), None)


def next_best(choice: Choice) -> Choice:
    """What takes the place of a choice that has failed, or else the choice itself."""
    problem = choice.problem
    if choice.rule.guarantee_for(problem) is Guarantee.CONFIDENT and "seed" not in problem.options:
        reseeded = replace(problem, options={**problem.options, "seed": 1})
        return replace(choice, problem=reseeded, reason="the first draws were unlucky")
    if (rule := _equal_alternative(choice)) is None:
        return choice
    return replace(choice, rule=rule, reason=f"method {choice.rule.method!r} failed numerically")
