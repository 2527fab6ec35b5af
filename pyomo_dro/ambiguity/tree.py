"""Scenarios as a tree of histories, and as the bare fact of which one has happened."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.divergence import FINITE_SETS, FiniteSet, centre_of, possible, possible_probabilities
from pyomo_dro.ambiguity.scenarios import Scenarios


class Nodes(NamedTuple):
    """The node that each point passes through, and the first point of each node."""

    of: np.ndarray
    firsts: np.ndarray


class Tree:
    """Points that agree in the entries that a decision sees share a node, and so the decision."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._nodes: dict[tuple[int, ...], Nodes] = {}

    def __len__(self) -> int:
        return len(self.points)

    def nodes(self, seen: tuple[int, ...]) -> Nodes:
        if seen not in self._nodes:
            _, firsts, which = np.unique(_keys(self.points[:, seen]), return_index=True, return_inverse=True)
            order = np.argsort(firsts)
            self._nodes[seen] = Nodes(np.argsort(order)[which], firsts[order])
        return self._nodes[seen]

    def find(self, seen: tuple[int, ...], outcomes: np.ndarray) -> np.ndarray:
        """The node of each outcome, or -1 where the tree lacks its history."""
        known = self.points[self.nodes(seen).firsts][:, seen]
        found = Tree(np.vstack([known, outcomes[:, seen]])).nodes(tuple(range(len(seen)))).of[len(known) :]
        return np.where(found < len(known), found, -1)


def _keys(table: np.ndarray) -> np.ndarray:
    """One sortable value for each row. Adding 0 makes the two signs of zero the same."""
    if not table.shape[1]:
        return np.zeros(len(table))
    return np.ascontiguousarray(table + 0.0).view(f"V{8 * table.shape[1]}").ravel()


def is_finite(ambiguity: object) -> bool:
    """Whether it is a set of distributions on some scenarios."""
    return isinstance(ambiguity, FINITE_SETS) and isinstance(centre_of(ambiguity), Scenarios)


def tree_of(ambiguity: FiniteSet) -> Tree:
    """That of the scenarios which can happen. The set keeps it."""
    if "_tree" not in vars(ambiguity):
        samples, kept = centre_of(ambiguity).samples, possible(ambiguity)
        ambiguity._set(_tree=Tree(samples if len(kept) == len(samples) else samples[kept]))
    return vars(ambiguity)["_tree"]


class _Table(sparse.csr_array):
    def __len__(self) -> int:
        return self.shape[0]


class Indicators(Scenarios):
    """A random vector whose entry s is 1 in scenario s, and else 0.

    Any cost on scenarios is linear in it, with the cost of each scenario as a slope. So every rule and oracle for
    scenarios takes a cost that has variables of its own in each. The samples are a sparse identity matrix.
    """

    def __init__(self, probabilities: np.ndarray, sample_size: int) -> None:
        identity = _Table(sparse.eye_array(len(probabilities), format="csr"))
        self._set(samples=identity, probabilities=probabilities, mean=probabilities, sample_size=sample_size)

    def __repr__(self) -> str:
        return f"{len(self):,} scenarios"

    @cached_property
    def _spread(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.mean * (1 - self.mean), self.mean / 2))


Indicators.__name__ = Scenarios.__name__  # messages name a set by its type, and the user has given scenarios


def around(ambiguity: FiniteSet, centre: Scenarios) -> FiniteSet:
    """The same kind of set, with other scenarios at its centre."""
    return centre if isinstance(ambiguity, Scenarios) else ambiguity._around(centre)


def indicators(ambiguity: FiniteSet) -> FiniteSet:
    """The set of the indicators of its possible scenarios."""
    return around(ambiguity, Indicators(possible_probabilities(ambiguity), centre_of(ambiguity).sample_size))
