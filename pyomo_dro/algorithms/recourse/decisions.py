"""The later decisions once the first stage is known: solved outcome by outcome, or improved on a whole tree."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.progress import Progress
from pyomo_dro.algorithms.task import Task
from pyomo_dro.ambiguity.tree import Tree
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import Deadline, Settings, Solution, Status
from pyomo_dro.errors import ModelError, SolverError
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import FEASIBILITY, FINEST_GAP, SEARCH_SECONDS, TIGHT
from pyomo_dro.worst_case.recourse.linear import LinearStage, StageSolver, UnboundedRecourse

_FEW, _TOGETHER = 100, 128  # Of more outcomes than the first, so many share one conic program.


class Decided(NamedTuple):
    """A row for each outcome, and a column for each adaptive variable.

    In an `infeasible` outcome, the decisions break the rows as little as any.
    """

    table: np.ndarray
    infeasible: np.ndarray


class Responder:
    """Minimises `cost` in each outcome. The same outcomes always get the same decisions, also where there are ties."""

    def __init__(self, stage: Recourse, cost: SparseRows) -> None:
        self.stage, self.cost = stage, cost

    @cached_property
    def _linear(self) -> LinearStage:
        return LinearStage.of(self.stage, self.cost)

    def decide(self, x: np.ndarray, points: np.ndarray) -> Decided:
        """`x` has the decisions of the first stage."""
        stage, count = self.stage, len(self.stage.later)
        if stage.is_linear and stage.is_continuous:
            solver, first = StageSolver(self._linear, FEASIBILITY), stage.decisions.completed(x)
            found = solver.respond(first, stage.extended(points), Deadline(), decide=True)
            assert found.decisions is not None
            box = (end[stage.first : stage.first + count] for end in (stage.program.lower, stage.program.upper))
            return Decided(np.clip(found.decisions[:, :count], *box), found.infeasible)
        nodes = Tree(points).nodes(stage.relevant)
        is_quick = stage.is_continuous and not stage.program.nonlinear and len(nodes.firsts) > _FEW
        step, distinct = _TOGETHER if is_quick else 1, points[nodes.firsts]
        chunks = [self._together(x, distinct[k : k + step]) for k in range(0, len(distinct), step)]
        return Decided(*(np.concatenate(own)[nodes.of] for own in zip(*chunks, strict=True)))

    def after(self, x: np.ndarray, points: np.ndarray, earlier: np.ndarray) -> Decided:
        """The last stage of each outcome. `earlier` has the decisions before it, and NaN for its own."""
        found = [self._together(np.append(x, own), point[None, :]) for own, point in zip(earlier, points, strict=True)]
        return Decided(*map(np.concatenate, zip(*found, strict=True)))

    def _together(self, held: np.ndarray, points: np.ndarray) -> Decided:
        """For outcomes that share no node."""
        tables, missed = closest(self.stage, Tree(points), held, self.cost, np.ones(len(points)))
        return Decided(np.column_stack(tables), missed)


def closest(
    stage: Recourse, tree: Tree, held: np.ndarray, cost: SparseRows, weights: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Decisions at each variable's nodes that break the rows least, and the scenarios in which they break any.

    Of those, they have the least weighted cost. `held` has the first stage, and perhaps the nodes with NaN where free.
    """
    copies = Copies(stage, tree)
    rows, total, missed = _stated_rows(copies), weights @ copies.each(cost), np.zeros(len(tree), dtype=bool)
    found = _least(copies.program, held, rows, total)
    if found.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
        elastic = copies.program.copy()
        slacks = elastic.variables(len(rows), "slack", 0)
        if (found := _least(elastic, held, rows - slacks, slacks.sum())).x is not None:
            missed, room = _missed(copies, found.x), slacks.at(found.x) + TIGHT * rows.absolute().at(np.abs(found.x))
            found = _least(copies.program, held, rows - room, total)
        elif found.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
            raise ModelError(f"'{stage.name}' or a variable beside it has no value within its bounds and its domain.")
    if found.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        raise UnboundedRecourse.of(stage.name)
    if found.x is None or not found.status.solved:
        raise SolverError(f"The second stage of '{stage.name}' ended as '{found.status.value}'. {found.remark}")
    return _tables(copies, found.x), missed


def _missed(copies: Copies, x: np.ndarray) -> np.ndarray:
    """For each scenario, whether one of the user's rows is broken by more than rounding."""
    stated = np.flatnonzero(copies.stage.owners >= 0)
    rows = copies.each(copies.stage.rows[stated])
    values, sizes = (own.reshape(len(copies.tree), -1) for own in (rows.at(x), rows.absolute().at(np.abs(x))))
    misses = np.where(copies.stage.equal[stated], np.abs(values), values)
    return (misses > FEASIBILITY * np.maximum(sizes, sizes.max(initial=0) * FEASIBILITY)).any(axis=1)


def _tables(copies: Copies, x: np.ndarray) -> list[np.ndarray]:
    stage, values = copies.stage, _tidy(copies.program, x)
    later = range(stage.first, stage.first + len(stage.later))
    return [values[copies.starts[j] : copies.starts[j] + copies.counts[j]] for j in later]


def improved(
    stage: Recourse, tree: Tree, x: np.ndarray, tables: Sequence[np.ndarray], held: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Decisions at each variable's nodes that are no worse in any scenario, and cannot be improved in all of them.

    A measure that looks only at a tail leaves the decisions in the other scenarios to chance. Those `held` stay,
    where they are not NaN.
    """
    copies, given = Copies(stage, tree), np.concatenate([x, *tables])
    outputs = {place: copies.each(rows) for place, rows in stage.outputs.items()}
    units = {place: own.magnitude() for place, own in outputs.items()}
    rows, deadline = _stated_rows(copies), Deadline(SEARCH_SECONDS if not stage.is_continuous else None)
    everything = stack([rows / rows.magnitude(), *(own / units[place] for place, own in outputs.items())])
    if (now := _least(copies.program, given, stack([]), everything.sum(), deadline).x) is None:  # for the auxiliaries
        return list(tables)
    limits = [rows - np.maximum(rows.at(now), 0)]
    for place, own in outputs.items():
        level = own.at(now) + TIGHT * own.absolute().at(np.abs(now)) * (place in stage.risks)
        limits.append(own - (level if place in stage.risks else np.maximum(level, 0)))
    total = stack(outputs[place] / units[place] for place in stage.risks).sum()
    found = _least(copies.program, np.concatenate([x, *held]), stack(limits), total, deadline)
    if found.x is None or found.objective >= total.at(now)[0] - FEASIBILITY * total.absolute().at(np.abs(now))[0]:
        return list(tables)
    return _tables(copies, found.x)


def _stated_rows(copies: Copies) -> Affine:
    """The user's rows, which are at most 0. An equality gives two."""
    rows, sources = copies.distinct(np.flatnonzero(copies.stage.owners >= 0))
    return stack([rows, -rows[copies.stage.equal[sources]]])


def _least(
    program: Program, held: np.ndarray, rows: Affine, cost: Affine, deadline: Deadline | None = None
) -> Solution:
    """The least cost with the rows at most 0, and the first variables at those values `held` that are not NaN."""
    values, own = np.pad(held, (0, program.width - len(held)), constant_values=np.nan), program.copy()
    is_held = ~np.isnan(values)
    own.nonnegative(-rows)
    own = own.holding(is_held, np.nan_to_num(values))
    own = own.with_bounds(own.lower, own.upper, program.integer & ~is_held)
    own.objective, deadline = cost, deadline or Deadline()
    return run(Task(own), Context(None, Settings(FINEST_GAP, deadline, precise=True), Progress(deadline)))


def _tidy(program: Program, x: np.ndarray) -> np.ndarray:
    own = np.clip(x[: program.width], program.lower, program.upper)
    return np.where(program.integer, np.round(own), own) + 0.0
