"""The extensive form: an adaptive variable becomes one variable for each node of the scenario tree."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import Draws
from pyomo_dro.ambiguity.tree import Indicators, around, indicators, tree_of
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.conic.scaling import cost_unit
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.counterparts.expectation.primitive import unless_within
from pyomo_dro.counterparts.robust.rules import CertainRobust
from pyomo_dro.measures import PEM
from pyomo_dro.problems import (
    Decisions,
    Problem,
    RandomCost,
    RandomRows,
    RiskProblem,
    RobustProblem,
)
from pyomo_dro.problems.problem import chance_problem
from pyomo_dro.problems.recourse import AUTOMATIC, ON_DRAWS, SAMPLING_OPTIONS, Observation, Recourse, recourse_of
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.problems.region import Region
from pyomo_dro.problems.robust import RobustBatch
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.worst_case.recourse.measures import as_rank_dependent

BIRGE_LOUVEAUX = "Birge and Louveaux, Introduction to Stochastic Programming"


class ExtensiveRows(CertainRobust):
    """A robust constraint on scenarios, with variables for each node of their tree."""

    method = "extensive"
    result = (
        "f(x, y_i, z_i) <= 0 for every scenario, where scenarios that agree in what a decision sees share its variable."
    )
    latex = r"f(x, y_i, z_i) \le 0 \quad i = 1, \dots, N"
    symbols = {"y_i": "the adaptive variables in that scenario"}
    source = BIRGE_LOUVEAUX


class SampledRows(ExtensiveRows):
    """The same on draws of a known distribution."""

    guarantee = Guarantee.ESTIMATE

    def remark(self, problem: Problem) -> str:
        return ON_DRAWS


class _DrawnIndicators(Draws, Indicators):
    """Whatever is solved on them is an estimate, as on the draws themselves."""


_DrawnIndicators.__name__ = Indicators.__name__


@dataclass(frozen=True, eq=False)
class Expansion:
    """What takes the place of one problem: a `program`, and a `problem` whose decisions are its `columns`.

    The program's first group holds the old decisions of the first stage, and then each adaptive variable's nodes.
    The first of the `columns` are defined as the `outcomes`.
    """

    program: Program
    problem: Problem
    columns: np.ndarray
    stage: Recourse
    outcomes: Affine | None = None


def expansion(problem: Problem, observations: Mapping[int, Observation]) -> Expansion:
    """`observations` is by the place among the problem's decisions, which the result's `stage` counts too."""
    problem = replace(problem, options={k: own for k, own in problem.options.items() if k not in SAMPLING_OPTIONS})
    if problem.method in AUTOMATIC and any(own.sampling for own in observations.values()):
        problem = replace(problem, method="auto")
    stage = recourse_of([(problem, np.arange(len(problem.decisions)))], observations)
    copies = Copies(stage, tree_of(stage.ambiguity))
    return _robust(problem, copies) if isinstance(problem, RobustProblem) else _tabulated(problem, copies)


def node_count(observation: Observation) -> int:
    return len(tree_of(observation.ambiguity).nodes(observation.seen).firsts)


def size_obstacle(observations: Collection[Observation]) -> str | None:
    """Why the nodes of these variables are too many. The largest limit that any of them has is the one that counts."""
    size, options = sum(map(node_count, observations)), {id(own.options): own.options for own in observations}
    obstacles = [unless_within(size, "variables", own, "max_variables") for own in options.values()]
    return None if None in obstacles else obstacles[0]


def _robust(problem: RobustProblem, copies: Copies) -> Expansion:
    stage, program = copies.stage, copies.program
    own = np.flatnonzero(stage.owners == 0)
    values, sources = copies.distinct(own)
    used, places = np.unique(values.columns, return_inverse=True)
    none = np.zeros(0, dtype=np.int64)
    changes: dict[str, Any] = {
        "decisions": Decisions(program.lower[used], program.upper[used], program.integer[used]),
        "rows": SparseRows.certain(Affine(values.rows, places, values.values, values.constant), 0),
        "equal": stage.equal[sources],
        "signs": np.broadcast_to(problem.signs, own.shape)[np.searchsorted(own, sources)],
        **({"owners": stage.members[sources]} if isinstance(problem, RobustBatch) else {}),
    }
    certain = replace(problem, costs=(), whole=None, ambiguity=None, entries=none, **changes)
    return Expansion(program, certain, used, stage)


def _tabulated(problem: Problem, copies: Copies) -> Expansion:
    """Each cost or row becomes a variable for its common terms, plus one variable for each scenario.

    So it is linear in the indicators of the scenarios, and any rule for scenarios can take it.
    """
    stage, program, size = copies.stage, copies.program, len(copies.tree)
    outputs, start, rows, defined = stage.outputs[0], program.width, [], list[Affine]()

    def variables_for(values: Affine, unit: float) -> Affine:
        if not len(values.columns):
            return values
        own = program.variables(len(values), "outcome")
        defined.append((values - values.constant) / unit)
        program.zero(own - defined[-1], "outcome")
        return Affine.variables(own.columns - start) * unit + values.constant

    for row in (outputs[k] for k in range(len(outputs))):
        # A rule's intercept stays with its slopes, since only their sum is known to be bounded.
        level, is_later = row.intercepts, np.arange(stage.program.width) >= stage.first * (not problem.decisions.adapts)
        common, unit = level.holding(is_later, 0.0 * is_later), cost_unit(np.append(level.values, row.slopes.values))
        rest = level.holding(~is_later, 0.0 * is_later) - level.constant
        varying = copies.each(replace(row, intercepts=rest))
        rows.append(RandomRows(variables_for(varying, unit), variables_for(common.renumbered(copies.starts), unit)))

    values = stack(defined)
    columns = np.append(np.arange(start, program.width), [*stage.value_columns.values()]).astype(np.int64)
    free = np.full(len(columns), np.inf)
    decisions = Decisions(
        -free,
        free,
        np.zeros(len(columns), dtype=bool),
        lambda j: _unbounded_in(values[j], copies) if j < len(values) else problem.name,
        find_region=lambda: _region(copies, values, problem),
        adapts=True,
    )
    known = indicators(stage.ambiguity)
    if stage.sampling is not None:
        known = around(known, _DrawnIndicators(centre_of(known).probabilities, size))
    shared: dict[str, Any] = {"decisions": decisions, "whole": known, "ambiguity": known, "entries": np.arange(size)}
    if not isinstance(problem, RiskProblem):
        given = {own.name: getattr(problem, own.name) for own in fields(Problem)}
        return Expansion(program, chance_problem(RandomRows.stack(rows), **(given | shared)), columns, stage)
    shared |= {"mentioned": shared["entries"], "rule_slopes": columns[:0], "value_column": len(columns) - 1}
    risk = replace(problem, costs=tuple(map(RandomCost, rows)), **shared)
    return Expansion(program, as_rank_dependent(risk), columns, stage, values)


def _box(copies: Copies) -> tuple[np.ndarray, np.ndarray]:
    """Bounds within which some optimal solution lies: a maximum need never pass the largest of its choices."""
    stage = copies.stage
    region, known = stage.problems[0].decisions.region(), np.append(stage.columns, stage.later)
    own = np.append(np.arange(len(stage.columns)), stage.first + np.arange(len(stage.later)))
    box = np.array([copies.program.lower, copies.program.upper])
    places = np.arange(copies.counts[own].sum())
    box[:, places] = np.array([region.lower, region.upper])[:, known].repeat(copies.counts[own], axis=1)
    lower, upper = implied_bounds(copies.program.with_bounds(*box))
    scenarios, ends = np.arange(len(copies.tree)), np.cumsum([len(own.lower) for own in stage.program.groups])
    for group, end in zip(stage.program.groups, ends, strict=True):
        if group.name == "largest":
            level = stage.rows.intercepts
            choices = stage.rows[level.rows[(level.columns == end - 1) & (level.values < 0)]]
            most = _range(copies.each(choices.shifted(Affine.variables(end - 1))), lower, upper, stage)[1]
            upper[copies.columns(np.array([end - 1]), scenarios)[:, 0]] = most.reshape(len(scenarios), -1).max(axis=1)
    return lower, upper


def _range(values: Affine, lower: np.ndarray, upper: np.ndarray, stage: Recourse) -> tuple[np.ndarray, np.ndarray]:
    """Within the box, and within what their bounds allow the decision rules."""
    rules = stage.problems[0].decisions.region().restricted(stage.columns).rules
    if not rules:
        return values.range(lower, upper)
    in_rules = np.isin(np.arange(len(lower)), [column for rule in rules for column in rule.columns])
    low, high = values.holding(in_rules, np.zeros(len(lower))).range(lower, upper)
    slopes = values.matrix(len(lower))[:, : len(stage.columns)].toarray()
    return low - sum(rule.maxima(-slopes) for rule in rules), high + sum(rule.maxima(slopes) for rule in rules)


def _region(copies: Copies, values: Affine, problem: Problem) -> Region:
    """The big-M of a chance constraint needs only the upper ends."""
    stage, is_risk = copies.stage, isinstance(problem, RiskProblem)
    lower, upper = _range(values, *_box(copies), stage)
    endless = np.flatnonzero(np.isinf(upper - lower if is_risk else upper))
    names = (_unbounded_in(values[j], copies) for j in endless[[0, -1] if len(endless) else []])
    name = next((own for own in names if any(own == seen.name for seen in stage.observations)), "")
    name = name or problem.decisions.region().open_rule * bool(len(endless))
    if isinstance(problem.measure, PEM):  # its loop is exact only with exact tails, so no safe method may stand in
        name = ""
    return Region(np.append(lower, [-np.inf] * is_risk), np.append(upper, [np.inf] * is_risk), open_rule=name)


def _unbounded_in(value: Affine, copies: Copies) -> str:
    """The name of a variable for want of whose bounds this value has none."""
    stage, (lower, upper) = copies.stage, _box(copies)
    columns = value.columns[np.isinf(upper - lower)[value.columns]]
    if len(columns) and columns.max() < len(stage.columns):
        return stage.decisions.name_of(int(columns[0]))
    adaptive = copies.starts[stage.first : stage.first + len(stage.later)]
    return stage.observations[max(int(np.searchsorted(adaptive, columns.max(initial=0), side="right")) - 1, 0)].name
