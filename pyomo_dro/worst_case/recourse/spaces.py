"""The outcomes among which a worst one lies: the best of them for a linear function, and the same as a program."""

import itertools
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
from pyomo_dro.engines import Deadline, OutOfTime, Settings, Status, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import TIGHT

_MOST_BITS = 100  # a count of points beyond this is just huge
_MOST_LISTED = 2048  # points from one origin, up to which solving at each beats a search with integers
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

    @property
    def reach(self) -> np.ndarray:
        """How far each entry moves from the mean."""
        return np.abs(np.array(self.known.support.ranges) - self.known.mean).max(axis=0)

    def listed(self, origin: int) -> np.ndarray | None:
        """All the points that can be worst from this origin, unless they are too many, or not known."""
        return None

    def prepare(self, deadline: Deadline) -> None:
        """Solve for what `maximum` needs."""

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


def _grid(choices: np.ndarray) -> np.ndarray | None:
    """The points that take one value from each column, if they are few."""
    values = [np.unique(column) for column in choices.T]
    return np.array(list(itertools.product(*values))) if math.prod(map(len, values)) <= _MOST_LISTED else None


class Corners(Space):
    """Of a box."""

    @property
    def size(self) -> float:
        return 2.0 ** min(int(np.count_nonzero(self.known.spread)), _MOST_BITS)

    def listed(self, origin: int) -> np.ndarray | None:
        return _grid(np.array(self.known.ranges))

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        lower, upper = self.known.ranges
        return (slopes * lower).sum() + _steps_taken(program, slopes * (upper - lower))[1]


class Deviations(Space):
    """The vertices of a budget set: some entries deviate in full, and one by what is left of the budget."""

    @property
    def size(self) -> float:
        count, shares = int(np.count_nonzero(self.known.spread)), self._shares
        places = len(shares) if shares.min(initial=1) < 1 else 1  # for the one that deviates in part
        return float(min(math.comb(count, len(shares)) * 2 ** len(shares) * places, 2**_MOST_BITS))

    @property
    def _shares(self) -> np.ndarray:
        """Those of their deviations by which the entries of a vertex move, the largest first."""
        shares = np.minimum(self.known.budget - np.arange(np.count_nonzero(self.known.spread)), 1.0)
        return shares[shares > 0]

    def listed(self, origin: int) -> np.ndarray | None:
        if self.size > _MOST_LISTED:
            return None
        known, shares, steps = self.known, self._shares, []
        orders = np.unique([np.roll(shares, k) for k in range(len(shares) + 1)], axis=0)
        signs = np.array(list(itertools.product((1, -1), repeat=len(shares))))
        moves = np.vstack([signs * order for order in orders])
        for entries in itertools.combinations(np.flatnonzero(known.spread), len(shares)):
            steps.append(np.zeros((len(moves), known.dimension)))
            steps[-1][:, list(entries)] = moves
        return known.mean + np.vstack(steps) * known.deviation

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

    def listed(self, origin: int) -> np.ndarray | None:
        return _grid(np.array([self.known.lower, self.known.samples[origin], self.known.upper]))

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

    _room: np.ndarray | None = None  # the largest slack of each inequality, and 0 for one that always binds

    @property
    def size(self) -> float:
        """By McMullen's upper bound theorem. Each row also has a binary, which counts in few dimensions."""
        region, rows, equalities = self._region
        count = len(rows)
        half, odd = divmod(max(min(region.width - len(equalities), count - 1), 0), 2)
        most = math.comb(count - half - odd, half) + math.comb(max(count - half - 1, 0), max(half + odd - 1, 0))
        return float(min(max(most, count**2 // 4), 2**_MOST_BITS))

    @cached_property
    def _region(self) -> tuple[Program, Affine, Affine]:
        region = self.known.region()
        rows = (stack(run.rows for run in region.constraints if run.cone is cone) for cone in _CONES)
        return region, next(rows), next(rows)

    def prepare(self, deadline: Deadline) -> None:
        if self._room is None:
            region, rows, _ = self._region
            room = np.array([largest_value(region, rows[i], deadline) for i in range(len(rows))])
            sizes = rows.absolute().at(np.pad(self.known.spread, (0, region.width - self.known.dimension)))
            self._room = np.where(room > TIGHT * sizes, room, 0.0)

    def maximum(self, program: Program, slopes: Affine, origin: int, price: Affine) -> Affine:
        (region, rows, equalities), room, size = self._region, self._room, self.known.dimension
        assert room is not None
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


def largest_value(program: Program, value: Affine, deadline: Deadline) -> float:
    """On a linear program that is feasible."""
    own = program.copy()
    own.objective = -value
    found = linear_engine().solve(own, Settings(deadline=deadline))
    if found.status.stopped:
        raise OutOfTime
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
        if known.order != 1:
            return f"needs a Wasserstein ball of order 1, not {known.order:g}"
        is_fit = (known.norm == 1 or known.dimension == 1) and known.support.is_bounded
        return None if is_fit else "needs a Wasserstein ball with norm=1, and with both lower and upper"
    if not has_space(known):
        return "needs a box, a budget set, a polytope or a Wasserstein ball"
    return None if known.is_bounded else "needs a bounded set"


def has_space(known: Any) -> bool:
    """Whether it is a ball or a polyhedron, bounded or not."""
    if isinstance(known, WassersteinBall | Box | Budget):
        return True
    if not isinstance(known, UncertaintySet):
        return False
    try:
        return known.is_exact and known.region().cones <= LINEAR_CONES
    except NotImplementedError:
        return False


def rule_instead(known: Any) -> str:
    """The advice where policy="full" is refused."""
    if isinstance(known, WassersteinBall | LiftedSet):
        return "use policy='lifted' or 'affine'"
    return "use policy='affine' or 'piecewise'" if isinstance(known, UncertaintySet) else "use policy='affine'"
