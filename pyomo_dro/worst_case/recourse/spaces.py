"""The outcomes among which a worst one lies: the best of them for a linear function, and the same as a program."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.uncertainty import Box, Budget, UncertaintySet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines import Settings, Status, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import TIGHT

_MOST_BITS = 100  # a count of points beyond this is just huge
_CONES = Cone.NONNEGATIVE, Cone.ZERO


class Space:
    """A bounded polyhedron. On a Wasserstein ball each point also has an origin, and moving from there has a price."""

    def __init__(self, known: Any) -> None:
        self.known = known

    @property
    def size(self) -> float:
        """Roughly how many points a worst case may have to be sought among."""
        raise NotImplementedError

    @property
    def origins(self) -> np.ndarray:
        return self.known.mean[None, :]

    def best(self, slopes: np.ndarray, origins: np.ndarray, price: float) -> np.ndarray:
        """For each row of `slopes`, a point at which `slope @ z`, less the price of its distance, is largest."""
        return self.known.mean + self.known.maximize(sparse.csr_array(slopes)).steps.toarray()

    def distances(self, points: np.ndarray, origins: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        """A value that can reach that largest one, and no more, for slopes that the program's bounds limit."""
        raise NotImplementedError


def _steps_taken(program: Program, gains: Affine) -> tuple[Affine, Affine]:
    """A binary for each step, and the total gain of those that are taken. Taking none is always allowed."""
    low, high = gains.range(program.lower, program.upper)
    taken = program.variables(len(gains), "taken", 0, 1.0 * (high > 0), integer=True)
    won = program.variables(len(gains), "gain", 0, np.maximum(high, 0))
    program.nonnegative(stack([taken * np.maximum(high, 0) - won, gains - (1 - taken) * low - won]))
    return taken, won.sum()


class Corners(Space):
    """Of a box."""

    @property
    def size(self) -> float:
        return 2.0 ** min(int(np.count_nonzero(self.known.spread)), _MOST_BITS)

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        lower, upper = self.known.ranges
        return (slopes * lower).sum() + _steps_taken(program, slopes * (upper - lower))[1]


class Deviations(Space):
    """The vertices of a budget set: some entries deviate in full, and one by what is left of the budget."""

    @property
    def size(self) -> float:
        count = int(np.count_nonzero(self.known.spread))
        moved = min(math.ceil(self.known.budget), count)
        return float(min(math.comb(count, moved) * 2**moved, 2**_MOST_BITS))

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        known, size, (whole, rest) = self.known, self.known.dimension, divmod(self.known.budget, 1)
        shares = [1.0, -1.0, *[rest, -rest] * bool(rest)]
        taken, gain = _steps_taken(program, stack(slopes * (known.deviation * share) for share in shares))
        program.nonnegative(1 - taken.scatter(np.tile(np.arange(size), len(shares)), size))
        program.nonnegative(np.array([whole, 1]) - taken.scatter(np.arange(len(taken)) // (2 * size), 2))
        return (slopes * known.mean).sum() + gain


class Moves(Space):
    """Under the 1-norm, each entry of a sample stays or goes to an end of the support."""

    @property
    def size(self) -> float:
        return len(self.known) * 3.0 ** min(self.known.dimension, _MOST_BITS)

    @property
    def origins(self) -> np.ndarray:
        return self.known.samples

    def best(self, slopes: np.ndarray, origins: np.ndarray, price: float) -> np.ndarray:
        ball = self.known
        return np.where(slopes > price, ball.upper, np.where(slopes < -price, ball.lower, ball.samples[origins]))

    def distances(self, points: np.ndarray, origins: np.ndarray) -> np.ndarray:
        return np.abs(points - self.known.samples[origins]).sum(axis=1)

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        ball, sample = self.known, self.known.samples[origin]
        gains = stack([(slopes - price) * (ball.upper - sample), (-slopes - price) * (sample - ball.lower)])
        taken, gain = _steps_taken(program, gains)
        program.nonnegative(1 - taken[: len(sample)] - taken[len(sample) :])
        return (slopes * sample).sum() + gain


class Vertices(Space):
    """Of any polyhedron, by the optimality conditions of the linear program over it.

    Each multiplier times the slack of its row, at any point, is at most what that point loses against the best one.
    So the range of the linear function, over the row's largest slack, is a proven bound on the multiplier.
    """

    @property
    def size(self) -> float:
        return 4 * 2.0 ** min(self.known.dimension, _MOST_BITS)

    @cached_property
    def _region(self) -> tuple[Program, Affine, Affine]:
        region = self.known.region()
        rows = (stack(run.rows for run in region.constraints if run.cone is cone) for cone in _CONES)
        return region, next(rows), next(rows)

    @cached_property
    def _room(self) -> np.ndarray:
        """The largest slack of each inequality. It is 0 for one that holds with equality throughout."""
        region, rows, _ = self._region
        room = np.array([largest_value(region, rows[i]) for i in range(len(rows))])
        sizes = rows.absolute().at(np.pad(self.known.spread, (0, region.width - self.known.dimension)))
        return np.where(room > TIGHT * sizes, room, 0.0)

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        (region, rows, equalities), room, size = self._region, self._room, self.known.dimension
        (least, most), (low, high) = slopes.range(program.lower, program.upper), self.known.ranges - self.known.mean
        with np.errstate(divide="ignore"):
            limits = np.where(room > 0, np.maximum(most, -least) @ (high - low) / room, np.inf)
        steps = program.variables(size, "step", low, high)
        columns = np.append(steps.columns, program.variables(region.width - size).columns)
        slacks = rows.renumbered(columns)
        program.nonnegative(slacks)
        program.zero(equalities.renumbered(columns))
        prices = stack([program.variables(len(rows), "price", 0, limits), program.variables(len(equalities), "price")])
        table = stack([rows, equalities])
        program.zero(prices.mapped(table.matrix(region.width).T) + slopes.scatter(np.arange(size), region.width))
        either = np.flatnonzero((room > 0) & np.isfinite(room))
        binds = program.variables(len(either), "binds", 0, 1, integer=True)
        program.nonnegative(
            stack([binds * limits[either] - prices[either], (1 - binds) * room[either] - slacks[either]])
        )
        # McCormick's bounds on each slope times its step add nothing to the logic, but give the search its bounds.
        gain, terms = (prices * table.constant).sum(), program.variables(size, "term")
        program.nonnegative(steps * most + (slopes - most) * low - terms)
        program.nonnegative(steps * least + (slopes - least) * high - terms)
        program.nonnegative(terms.sum() - gain)
        return (slopes * self.known.mean).sum() + gain


def largest_value(program: Program, value: Affine) -> float:
    """On a linear program that is feasible."""
    own = program.copy()
    own.objective = -value
    found = linear_engine().solve(own, Settings())
    if found.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        return math.inf
    if found.status is not Status.OPTIMAL:
        raise SolverError(f"A bound for the search for the worst case was not found ({found.status.value}).")
    return -found.objective


def space_of(known: Any) -> Space:
    kinds = (WassersteinBall, Moves), (Box, Corners), (Budget, Deviations)
    return next((space for kind, space in kinds if isinstance(known, kind)), Vertices)(known)


def space_obstacle(known: Any) -> str | None:
    """Why no worst case can be sought on this set."""
    if isinstance(known, WassersteinBall):
        is_fit = (known.norm == 1 or known.dimension == 1) and known.support.is_bounded
        return None if is_fit else "needs a Wasserstein ball with norm=1, and with both lower and upper"
    if not (isinstance(known, UncertaintySet) and _is_polyhedron(known)):
        return "needs a box, a budget set, a polytope or a Wasserstein ball"
    return None if known.is_bounded else "needs a bounded set"


def _is_polyhedron(known: UncertaintySet) -> bool:
    if isinstance(known, Box | Budget):
        return True
    try:
        return known.is_exact and known.region().cones <= LINEAR_CONES
    except NotImplementedError:
        return False


def rule_instead(known: Any) -> str:
    """The advice where policy="full" is refused."""
    if isinstance(known, WassersteinBall | LiftedSet):
        return "use policy='lifted' or 'affine'"
    return "use policy='affine' or 'piecewise'" if isinstance(known, UncertaintySet) else "use policy='affine'"
