"""The auxiliaries of a lifted set as functions of z: what each depends on, and its least value."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.conic import stack
from pyomo_dro.conic.formula import Formula
from pyomo_dro.tolerances import ROUNDING, TIGHT

_FUNCTIONS = {**vars(np), "max": lambda *values: reduce(np.maximum, values)}
_MOST_PASSES = 1000  # only bounds that lean on one another in a circle take more than two


@dataclass(frozen=True)
class Relation:
    """`formula <= 0`, or `== 0`."""

    formula: Formula
    equal: bool
    text: Any = ""


class Auxiliaries:
    """The variables after the first `size`. The equalities make some of them affine in z, and the others are `loose`.

    Loose ones have a least value together if each row bounds at most one of them from below, and none is curved.
    """

    def __init__(self, size: int, width: int, support: list[Relation]) -> None:
        self.size, self.width = size, width
        self.support = [replace(row, text="") for row in support if max(row.formula.symbols(), default=0) >= size]
        self.groups = self._groups(self.support)
        self.loose = np.arange(width) >= size
        self._solve_equalities()
        self.floors: list[tuple[int, float, Formula]] = []
        self.unordered: set[int] = set()
        for row in self.support:
            for sign in (1.0, -1.0) if row.equal else (1.0,):
                self._add_floor(row.formula.scaled(sign))
        self._sort_floors()

    def _groups(self, rows: list[Relation]) -> np.ndarray:
        """A number for each variable, which auxiliaries share if rows join them."""
        members = [[j for j in row.formula.symbols() if j >= self.size] for row in rows]
        pairs = np.array([(own[0], j) for own in members for j in own], dtype=int).reshape(-1, 2)
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.width,) * 2)
        return connected_components(graph, directed=False)[1]

    def _solve_equalities(self) -> None:
        """Write the variables that are not loose as `slopes @ z + levels`."""
        self.slopes, self.levels = np.eye(self.width, self.size), np.zeros(self.width)
        equalities = [row for row in self.support if row.equal]
        groups = self._groups(equalities)
        owners = groups[[max(row.formula.symbols()) for row in equalities]]
        rows = stack(row.formula.affine() for row in equalities)
        matrix = sparse.hstack([rows.matrix(self.width), rows.constant[:, None]], format="csr")
        for group in np.unique(owners):
            columns, table = np.flatnonzero(groups == group), matrix[owners == group].toarray()
            table /= np.abs(table[:, columns]).max(axis=1, keepdims=True).clip(ROUNDING**2)
            units = np.abs(table[:, columns]).max(axis=0).clip(ROUNDING**2)
            inverse = np.linalg.pinv(table[:, columns] / units, rcond=TIGHT)
            known = np.diag(inverse @ (table[:, columns] / units)) > 1 - TIGHT
            solved = -(inverse @ table / units[:, None])[known]
            self.slopes[columns[known]], self.levels[columns[known]] = solved[:, : self.size], solved[:, -1]
            self.loose[columns[known]] = False

    def _add_floor(self, formula: Formula) -> None:
        below = [j for j, slope in formula.linear.items() if slope < 0 and self.loose[j]]
        curved = [j for j in formula.curved_symbols() if self.loose[j]]
        if curved or len(below) > 1:
            self.unordered.update(self.groups[curved + below].tolist())
        elif below:
            rest = Formula().add(formula)
            self.floors.append((below[0], -rest.linear.pop(below[0]), rest))

    def _sort_floors(self) -> None:
        """Put each bound after one on each of the variables in it. A variable that none reaches has no least value."""
        reached, waiting, self.floors = ~self.loose, self.floors, []
        while ready := [floor for floor in waiting if reached[list(floor[2].symbols())].all()]:
            waiting = [floor for floor in waiting if not reached[list(floor[2].symbols())].all()]
            reached[[j for j, _, _ in ready]] = True
            self.floors += ready
        self.unordered.update(self.groups[~reached].tolist())

    def ties(self) -> list[set[int]]:
        """For each auxiliary, the entries of z in the rows of its group."""
        found: dict[int, set[int]] = {group: set() for group in self.groups.tolist()}
        for symbols in (row.formula.symbols() for row in self.support):
            found[self.groups[max(symbols)]].update(j for j in symbols if j < self.size)
        return [found[group] for group in self.groups[self.size :].tolist()]

    def usable(self, expectations: Iterable[Relation], limits: Iterable[tuple[Relation, bool]]) -> np.ndarray:
        """Whether each has a least value, with which a member stays one once its means are no longer bounded below.

        `limits` has the rows of the regions, each with whether its region has a highest probability.
        """
        moved = [j for j, _, rest in self.floors if not self.loose[list(rest.symbols())].all()]
        barred = self.unordered | (set(self.groups.tolist()) - set(self.groups[moved].tolist()))
        for row, is_mean, capped in [*((r, True, False) for r in expectations), *((r, False, c) for r, c in limits)]:
            slopes = {j: slope for j, slope in row.formula.linear.items() if slope and self.loose[j]}
            curved = [j for j in row.formula.curved_symbols() if self.loose[j]]
            signs = {slope > 0 for slope in slopes.values()}
            if curved or (len(signs) > 1 if is_mean else capped or row.equal or False in signs):
                barred.update(self.groups[[*slopes, *curved]].tolist())
        return ~(np.isin(self.groups, list(barred)) & self.loose)[self.size :]

    def lowered(self, places: np.ndarray) -> np.ndarray:
        """Marks the variables that move when these auxiliaries take their least values."""
        columns = self.size + places
        return self.loose & np.isin(self.groups, self.groups[columns[self.loose[columns]]])

    def least(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        lowered = self.lowered(places)
        values = np.full((self.width, len(points)), -np.inf)
        values[: self.size], solved = points.T, ~self.loose & (np.arange(self.width) >= self.size)
        values[solved] = self.slopes[solved] @ points.T + self.levels[solved, None]
        floors = [floor for floor in self.floors if lowered[floor[0]]]
        for _ in range(_MOST_PASSES):
            before = values[lowered]
            for j, slope, rest in floors:
                values[j] = np.maximum(values[j], rest.build(values, _FUNCTIONS) / slope)
            if np.allclose(before, values[lowered], ROUNDING, 0, equal_nan=True):
                break
        return values[self.size + places].T
