"""Cones in binary variables of a few kinds, as a choice among the ways to fill them (Gilmore and Gomory's patterns).

Items with about the same mean and variance are nearly alike to a chance constraint, so it mostly sees how many of each
kind it gets. A search among the items would try all their permutations.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.binaries import linear_square
from pyomo_dro.conic.lazy import DeferredRows
from pyomo_dro.tolerances import TIGHT, TINY

_MOST_COUNTS, _LEAST_ALIKE = 20_000, 3
_FEW_PATTERNS, _MOST_PATTERNS = 200, 1000  # for the average cone, and for any one
_SHORTEST_CHORD = 2e-3  # of the capacity. Beside a shorter one, the patterns would look like big-Ms.
_SELDOM = 1e-3  # of the capacity. Few solutions pass a cone by so little, so it is checked afterwards.
_MOST_CLUSTERED = 1000  # distinct items, whose distances are all computed
_WIDTHS = (0.003, 0.01, 0.03, 0.06, 0.12)  # of a kind, relative to the largest mean and deviation


@dataclass(frozen=True, eq=False)
class Patterns:
    """The ways to fill `sqrt(c + v'y) <= b - m'y`, in units of b. `items` holds m and v, and `base` is c.

    The counts of the `kinds` are at most one of the rows of `table`. With those, the mean and the variance are at
    most some point between that pattern's `starts` and `ends`. The two are equal where any such items fit.
    """

    columns: np.ndarray
    kinds: np.ndarray
    items: np.ndarray
    base: float
    table: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    is_doubtful: np.ndarray
    are_alike: bool  # the items of a kind are equal

    def rows(self, program: Program, switch: Affine | None) -> Affine:
        """Linear rows that, with any deferred ones, are at least 0 where the cone holds. Items need `switch` at 1."""
        taken, chosen = Affine.variables(self.columns), program.variables(len(self.table), "pattern", 0, 1, True)
        counts = taken.scatter(self.kinds, self.table.shape[1])
        rows = [(1 if switch is None else switch) - chosen.sum(), self.table.T @ chosen - counts]
        if len(doubtful := np.flatnonzero(self.is_doubtful)):
            along = program.variables(len(doubtful), "along", 0, 1)
            allowed = self.starts.T @ chosen + (self.ends - self.starts)[doubtful].T @ along
            rows += [chosen[doubtful] - along, allowed - self.items.T @ taken]
            if self._overshoot() > _SELDOM:
                self._add_products(program, taken)
            else:
                program.deferred.append(DeferredRows(self.columns, self._products_once()))
        return stack(rows)

    def _overshoot(self) -> float:
        """By how much a point on a chord can miss the cone."""
        mean, variance = ((self.starts + self.ends)[self.is_doubtful] / 2).T
        return float((mean + np.sqrt(np.maximum(self.base + variance, 0))).max() - 1)

    def _products_once(self) -> Callable[[Program, np.ndarray | None], None]:
        waiting = True

        def extend(program: Program, y: np.ndarray | None) -> None:
            nonlocal waiting
            mean, variance = (math.inf, 0.0) if y is None else y.round() @ self.items
            if waiting and mean + math.sqrt(self.base + variance) > 1 + TIGHT:
                waiting = False
                self._add_products(program, Affine.variables(np.arange(len(self.columns))))

        return extend

    def _add_products(self, program: Program, taken: Affine) -> None:
        """`c + v'y <= (1 - m'y)^2` through the products of y and m'y. That is exact, but weak, and slows a search."""
        means, variances = self.items.T
        mean, products = program.variables(1, "load", 0, 1), program.variables(len(means), "product", 0, 1)
        square = 1 - 2 * mean + means @ products
        spare = square - self.base - variances @ taken
        program.zero(mean - means @ taken, "load")
        program.nonnegative(stack([mean - products, taken - products, spare]), "products")


def patterns_of(block: ConeRows, binary: np.ndarray) -> Patterns | None:
    """For `sqrt(c + v'y) <= b - m'y` with v and m at least 0, where the patterns are few."""
    square = linear_square(block.rows[1:], binary) if block.cone is Cone.SECOND_ORDER and block.count == 1 else None
    if square is None or (capacity := float(block.rows.constant[0])) <= 0:
        return None
    matrix, used = stack([-block.rows[0] / capacity, square / capacity**2]).compressed()
    items, base = matrix.toarray().T, float(square.constant[0]) / capacity**2
    if not len(used) or not binary[used].all() or items.min() < 0:
        return None
    many = None
    for kinds in _kinds(items):
        sizes = np.bincount(kinds)
        if len(used) >= _LEAST_ALIKE * len(sizes) and np.log(sizes + 1).sum() <= math.log(_MOST_COUNTS):
            found = _listed(used, kinds, items, base)
            if 0 < len(found.table) <= _FEW_PATTERNS:
                return found
            many = found if 0 < len(found.table) <= _MOST_PATTERNS else many
    return many


def worthwhile(found: dict[int, Patterns]) -> dict[int, Patterns]:
    """Similar cones are rewritten all or none, since a search among both forms is slower than among either."""
    if sum(len(own.table) for own in found.values()) <= _FEW_PATTERNS * len(found):
        return found
    return {key: own for key, own in found.items() if own.are_alike and len(own.table) <= _FEW_PATTERNS}


def _kinds(items: np.ndarray) -> Iterator[np.ndarray]:
    """Each item's kind: first only equal items share one, and then ever less similar ones."""
    places = np.column_stack([items[:, 0], np.sqrt(items[:, 1])])
    distinct, kinds = np.unique((places / np.maximum(places.max(axis=0), TINY)).round(12), axis=0, return_inverse=True)
    yield kinds.ravel()
    if 1 < len(distinct) <= _MOST_CLUSTERED:
        from scipy.cluster.hierarchy import fcluster, linkage  # slow to import, and seldom needed

        tree = linkage(distinct, "complete", "chebyshev")
        for width in _WIDTHS:
            yield fcluster(tree, width, "distance")[kinds.ravel()] - 1


def _listed(columns: np.ndarray, kinds: np.ndarray, items: np.ndarray, base: float) -> Patterns:
    """Counts are sure to fit if the largest items do, and doubtful if only the smallest do.

    For doubtful counts, a chord of the curve `sqrt(c + variance) = 1 - mean` lies just outside what fits.
    """
    ordered = [np.sort(items[kinds == kind], axis=0) for kind in range(kinds.max() + 1)]

    def totals(place: int, step: int) -> np.ndarray:
        return reduce(np.add.outer, (np.append(0, own[::step, place].cumsum()) for own in ordered))

    (least_mean, least), (most_mean, most) = ((totals(0, step), np.sqrt(base + totals(1, step))) for step in (1, -1))
    sure = most_mean + most <= 1 + TIGHT
    doubtful, full = ~sure & (least_mean + least <= 1 + TIGHT), sure.copy()
    for axis in range(sure.ndim):
        np.moveaxis(full, axis, 0)[:-1] &= ~np.moveaxis(sure, axis, 0)[1:]
    kept = full | doubtful

    def point(deviation: np.ndarray) -> np.ndarray:
        mean, deviation = np.where(sure, most_mean, 1 - deviation), np.where(sure, most, deviation)
        return np.column_stack([mean[kept], deviation[kept] ** 2 - base])

    first = np.maximum(least, 1 - most_mean)
    starts, ends = point(first), point(np.maximum(np.minimum(most, 1 - least_mean), first + _SHORTEST_CHORD))
    are_alike = all(np.allclose(own[0], own[-1], TIGHT, 0) for own in ordered)
    return Patterns(
        columns, kinds, items, base, np.argwhere(kept).astype(float), starts, ends, doubtful[kept], are_alike
    )
