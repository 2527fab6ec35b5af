"""Finitely many outcomes of one random vector, and the search for those that are hard to meet."""

from collections.abc import Iterable
from itertools import chain, zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT

_TIE_BREAK = 1e-3  # the weight of a second direction, which decides only where the first is indifferent
_MOST_STAGES = 50  # of which a point's branches are tried at once


class Outcomes:
    """Each distinct outcome has a number. `chosen` lists those that the search has put into the next relaxation."""

    def __init__(self, param: Any, histories: Iterable[tuple[int, ...]], generator: np.random.Generator) -> None:
        self.param, self.generator = param, generator
        self.table = np.zeros((0, len(param)))
        self.sets: list[UncertaintySet] = []
        self.chosen: list[int] = []
        self.complete: list[int] = []  # all the points of the small finite sets
        self._stages = [own for own in dict.fromkeys(histories) if 0 < len(own) < len(param)]
        self._numbers: dict[bytes, int] = {}
        self._inside: dict[int, dict[int, bool]] = {}
        self._supports: dict[int, tuple[AmbiguitySet, UncertaintySet]] = {}
        self._watched: set[int] = set()

    def support_of(self, known: AmbiguitySet) -> UncertaintySet:
        """The same object each time, also for a user's set that makes a new one."""
        if id(known) not in self._supports:
            self._supports[id(known)] = known, known.support
        return self._supports[id(known)][1]

    def watch(self, points: UncertaintySet, most: int) -> None:
        """Draw from this set too, or take all of it if it has at most so many points."""
        if id(points) not in self._watched:
            self._watched.add(id(points))
            if isinstance(points, Points) and len(points) <= most:
                self.complete += self.add(points.samples, points, snap=False)
            else:
                self.sets.append(points)

    def add(self, points: np.ndarray, home: UncertaintySet | None = None, snap: bool = True) -> list[int]:
        """Their numbers. They are known to lie in `home`.

        With `snap`, an entry that only rounding tells from an earlier one takes its value, so that histories agree.
        """
        numbers, slack = [], TIGHT * (self.param.ambiguity if home is None else home).spread
        for point in points:
            if snap and len(self.table):
                nearest = self.table[np.abs(self.table - point).argmin(axis=0), np.arange(len(point))]
                point = np.where(np.abs(nearest - point) <= slack, nearest, point)
            numbers.append(self._numbers.setdefault((point + 0.0).tobytes(), len(self._numbers)))
            if numbers[-1] == len(self.table):
                self.table = np.vstack([self.table, point + 0.0])
        if home is not None:
            self._inside.setdefault(id(home), {}).update(dict.fromkeys(numbers, True))
        return numbers

    def add_atoms(self, points: np.ndarray, known: AmbiguitySet) -> list[int]:
        """The outcomes of a member of the set, which rounding may have moved past the ends of its support."""
        support = self.support_of(known)
        return self.add(np.clip(points, *support.ranges), support)

    def within(self, points: UncertaintySet, numbers: list[int]) -> list[int]:
        known = self._inside.setdefault(id(points), {})
        if new := [number for number in numbers if number not in known]:
            known.update(zip(new, _contains(points, self.table[new]).tolist(), strict=True))
        return [number for number in numbers if known[number]]

    def worst(self, points: UncertaintySet, directions: np.ndarray, ties: np.ndarray | None = None) -> list[int]:
        """The furthest point in each direction. Where there are several, `ties` or else chance picks a corner."""
        if not len(directions):
            return []
        second = _scaled(points, self.directions(points, len(directions)))
        second = second if ties is None else _scaled(points, ties) + second / 10
        return self.add(furthest(points, _scaled(points, directions) + _TIE_BREAK * second), points)

    def directions(self, points: UncertaintySet, count: int) -> np.ndarray:
        """Random ones, of which some mostly rise and some mostly fall, as hard outcomes often do."""
        steps = self.generator.normal(size=(count, points.dimension)) + self.generator.normal(size=(count, 1))
        return steps / _units(points)

    def improved(self, gradients: dict[int, np.ndarray]) -> list[int]:
        """From the points that bind: those to which their costs rise fastest, their branches, and their neighbours."""
        groups = []
        for points in self.sets:
            own = self.within(points, list(gradients))
            outward = (self.table[own] - points.mean) / _units(points) ** 2
            slopes = np.array([gradients[number] for number in own]).reshape(outward.shape)
            nearby = _scaled(points, outward) + _scaled(points, self.directions(points, len(own))) * 1.5
            groups += [self.worst(points, slopes, outward), self._branches(points, own), self.worst(points, nearby)]
            groups.append(self.worst(points, self.directions(points, max(len(own), points.dimension))))
        return in_turns(groups)

    def _branches(self, points: UncertaintySet, numbers: list[int]) -> list[int]:
        """Outcomes that a decision cannot tell from these. Without such, it would as good as see the future."""
        if not self._stages or not numbers:
            return []
        stages = [self._stages[k] for k in self.generator.permutation(len(self._stages))[:_MOST_STAGES]]
        seen = np.array([np.isin(np.arange(points.dimension), own) for own in stages])[:, None, :]
        starts, ends = self.table[numbers], np.where(np.isfinite(points.ranges), points.ranges, points.mean)
        futures = 2 * points.mean - starts, *ends, starts[self.generator.permutation(len(starts))], points.mean
        found = np.concatenate([np.where(seen, starts, own).reshape(-1, points.dimension) for own in futures])
        found = found[self.generator.permutation(len(found))[: 20 * _MOST_STAGES]]
        return self.add(found[_contains(points, found)][: 4 * _MOST_STAGES], points)


def furthest(points: UncertaintySet, directions: np.ndarray) -> np.ndarray:
    """Where the set has no end in a direction, some point that way."""
    return points.mean + points.maximize(sparse.csr_array(directions)).steps.toarray()


def in_turns(groups: Iterable[list[int]]) -> list[int]:
    """The first of each group, then the second, and so on, each number once."""
    return list(dict.fromkeys(own for own in chain.from_iterable(zip_longest(*groups)) if own is not None))


def _units(points: UncertaintySet) -> np.ndarray:
    return np.where(points.spread > 0, points.spread, 1.0)


def _scaled(points: UncertaintySet, directions: np.ndarray) -> np.ndarray:
    sizes = np.abs(directions * points.spread).max(axis=1, keepdims=True)
    return directions / np.where(sizes > 0, sizes, 1.0)


def _contains(points: UncertaintySet, table: np.ndarray) -> np.ndarray:
    try:
        return np.asarray(points.contains(table, SOLVER_ZERO))
    except UnsupportedError:  # to leave a point out is always valid
        return np.zeros(len(table), dtype=bool)
