"""How the variables with policy="full" are solved: as an extensive form, or by a decomposition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.algorithms import Part
from pyomo_dro.algorithms.recourse import Benders, Decomposition, Generation, StagePart
from pyomo_dro.algorithms.recourse.benders import SampledBenders
from pyomo_dro.algorithms.recourse.parts import TabulatedPart
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.sampling import can_sample
from pyomo_dro.ambiguity.tree import is_finite, tree_of
from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import SizeLimitError, UnsupportedError, naming
from pyomo_dro.measures import RDU, WorstCase, distortions, utilities
from pyomo_dro.planning.methods import Choice, choose
from pyomo_dro.problems import Problem, RiskProblem, RobustProblem
from pyomo_dro.problems.recourse import AUTOMATIC, Observation, Placed, Recourse, recourse_of, sharing
from pyomo_dro.reductions.extensive import ExtensiveRows, SampledRows, expansion, node_count, size_obstacle
from pyomo_dro.worst_case.recourse.measures import jumps
from pyomo_dro.worst_case.recourse.spaces import rule_instead

DECOMPOSITIONS = "auto", "extensive", "benders", "ccg"
BENDERS, GENERATION, _ROWS = Benders(), Generation(), ExtensiveRows()
_SAMPLED_BENDERS, _SAMPLED_ROWS = SampledBenders(), SampledRows()
_LARGE = 15_000  # rows and columns of an extensive form, from which Benders is faster
_TINY = 50  # rows and columns of a scenario, where a solve is all overhead. Without shared bases, Benders pays later.
_SCENARIOS_PER_DECISION = 0.25  # with fewer, the cuts take more rounds than they save
_NO_RULE = "state the outcomes as dro.Scenarios, since a decision rule has the same need"


class Later(NamedTuple):
    """The `observations` by column, the `decomposition` that is asked for, and whether there are workers."""

    observations: Mapping[int, Observation]
    decomposition: str = "auto"
    has_workers: bool = False

    def as_extensive(self) -> "Later":
        return self._replace(decomposition="extensive")


class Group(NamedTuple):
    """The problems in these `places` share later variables. Without a `rule` they are an extensive form."""

    places: list[int]
    stage: Recourse
    rule: Decomposition | None
    reason: str

    @property
    def method(self) -> str:
        return "extensive" if self.rule is None else self.rule.method

    def choice(self, problem: Problem, iterative: bool) -> Choice:
        if self.rule is None:
            return extensive_choice(problem, self.stage, iterative, self.reason)
        return Choice(problem, self.rule, self.reason, is_only=True)


@dataclass(frozen=True, eq=False)
class Staging:
    """`nodes` has the columns of each variable's nodes, where those are all that says what it decides.

    `costs` has those of the scenarios, for the risks of an extensive form, by place.
    """

    groups: tuple[Group, ...] = ()
    nodes: dict[int, np.ndarray] = field(default_factory=dict)
    costs: dict[int, Affine] = field(default_factory=dict)

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(group.method for group in self.groups))

    @cached_property
    def group_of(self) -> dict[int, Group]:
        """By the place of a problem."""
        return {place: group for group in self.groups for place in group.places}

    def with_stages(self, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        """The parts of each decomposition get their common second stage, and those of an extensive form their costs."""
        found = list(parts)
        for k, costs in self.costs.items():
            found[k] = TabulatedPart(parts[k].problem, parts[k].rule, parts[k].columns, costs=costs)
        for places, recourse, rule, _ in self.groups:
            if rule is None:
                continue
            own = [parts[k] for k in places]
            if any(part.problem.decisions.shifts for part in own):
                observations = dict(zip(recourse.later.tolist(), recourse.observations, strict=True))
                recourse = recourse_of([(part.problem, part.columns) for part in own], observations)
            stage = rule.second_stage(recourse)
            for place, (k, part) in enumerate(zip(places, own, strict=True)):
                found[k] = StagePart(part.problem, rule, part.columns, stage=stage, place=place)
        return tuple(found)


def extensive_choice(problem: Problem, stage: Recourse, iterative: bool, reason: str) -> Choice:
    """For what has taken the place of a problem in an extensive form."""
    if isinstance(problem, RobustProblem):
        return Choice(problem, _ROWS if stage.sampling is None else _SAMPLED_ROWS, reason, iterative=iterative)
    choice = choose(problem, iterative)
    return replace(choice, reason=f"{choice.reason}; it takes the cost or row of each scenario of the extensive form")


def require_extensive(observations: Sequence[Observation]) -> None:
    """Refuse variables that cannot be written down node by node."""
    for own in {id(own.ambiguity): own for own in observations}.values():
        if not is_finite(own.ambiguity):
            raise UnsupportedError(
                f"'{own.name}' has policy='full' on the set {type(own.ambiguity).__name__}, but an extensive form "
                f"needs scenarios. Leave the method to SolverFactory('dro'), or {rule_instead(own.ambiguity)}."
            )
    if (obstacle := size_obstacle(observations)) is not None:
        raise SizeLimitError(
            f"The extensive form of '{observations[0].name}' and the variables beside it {obstacle}, on the "
            "AdaptiveVar. Or take fewer scenarios, or policy='affine'."
        )


def staged(
    program: Program, problems: Sequence[Placed], later: Later, deadline: Deadline | None
) -> tuple[Program, list[Placed], Staging]:
    """The program and the problems, in their old places, with each extensive form written out."""
    observations, groups, problems = later.observations, [], list(problems)
    for places in sharing(problems, observations):
        stage = recourse_of([problems[k] for k in places], observations)
        rule, reason = _method(stage, later)
        is_sampled = rule is BENDERS and stage.sampling is not None
        groups.append(Group(places, stage, _SAMPLED_BENDERS if is_sampled else rule, reason))
    lower, upper, integer = program.lower, program.upper, program.integer
    box, held = np.array([lower, upper, integer]), [j for j in observations if lower[j] <= upper[j]]
    # What stood for a variable in the rows is in none now. It only shows that the variable has been solved for.
    lower[held] = upper[held] = np.clip(0, lower[held], upper[held])
    integer[held] = False
    program, kept = program.with_bounds(lower, upper, integer), dict[int, np.ndarray]()
    costs: dict[int, Affine] = {}
    for group in (own for own in groups if own.rule is None):
        require_extensive(group.stage.observations)
        program.has_scenarios = True
        counts = [node_count(own) for own in group.stage.observations]
        columns = program.variables(sum(counts), "nodes", *box[:, group.stage.later].repeat(counts, axis=1)).columns
        nodes = dict(zip(group.stage.later.tolist(), np.split(columns, np.cumsum(counts)[:-1]), strict=True))
        kept |= {} if group.stage.is_separable else nodes
        for k in group.places:
            if deadline is not None and deadline.exhausted:
                raise OutOfTime
            problems[k], outcomes = _expanded(program, *problems[k], observations, nodes)
            if outcomes is not None and isinstance(risk := problems[k][0], RiskProblem) and not jumps(risk):
                costs[k] = outcomes
    return program, problems, Staging(tuple(groups), kept, costs)


def _expanded(
    program: Program,
    problem: Problem,
    columns: np.ndarray,
    observations: Mapping[int, Observation],
    nodes: Mapping[int, np.ndarray],
) -> tuple[Placed, Affine | None]:
    with naming(problem.name):
        found = expansion(problem, {k: observations[j] for k, j in enumerate(columns.tolist()) if j in nodes})
    shared = np.concatenate([columns[found.stage.columns], *(nodes[j] for j in columns[found.stage.later].tolist())])
    places = program.embed(found.program, shared)
    return (found.problem, places[found.columns]), None if found.outcomes is None else found.outcomes.renumbered(places)


def _method(stage: Recourse, later: Later) -> tuple[Decomposition | None, str]:
    asked, known = later.decomposition, stage.ambiguity
    if can_sample(known):  # a member that is planned by itself
        raise UnsupportedError(
            f"'{stage.name}' has policy='full', and gets its draws only in a model that can be solved."
        )
    if asked == "extensive":
        return None, "you asked for it"
    rule = BENDERS if asked == "benders" or (asked == "auto" and is_finite(known)) else GENERATION
    obstacle = rule.refusal(stage)
    if asked == "auto" and rule is BENDERS:
        return (None, f"'benders' {obstacle}") if obstacle else _on_scenarios(stage, later)
    if obstacle is None:
        return rule, "it is the exact method for such a set" if asked == "auto" else "you asked for it"
    if asked == "auto" or (rule is GENERATION and not is_finite(known)):
        takes_rules = stage.is_continuous and stage.is_fixed
        raise UnsupportedError(
            f"'{stage.name}' has policy='full' on the set {type(known).__name__}. The exact method off scenarios, "
            f"'ccg', {obstacle}. Instead, {rule_instead(known) if takes_rules else _NO_RULE}."
        )
    raise UnsupportedError(f"For '{stage.name}', decomposition={asked!r} {obstacle}. Leave decomposition out.")


def _on_scenarios(stage: Recourse, later: Later) -> tuple[Decomposition | None, str]:
    if named := next((own for own in stage.risks.values() if own.method not in (*AUTOMATIC, "cutting_plane")), None):
        return None, f"'{named.name}' has method={named.method!r}"
    if later.has_workers:
        return BENDERS, "you gave an executor"
    count = len(tree_of(stage.ambiguity))
    size = len(stage.rows) + len(stage.later)
    least = _LARGE if stage.is_fixed or size > _TINY else 20 * _LARGE
    is_linear = all(_is_linear(own.measure, stage.ambiguity) for own in stage.risks.values())
    is_large = count * size > (least if is_linear else _LARGE // 5)
    fits = size_obstacle(stage.observations) is None
    has_envelope = any(getattr(own.measure, "envelope", None) for own in stage.risks.values())
    if fits and has_envelope and not is_known(stage.ambiguity):
        return None, "on a ball, each cut for an envelope would take a search of its own"
    if (is_large and count >= _SCENARIOS_PER_DECISION * stage.first) or not fits:
        return BENDERS, "with this many scenarios, cuts beat the extensive form"
    return None, "with this few scenarios, one program beats a decomposition"


def _is_linear(measure: Any, known: Any) -> bool:
    """Whether the risk is that of a small linear program. Cones or cuts in every scenario's cost take far longer."""
    if isinstance(measure, WorstCase):
        return True
    is_plain = isinstance(measure, RDU) and isinstance(measure.distortion, distortions.PiecewiseLinear)
    return is_plain and isinstance(measure.utility, utilities.PiecewiseLinear) and is_known(known)
