"""The decisions along a history that a sampled tree lacks. Each is found on a new subtree that starts with it."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dro.algorithms.recourse.decisions import closest, improved
from pyomo_dro.ambiguity.tree import Tree
from pyomo_dro.components.recourse.replanning import Tables, best_tables
from pyomo_dro.components.recourse.tree_decisions import TreeDecisions

_CHILDREN, _MOST_PATHS = 64, 512  # of a subtree that is solved by itself, for the sake of the decision at its root


class Rolling:
    """For the first stage `x`, whose decisions on the tree are the `tables`. None depends on what it has not seen."""

    def __init__(self, on_tree: TreeDecisions, x: np.ndarray, tables: Tables) -> None:
        self.on_tree, self.x, self.recourse = on_tree, x, on_tree.stage.recourse
        assert self.recourse.sampling is not None
        self.sampling, self.seen = self.recourse.sampling, [own.seen for own in self.recourse.observations]
        levels = {self.sampling.seen(k): k for k in range(len(self.sampling.blocks))}
        self.levels = np.array([levels.get(own, len(levels)) for own in self.seen])
        self.values = self._by_path(on_tree.tree, tables)

    def decide(self, point: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
        """A value for each variable that is decided no later than the `wanted` ones, and NaN for the rest."""
        found, paths, values = np.full(len(self.seen), np.nan), self.on_tree.tree.points.copy(), self.values.copy()
        rows, branching = np.arange(len(paths)), self.sampling.branching(self.sampling.size)
        units = np.where((spread := self.sampling.ambiguity.spread) > 0, spread, 1.0)
        for level in range(1, self.levels[list(wanted)].max() + 1):
            seen, nodes = list(self.sampling.seen(level)), rows.reshape(branching[level - 1], -1)
            steps = (paths[nodes[:, 0]] - point)[:, seen] / units[seen]
            rows = nodes[np.abs(steps).sum(axis=1).argmin()]
            if self.on_tree.weighs_all() and (paths[rows[0], seen] != point[seen]).any():
                values[rows[0]] = self._by_mean(point, level, found, branching[level:])[0]
            elif (paths[rows[0], seen] != point[seen]).any():
                paths[rows] = self.sampling.continued(point, level, branching[level:], self.sampling.seed)
                values[rows] = found
                values[rows] = self._grafted(paths, values, rows, found)
            found[self.levels == level] = values[rows[0], self.levels == level]
        return found

    def _by_mean(self, point: np.ndarray, level: int, found: np.ndarray, counts: list[int]) -> np.ndarray:
        """Under an expectation, the rest of the tree does not matter."""
        branching = [max(counts[0], min(_CHILDREN, _MOST_PATHS // math.prod(counts[1:]))), *counts[1:]]
        return self._cheapest(Tree(self.sampling.continued(point, level, branching, self.sampling.seed)), found)

    def _cheapest(self, tree: Tree, found: np.ndarray) -> np.ndarray:
        held = np.concatenate([self.x, *self._by_node(tree, np.tile(found, (len(tree), 1)))])
        weights = np.full(len(tree), 1 / len(tree))
        return self._by_path(tree, closest(self.recourse, tree, held, self.on_tree.cost, weights)[0])

    def _grafted(self, paths: np.ndarray, values: np.ndarray, rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Any other measure weighs a path against all others. So the subtree has taken the place of the nearest one."""
        stage, tree, subtree = self.on_tree.stage, Tree(paths), Tree(paths[rows])
        stage = stage._replace(recourse=self.recourse.sampled(self.sampling, self.sampling.set_of(paths.copy())))
        tables = best_tables(stage, self.x, self.on_tree.goals(), None, self._by_node(tree, values))
        if tables is None:  # a limit is out of reach
            return self._cheapest(subtree, found)
        own = self._by_node(subtree, self._by_path(tree, tables)[rows])
        held = self._by_node(subtree, values[rows])
        return self._by_path(subtree, improved(self.recourse, subtree, self.x, own, held))

    def _by_path(self, tree: Tree, tables: Tables) -> np.ndarray:
        return np.column_stack([own[tree.nodes(seen).of] for own, seen in zip(tables, self.seen, strict=True)])

    def _by_node(self, tree: Tree, values: np.ndarray) -> Tables:
        return [own[tree.nodes(seen).firsts] for own, seen in zip(values.T, self.seen, strict=True)]
