"""The largest value on an uncertainty set of a cost that adds and nests maxima."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty import Ellipsoid, Points, UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.perspective import perspective
from pyomo_dro.engines import OutOfTime, Settings, Status, choose_engine
from pyomo_dro.errors import SolverError, UnsupportedError
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.tolerances import FEASIBILITY, SEARCH_SECONDS, SOLVER_ZERO
from pyomo_dro.worst_case.deadline import evaluation_deadline

QUADRATIC = (
    "needs terms that are affine in the random vector, or maxima of such, on a set that is not finite. "
    "Use abs() in place of a square, or dro.Scenarios"
)
MOST_PIECES = 4096  # that are gone through one by one; a search is quicker for more
_MOST_SLOPES = 5_000_000  # of all pieces. On an ellipsoid a search is so slow that this many are quicker one by one
_CLIMBS = 20  # steps from a point to the best one for the piece that is largest there


class Largest(NamedTuple):
    """The cost is `value` at `point`, or else the value is an upper bound and not `exact`."""

    value: float
    point: np.ndarray
    exact: bool = True


@dataclass(frozen=True, eq=False)
class _Fixed:
    """A cost at one decision: `slopes @ z + level`, plus the largest in each group. `noise` is that of the slopes."""

    slopes: np.ndarray
    level: float
    noise: np.ndarray
    groups: tuple[tuple["_Fixed", ...], ...]

    def pieces(self) -> np.ndarray:
        """A row for each piece: its slopes, their noise, and its level."""
        table = np.concatenate([self.slopes, self.noise, [self.level]])[None, :]
        for group in self.groups:
            choices = np.vstack([choice.pieces() for choice in group])
            table = (table[:, None] + choices).reshape(-1, table.shape[1])
        return table

    def piece_at(self, z: np.ndarray) -> tuple[np.ndarray, float]:
        """The slopes and the level of the piece that is largest at z."""
        slopes, level = self.slopes, self.level
        for group in self.groups:
            best = max((choice.piece_at(z) for choice in group), key=lambda piece: piece[0] @ z + piece[1])
            slopes, level = slopes + best[0], level + best[1]
        return slopes, level

    def swing(self, spread: np.ndarray) -> float:
        inner = sum(max(choice.swing(spread) for choice in group) for group in self.groups)
        return float(np.abs(self.slopes) @ spread) + inner


@dataclass(frozen=True, eq=False)
class CostSearch:
    """For costs in these `entries` of the set. `jitter` says how far a solver's rounding may have moved each variable.

    Beyond `most_pieces` an exact value takes a search with integers, and unless it may `branch`, a bound will do.
    `search` is passed to the set's `maximize`, and also means that a bound will do after some seconds.
    """

    support: UncertaintySet
    entries: np.ndarray
    x: np.ndarray
    jitter: np.ndarray
    search: bool = True
    branch: bool = True
    most_pieces: float = MOST_PIECES

    def __call__(self, cost: RandomCost) -> Largest:
        if isinstance(self.support, Points):
            values = outcomes(cost, self.support.samples[:, self.entries], self.x)[0]
            return Largest(float(values.max()), self.support.samples[values.argmax()])
        if not cost.is_linear:
            raise UnsupportedError(f"The worst case on a support {cost.function_obstacle or QUADRATIC}.")
        fixed = self._fixed(cost)
        if cost.piece_count <= self.most_pieces:
            return self._enumerated(fixed)
        if (found := self._searched(fixed, False)).exact or not self.branch:
            return found
        if isinstance(self.support, Ellipsoid) and cost.piece_count * len(self.entries) <= _MOST_SLOPES:
            return self._enumerated(fixed)
        if not self.search:
            return self._searched(fixed, True)
        with suppress(OutOfTime):  # no solve has set a limit, and the search could take days
            return self._searched(fixed, True, SEARCH_SECONDS)
        return found

    def _enumerated(self, cost: _Fixed) -> Largest:
        table = cost.pieces()
        slopes, noise = np.split(table[:, :-1], 2, axis=1)
        return self._largest_piece(slopes, noise, table[:, -1])

    def _fixed(self, cost: RandomCost) -> _Fixed:
        slopes, level = cost.base.at(self.x)
        sizes = cost.base.slopes.absolute()
        noise = sizes.at(self.jitter) - (1 - FEASIBILITY) * sizes.constant
        groups = tuple(tuple(map(self._fixed, group)) for group in cost.maxima)
        return _Fixed(slopes[0], float(level[0]), np.maximum(noise, 0), groups)

    def _largest_piece(self, slopes: np.ndarray, noise: np.ndarray, levels: np.ndarray) -> Largest:
        count, size = slopes.shape
        places = np.tile(self.entries, count), np.arange(count + 1) * size
        matrix = sparse.csr_array((slopes.ravel(), *places), shape=(count, self.support.dimension))
        found = self.support.maximize(matrix, noise.ravel(), self.search)
        worst = int((found.values + levels).argmax())
        point = self.support.mean + found.steps[[worst]].toarray()[0]
        return Largest(float(found.values[worst] + levels[worst]), point, found.exact)

    def _searched(self, cost: _Fixed, integer: bool, seconds: float | None = None) -> Largest:
        """Each choice of a maximum gets a share of the point. With whole shares that is the cost itself."""
        support = self.support
        unit = cost.swing(support.spread[self.entries]) or 1.0
        parts = [(case.points, case.origin, case.basis) for case in support.cases]
        parts = parts or [(support, np.zeros(support.dimension), sparse.eye_array(support.dimension, format="csr"))]
        bound, best = -math.inf, Largest(-math.inf, support.mean)
        settings = Settings(gap=SOLVER_ZERO, deadline=evaluation_deadline(seconds))
        for points, origin, basis in parts:
            region, program = points.region(), Program()
            spread = np.where(points.spread > 0, points.spread, np.nan)
            z = Affine.variables(np.arange(points.dimension)) + points.mean
            z = z.mapped(basis) + origin
            whole = Affine.of(1.0)
            point = perspective(program, region, whole, z)
            value = _shared_value(program, region, z[self.entries], cost, point[self.entries], whole, integer)
            program.objective, program.sizes = -value / unit, spread
            solution = choose_engine(program).solve(program, settings)
            if solution.status.stopped:
                raise OutOfTime
            if solution.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
                return Largest(math.inf, support.mean, False)
            if solution.x is None or solution.status is not Status.OPTIMAL:
                raise SolverError(f"The search for the worst point ended as {solution.status.value}. Try rescaling.")
            bound = max(bound, -unit * solution.objective)
            best = max(best, self._climbed(cost, point.at(solution.x)), key=lambda own: own.value)
        if best.exact and bound <= best.value + FEASIBILITY * unit:
            return best
        return Largest(max(bound, best.value), best.point, False)

    def _climbed(self, cost: _Fixed, point: np.ndarray) -> Largest:
        best = Largest(-math.inf, point)
        for _ in range(_CLIMBS):
            slopes, level = cost.piece_at(best.point[self.entries])
            found = self._largest_piece(slopes[None, :], FEASIBILITY * np.abs(slopes[None, :]), np.array([level]))
            if found.value <= best.value:
                break
            best = found
        return best


def _shared_value(
    program: Program, region: Program, z: Affine, cost: _Fixed, point: Affine, mass: Affine, integer: bool
) -> Affine:
    """`mass` times the cost, where `point` is `mass` times a point of the region. `z` gives that from its variables."""
    value = cost.slopes @ point + mass * cost.level
    for group in cost.groups:
        masses = program.variables(len(group), "share", 0, 1, integer)
        points = [perspective(program, region, masses[k], z) for k in range(len(group))]
        program.zero(stack([masses.sum() - mass, sum(points, -point)]))
        for k, choice in enumerate(group):
            value += _shared_value(program, region, z, choice, points[k], masses[k], integer)
    return value
