"""Piecewise-linear functions of single entries, as linear functions of weights on their corners."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine
from pyomo_dro.tolerances import ROUNDING

VERTEX, RAY, LINE = range(3)


@dataclass(frozen=True, eq=False)
class Corners:
    """Each entry leaves its anchor by the sum of `moves` times their weights. `anchors` has a row for each case.

    A vertex is a knot or an end of the entry's range. Its weight is at least 0, and the anchor has what an entry's
    vertices leave of 1. A ray stands for an infinite end, and takes any weight from 0 up. These weights give the
    closed convex hull of the graph of all hinges at the knots (Georghiou, Wiesemann and Kuhn, Generalized Decision
    Rule Approximations for Stochastic Programming via Liftings). A line is an entry itself, with a free weight.

    A group is one entry in one case. `before` and `after` are the moves to the neighbouring vertices or the anchor.
    """

    anchors: np.ndarray
    groups: np.ndarray
    kinds: np.ndarray
    moves: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @staticmethod
    def around(
        anchors: np.ndarray,
        ranges: tuple[np.ndarray, np.ndarray],
        knots: Mapping[int, Sequence[float]],
        spread: np.ndarray,
        lines: bool = False,
    ) -> "Corners":
        """With `lines`, an entry without knots is a line. Rays and lines are `spread` long."""
        (count, size), parts = anchors.shape, [np.zeros((5, 0))]
        for entry, (low, high) in enumerate(zip(*ranges, strict=True)):
            groups, unit = np.arange(count) * size + entry, spread[entry] or 1.0
            if low < high and lines and entry not in knots:
                parts.append(np.array(np.broadcast_arrays(groups, LINE, unit, -np.inf, np.inf)))
            elif low < high:
                ends = np.unique([low, high, *(knot for knot in knots.get(entry, ()) if low < knot < high)])
                parts.append(_of_entry(groups, anchors[:, entry], ends, unit))
        groups, kinds, moves, before, after = np.hstack(parts)
        return Corners(anchors, groups.astype(np.int64), kinds.astype(int), moves, before, after)

    def __len__(self) -> int:
        return len(self.moves)

    @cached_property
    def cases(self) -> np.ndarray:
        return self.groups // self.anchors.shape[1]

    @cached_property
    def entries(self) -> np.ndarray:
        return self.groups % self.anchors.shape[1]

    def by_group(self, values: np.ndarray) -> sparse.csr_array:
        """The map from the weights to each group's weighted sum of these values."""
        kept = np.flatnonzero(values)
        return sparse.csr_array((values[kept], (self.groups[kept], kept)), (self.anchors.size, len(self)))

    def hinge(self, entry: int, knot: float, sign: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The corners of an entry, and by how much each changes `max(sign (z - knot), 0)`."""
        own = np.arange(*np.searchsorted(self.entries, [entry, entry + 1]))
        starts, moves = sign * (self.anchors[self.cases[own], entry] - knot), sign * self.moves[own]
        # A corner at the knot gives exactly 0, since its move is the very number that `starts` is, but for the sign.
        changes = np.where(starts > 0, np.maximum(moves, -starts), np.maximum(starts + moves, 0))
        return own, np.where(self.kinds[own] == RAY, np.maximum(moves, 0), changes)

    def beyond(self, entry: int, knot: float, sign: float) -> Affine:
        """`max(sign (z - knot), 0)` in the weights of a single case. The knot must be a corner or the anchor."""
        own, changes = self.hinge(entry, knot, sign)
        return Affine(np.zeros_like(own), own, changes, np.maximum(sign * (self.anchors[:1, entry] - knot), 0))

    def interpolating(self, weights: np.ndarray) -> np.ndarray:
        """The weights that give the same z from neighbouring corners only, and with it the hinges' true values."""
        at = np.bincount(self.groups, weights * self.moves, self.anchors.size)[self.groups]
        with np.errstate(all="ignore"):
            rising, falling = (1 - (at - self.moves) / (end - self.moves) for end in (self.before, self.after))
            beyond = (at - np.where(self.moves > 0, self.before, self.after)) / self.moves
        hats = np.clip(np.minimum(rising, falling), 0, 1)
        return np.choose(self.kinds, [hats, np.maximum(beyond, 0), weights])


def _of_entry(groups: np.ndarray, anchors: np.ndarray, ends: np.ndarray, unit: float) -> np.ndarray:
    """The fields of one entry's corners, as the rows of a table."""
    moves = ends - anchors[:, None]
    moves[np.abs(moves) <= ROUNDING * np.abs(anchors)[:, None]] = 0
    padded = np.pad(moves, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    before = np.where(moves > 0, np.maximum(padded[:, :-2], 0), padded[:, :-2])
    after = np.where(moves < 0, np.minimum(padded[:, 2:], 0), padded[:, 2:])
    endless = np.isinf(moves)
    fields = groups[:, None], np.where(endless, RAY, VERTEX), np.where(endless, np.sign(moves) * unit, moves)
    return np.array(np.broadcast_arrays(*fields, before, after))[:, moves != 0]
