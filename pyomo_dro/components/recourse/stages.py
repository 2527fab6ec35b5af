"""The later decisions of a model. What has been read and solved is kept until the model changes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.numeric_types import value
from pyomo.core.base.block import BlockData

from pyomo_dro.algorithms.recourse.decisions import Decided, Responder, improved
from pyomo_dro.algorithms.recourse.parts import SecondStage
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.tree import Tree, is_finite, tree_of
from pyomo_dro.components.recourse.reading import StageReading, members_in_force, read_members, stages_in
from pyomo_dro.errors import DataError, ModelError, UnsupportedError
from pyomo_dro.measures import Expectation
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.translation.adaptive_term import Use, as_evaluated
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.uncertain import are_same
from pyomo_dro.translation.walker import box_of


class Stage:
    """Variables that are decided together. Where each outcome is a problem of its own, that is solved when asked for.

    Otherwise the decisions are the tables that the solve has found on the tree.
    """

    def __init__(self, reading: StageReading) -> None:
        self.recourse, self.readings, self.variables, self.uses = reading
        self.search: SecondStage | None = None  # for the worst case on a set
        self._last: tuple[bytes, np.ndarray, Decided] | None = None
        self._tables: tuple[bytes, list[np.ndarray]] | None = None

    def first_stage(self) -> np.ndarray:
        """The current values. A risk stands as 0, and so does a rule's coefficient that no solver has needed."""
        x = np.array([0.0 if isinstance(own, RiskTerm) else own.value for own in self.variables], dtype=float)
        if not np.isfinite(x).all():
            rules = (rule for reading in self.readings for _, rule in reading.uses if rule.terms and rule.is_solved)
            idle = {id(own) for rule in rules for own in rule.variables}
            for variable in (self.variables[j] for j in np.flatnonzero(~np.isfinite(x)).tolist()):
                if id(variable) not in idle:
                    raise ModelError(f"'{variable.name}' has no value. Solve the model first, or give it one.")
        x = np.nan_to_num(x)
        is_whole = self.recourse.decisions.integer & np.isclose(x, np.round(x))
        return np.where(is_whole, np.round(x), x)

    def decide(self, points: np.ndarray, wanted: Sequence[int]) -> Decided:
        """Only the columns that are `wanted` are sure to be filled in."""
        x, recourse = self.first_stage(), self.recourse
        if not recourse.is_separable:
            return self._from_tree(x, points, wanted)
        points = np.where(np.isin(np.arange(points.shape[1]), recourse.relevant), points, 0.0)
        if self._last is None or self._last[0] != x.tobytes() or not np.array_equal(self._last[1], points):
            self._last = x.tobytes(), points, self._responders[0].decide(x, points)
        return self._last[2]

    @cached_property
    def _responders(self) -> list[Responder]:
        """In the order in which to ask them. Off the tree, a chance constraint is met wherever that is possible."""
        recourse = self.recourse
        if recourse.common_cost is not None:
            return [Responder(recourse, recourse.common_cost.row)]
        aims = [place for place, own in recourse.risks.items() if not own.is_constrained] or list(recourse.risks)
        found = [Responder(recourse, cost := recourse.later_total(aims))]
        if chances := [(place, own) for place, own in recourse.outputs.items() if place not in recourse.risks]:
            found.insert(0, Responder(_requiring(recourse, chances), cost))
        return found

    @cached_property
    def _tree(self) -> Tree:
        """That of the solve, whatever the set has become since."""
        history = self.uses[0][1].history
        if history is None or not is_finite(history.ambiguity):
            raise UnsupportedError(
                f"Off scenarios, '{self.recourse.name}' has no best decision for each outcome. That needs two "
                "stages, one cost and no chance constraint. Use policy='affine'."
            )
        return tree_of(history.ambiguity)

    def _from_tree(self, x: np.ndarray, points: np.ndarray, wanted: Sequence[int]) -> Decided:
        recourse, tables = self.recourse, self._current_tables(x)
        found = Decided(np.zeros((len(points), len(tables))), np.zeros(len(points), dtype=bool))
        histories = [recourse.observations[k].seen for k in wanted]
        nodes = {seen: self._tree.find(seen, points) for seen in set(histories)}
        for k, seen in zip(wanted, histories, strict=True):
            found.table[:, k] = tables[k][nodes[seen]]
        off = np.flatnonzero(np.any([own < 0 for own in nodes.values()], axis=0))
        if len(off) and not recourse.has_two_stages:
            k = next(k for k, seen in zip(wanted, histories, strict=True) if nodes[seen][off[0]] < 0)
            raise DataError(
                f"No scenario has the history that '{recourse.observations[k].name}' sees in outcome {off[0]}. With "
                "more than two stages, policy='full' decides only on the scenario tree. For decisions at any outcome, "
                "use policy='affine' or 'piecewise'."
            )
        for responder in self._responders if len(off) else ():
            if len(off):
                found.table[off], found.infeasible[off] = responder.decide(x, np.nan_to_num(points[off]))
                off = np.flatnonzero(found.infeasible)
        return found

    def _current_tables(self, x: np.ndarray) -> list[np.ndarray]:
        tables = [self._table(use) for use in self.uses]
        key, recourse = np.concatenate([x, *tables]).tobytes(), self.recourse
        if self._tables is None or self._tables[0] != key:
            means = [isinstance(own.measure, Expectation) and not own.is_constrained for own in recourse.risks.values()]
            is_best = (
                all(means)
                and is_known(recourse.ambiguity)
                and all(len(own.costs) == 1 for own in recourse.risks.values())
            )
            is_solved = all(rule.nodes and rule.is_solved for _, rule in self.uses)
            self._tables = key, improved(recourse, self._tree, x, tables) if is_solved and not is_best else tables
        return self._tables[1]

    def _table(self, use: Use) -> np.ndarray:
        term, rule = use
        count, latest = len(self._tree.nodes(rule.history.seen).firsts), term.solved()  # type: ignore[union-attr]
        if not latest.adapts and latest.is_solved:  # after `dro.nominal`
            return np.full(count, latest.values[0])
        if all(node.value is None for node in rule.nodes):
            raise ModelError(f"'{term.name}' has no value. Solve the model first.")
        return np.array([node.value or 0.0 for node in rule.nodes], dtype=float)


def _requiring(recourse: Recourse, more: list[tuple[int, SparseRows]]) -> Recourse:
    owners = np.repeat([place for place, _ in more], [len(rows) for _, rows in more])
    return replace(
        recourse,
        rows=SparseRows.stack([recourse.rows, *(rows for _, rows in more)]),
        equal=np.append(recourse.equal, owners < 0),
        owners=np.append(recourse.owners, owners),
        members=np.append(recourse.members, 0 * owners),
    )


class Stages:
    """Those of one model. `places` has the stage and the column of each adaptive variable, by its id."""

    def __init__(self, model: BlockData) -> None:
        self.members = members_in_force(model)
        self._readings = read_members(self.members, as_evaluated)
        self.stages = [Stage(own) for own in stages_in(self._readings)]
        self.places = {id(term): (own, k) for own in self.stages for k, (term, _) in enumerate(own.uses)}
        self._terms: list[Any] = list({id(term): term for own in self._readings for term, _ in own.uses}.values())
        self._values = list({key: pair for own in self._readings for key, pair in own.inputs.values.items()}.values())
        self._named = [pair for own in self._readings for pair in own.inputs.named]
        self._marks, self._box = self._current_marks(self.members), self._current_box()

    def _current_marks(self, members: list[Any]) -> tuple[object, ...]:
        marks = [mark for own in members for mark in (own, *own.stated())]
        for term in self._terms:
            marks += [*term.stated(), term.parent_component()._policy.is_practical, term._rules.latest()]
        return (*marks, *(own.random_param.ambiguity for own in self._readings if own.random_param is not None))

    def _current_box(self) -> np.ndarray:
        return np.array(box_of([rule.variables[0] for own in self.stages for _, rule in own.uses]))

    def are_current(self, model: BlockData) -> bool:
        return (
            are_same(self._marks, self._current_marks(members_in_force(model)))
            and all(value(leaf, exception=False) == number for leaf, number in self._values)
            and all(node.expr is expression for node, expression in self._named)
            and np.array_equal(self._box, self._current_box())
        )


class _Kept:
    """A copy of the model starts without it."""

    stages: Stages | None = None
    is_held = is_checked = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def stages_of(model: BlockData) -> Stages:
    kept = model.private_data("pyomo_dro").setdefault("stages", _Kept())
    if not kept.is_checked and (kept.stages is None or not kept.stages.are_current(model)):
        kept.stages = Stages(model)
    kept.is_checked = kept.is_held
    return kept.stages


@contextmanager
def unchanging(model: BlockData) -> Iterator[None]:
    """For many questions in a row, between which the model need not be looked at again."""
    kept = model.private_data("pyomo_dro").setdefault("stages", _Kept())
    before, kept.is_held = kept.is_held, True
    try:
        yield
    finally:
        kept.is_held, kept.is_checked = before, before and kept.is_checked


def later_decisions(terms: Sequence[Any], points: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """What each decides at each point, and the points at which some of them have no feasible choice."""
    places, wanted = stages_of(terms[0].model()).places, dict[Stage, list[int]]()
    for term in terms:
        if id(term) not in places:
            raise ModelError(
                f"'{term.name}' has no value. Solve the model first, and use it in a constraint or a risk."
            )
        wanted.setdefault(places[id(term)][0], []).append(places[id(term)][1])
    found = {stage: stage.decide(points, own) for stage, own in wanted.items()}
    columns = [found[stage].table[:, k].copy() for stage, k in (places[id(term)] for term in terms)]
    return columns, np.any([own.infeasible for own in found.values()], axis=0)
