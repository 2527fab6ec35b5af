"""The decisions on a scenario tree: those of the last solve while the model is as it was, and else the best ones."""

import pickle
from typing import NamedTuple

import numpy as np

from pyomo_dro.algorithms.recourse.decisions import closest, improved
from pyomo_dro.ambiguity.divergence import is_known, possible_probabilities
from pyomo_dro.ambiguity.tree import tree_of
from pyomo_dro.components.recourse.goals import Goals, goals_for
from pyomo_dro.components.recourse.reading import StageReading, risk_users
from pyomo_dro.components.recourse.replanning import Tables, best_tables
from pyomo_dro.measures import Expectation
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.translation.risk_term import RiskTerm


class OnTree(NamedTuple):
    """In the scenarios that are `infeasible`, the `tables` break the rows."""

    tables: Tables
    infeasible: np.ndarray


class TreeDecisions:
    """Where not all that is asked can be met, the decisions keep the mean of `cost` low."""

    def __init__(self, stage: StageReading, cost: SparseRows) -> None:
        self.stage, self.cost, self.tree = stage, cost, tree_of(stage.recourse.ambiguity)
        self._read_goals: Goals | None = None
        self._is_checked = False
        self._accepted: bytes | None = None
        self._last: tuple[bytes, OnTree | None] | None = None

    def recheck(self) -> None:
        """Values may have been edited, so the next question looks at them again."""
        self._read_goals, self._is_checked = None, False

    def accept(self, x: np.ndarray) -> None:
        """A solve has just put its decisions into the nodes."""
        self._accepted = self._key(x, self._stored())

    def at(self, x: np.ndarray) -> OnTree | None:
        """None where two stages cannot meet all that is asked. Each outcome then does the best that it can."""
        if self._last is None or not self._is_checked:
            key = self._key(x, stored := self._stored())
            if self._last is None or self._last[0] != key:
                self._last = key, self._found(x, stored, key == self._accepted)
            self._is_checked = True
        return self._last[1]

    def _found(self, x: np.ndarray, stored: Tables | None, is_current: bool) -> OnTree | None:
        recourse, infeasible = self.stage.recourse, np.zeros(len(self.tree), dtype=bool)
        tables = stored if is_current else best_tables(self.stage, x, self.goals(), stored)
        if tables is not None and self.weighs_all():
            return OnTree(tables, infeasible)
        if tables is None and stored is not None and not self._is_moved():
            # With the first stage held, the rounding of the solver that found it can put a tight row out of reach.
            tables = None if self._closest(np.concatenate([x, *stored])).infeasible.any() else stored
        if tables is None:
            if recourse.has_two_stages:
                return None
            tables, infeasible = self._closest(x)
        return OnTree(tables if infeasible.any() else improved(recourse, self.tree, x, tables), infeasible)

    def _closest(self, held: np.ndarray) -> OnTree:
        weights = possible_probabilities(self.stage.recourse.ambiguity)
        return OnTree(*closest(self.stage.recourse, self.tree, held, self.cost, weights))

    def weighs_all(self) -> bool:
        """Whether the objective leaves no scenario's decisions to chance."""
        recourse, aimed = self.stage.recourse, self.goals().objective
        means = (isinstance(own.measure, Expectation) and len(own.costs) == 1 for own in recourse.risks.values())
        is_sum = aimed.is_affine and sum(weight > 0 for weight in aimed.linear.values()) == len(recourse.risks)
        return all(means) and is_sum and is_known(recourse.ambiguity)

    def _stored(self) -> Tables | None:
        """The values of the nodes, if they are those of this tree."""
        known, rules = self.stage.recourse.ambiguity, [rule for _, rule in self.stage.uses]
        if any(rule.history is None or rule.history.ambiguity is not known for rule in rules):
            return None
        if any(all(node.value is None for node in rule.nodes) for rule in rules):
            return None
        return [np.array([node.value or 0.0 for node in rule.nodes], dtype=float) for rule in rules]

    def _is_moved(self) -> bool:
        """Whether the first stage was set after the nodes. Pyomo stamps each value with a number that grows."""
        solved = max(node._stale for _, rule in self.stage.uses for node in rule.nodes)
        return any(own._stale > solved for own in self.stage.variables if not isinstance(own, RiskTerm))

    def goals(self) -> Goals:
        if self._read_goals is None:
            self._read_goals = Goals.none()  # a risk of another tree may share a limit, and ask for ours in turn
            try:
                self._read_goals = goals_for(self.stage.variables, risk_users(self.stage.readings[0].member.model()))
            except BaseException:
                self._read_goals = None
                raise
        return self._read_goals

    def _key(self, x: np.ndarray, stored: Tables | None) -> bytes:
        return np.concatenate([x, *(stored or ())]).tobytes() + pickle.dumps(self.goals())
