"""The outcome in which a fixed linear recourse costs most: local searches, and a global one with integers.

By duality the cost is the largest of some linear functions of the outcome, one for each vector of multipliers.
The searches choose the multipliers and the outcome together.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dro.engines import Deadline, OutOfTime, Settings, Sides, Status, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.recourse.linear import StageSolver
from pyomo_dro.worst_case.recourse.multipliers import Duals, Multipliers
from pyomo_dro.worst_case.recourse.spaces import Space

_FEW_STARTS, _MANY_STARTS = 10, 300
_POINTS_PER_START = 100  # at which a wide search still costs little beside a global one
_MOST_STEPS = 30  # of a local search, which mostly ends after two or three
_LEAST_SWING = 1e-2  # of a row's unit. What the outcomes change by less is resolved no better for that.
_MOST_MISSES = 3  # outcomes without a recourse that are reported at once


class Goal(NamedTuple):
    """`factor` times the recourse cost, plus `slope @ z`, less `price` times the distance from the origin."""

    factor: float
    slope: np.ndarray
    price: float = 0.0


class NoRecourse(Exception):
    """At these `points`, the worst first, the later decisions cannot meet the rows."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points


class OutcomeSearch:
    """At one first stage x. Any of its methods raises `NoRecourse` as soon as it meets such an outcome.

    The solver's stage counts its outcomes from the set's mean.
    """

    def __init__(
        self, solver: StageSolver, multipliers: Multipliers, space: Space, x: np.ndarray, deadline: Deadline
    ) -> None:
        self.solver, self.multipliers, self.space, self.x, self.deadline = solver, multipliers, space, x, deadline
        self.stage, self._centre, (constant, slopes) = solver.stage, space.known.mean, solver.stage.sides(x)
        self.sides, self._slopes = Sides(constant - slopes @ self._centre, slopes), slopes[self.stage.linked]
        swings = (abs(slopes) @ space.reach)[multipliers.random]
        self._swing = float(np.clip(swings[swings > 0].min(initial=np.inf), _LEAST_SWING, 1))
        self._listed: dict[int, np.ndarray] = {}
        self._has_sought_rays = False

    def starts(self, seed: int, wide: bool) -> np.ndarray:
        """The extremes of the set along the diagonal and in random directions: a few, or many for a `wide` search."""
        spread, rng = self.space.reach, np.random.default_rng(seed)
        count = int(np.clip(self.space.size / _POINTS_PER_START, _FEW_STARTS, _MANY_STARTS)) if wide else _FEW_STARTS
        # Where all entries work the same way, as demands do, the worst points lean towards the diagonal.
        random = rng.normal(size=(count, len(spread))) + rng.normal(size=(count, 1))
        slopes = np.vstack([np.ones_like(spread), -np.ones_like(spread), random]) / np.where(spread > 0, spread, 1)
        return self.space.best(slopes, np.zeros(len(slopes), dtype=int), 0.0)

    def costs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The recourse cost of each point, and its subgradient there."""
        found = self.solver.respond(self.x, points - self._centre, self.deadline)
        if found.infeasible.any():
            raise NoRecourse(self._deepest(points[found.certificates.outcomes], found.certificates.duals))
        self.multipliers.note(found.duals)
        return found.costs, (found.duals @ self._slopes)[found.which]

    def _deepest(self, missed: np.ndarray, rays: np.ndarray) -> np.ndarray:
        """The points that miss most, as far as two steps along the certificates of the `missed` ones show."""
        for _ in range(2):
            points = self.space.best(rays @ self._slopes, np.zeros(len(rays), dtype=int), 0.0)
            outcomes, _, rays = self.solver.respond(self.x, points - self._centre, self.deadline).certificates
            if not len(outcomes):  # a miss at the edge of the tolerance
                break
            missed = points[outcomes]
        return missed[:_MOST_MISSES]

    def _all_from(self, origin: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Where few points can be worst, those and their recourse costs."""
        if (points := self.space.listed(origin)) is None:
            return None
        if origin not in self._listed:
            self._listed[origin] = self.costs(points)[0]
        return points, self._listed[origin]

    def climb(self, goal: Goal, points: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each point, go to the best one for the cost's tangent there, until that gains nothing."""
        best, values, moving = points.copy(), np.full(len(points), -np.inf), np.arange(len(points))
        for _ in range(_MOST_STEPS):
            costs, slopes = self.costs(points)
            found = self._values(goal, points, costs, origins[moving])
            better = found > values[moving] + TIGHT * np.abs(found)
            moving = moving[better]
            best[moving], values[moving] = points[better], found[better]
            if not len(moving):
                break
            points = self.space.best(goal.factor * slopes[better] + goal.slope, origins[moving], goal.price)
        return best, values

    def require_recourse(self) -> None:
        """Prove that every outcome has a recourse, given that one has: there is no ray as in Farkas' lemma."""
        if self._has_sought_rays or self._all_from(0) is not None:
            return
        if self.multipliers.bounds(self.deadline) is None:
            duals, nothing = self.multipliers.program((0, 0), (-1, 1)), Goal(1.0, np.zeros(len(self._centre)))
            self.costs(self._search(duals, nothing, 0, 0.0, TIGHT * self._swing)[0])

    def largest(
        self, goal: Goal, origin: int, point: np.ndarray, value: float, tolerance: float
    ) -> tuple[np.ndarray, float, float]:
        """The best point, its value, and by how much another might beat that. The given point is the best so far.

        Where the multipliers have no bounds, those and the weight of the costs are scaled down together into a box.
        That shrinks what a point gains on a level, by any factor, but keeps its sign. So the tolerance goes into the
        level, and only a largest gain of 0 is a proof.
        """
        origins = np.array([origin])
        if not goal.factor:
            points, values = self.climb(goal, point[None, :], origins)
            return points[0], float(values[0]), 0.0
        if (listed := self._all_from(origin)) is not None:
            values = self._values(goal, *listed, origins)
            return listed[0][values.argmax()], float(values.max()), 0.0
        unit, bounds = goal.factor * self.stage.cost_unit, self.multipliers.bounds(self.deadline)
        scaled = Goal(1.0, goal.slope / unit, goal.price / unit)
        while True:
            level, gap, reach = value, tolerance / unit, self.multipliers.reach
            if bounds is None:
                level, gap = value + tolerance / 2, min(gap / 2, TIGHT * reach * self._swing)
            ends = ((0, 1), (-reach, reach)) if bounds is None else ((1, 1), bounds)
            found, gain = self._search(self.multipliers.program(*ends), scaled, origin, level / unit, gap)
            points, values = self.climb(goal, found, origins)
            improves = values[0] > value + tolerance / 10
            if values[0] > value:
                point, value = points[0], float(values[0])
            if bounds is not None or not improves:
                self._has_sought_rays |= bounds is None and gain <= gap
                return point, value, max(level + gain * unit - value, 0.0)

    def _values(self, goal: Goal, points: np.ndarray, costs: np.ndarray, origins: np.ndarray) -> np.ndarray:
        return goal.factor * costs + points @ goal.slope - goal.price * self.space.distances(points, origins)

    def _search(self, duals: Duals, goal: Goal, origin: int, level: float, gap: float) -> tuple[np.ndarray, float]:
        """A point that gains most on `level`, as a table of one row, and a bound on that gain."""
        program, rows, weight, rest = duals
        self.space.prepare(self.deadline)
        slopes, price = rows.mapped(self.sides.slopes.T) + weight * goal.slope, weight * goal.price
        total = (rows * self.sides.constant).sum() + rest + self.space.maximum(program, slopes, origin, price)
        gain = program.variables(1, "gain")
        program.nonnegative(total - weight * level - gain)
        program.objective, program.objective_size = -gain, gap / SOLVER_ZERO / 100
        found = linear_engine().solve(program, Settings(0.0, self.deadline, precise=True, absolute_gap=gap))
        if found.status.stopped:
            raise OutOfTime
        if found.x is None or found.status is not Status.OPTIMAL:
            raise SolverError(f"The search for the worst outcome ended as '{found.status.value}'. Try rescaling.")
        return self.space.best(slopes.at(found.x)[None, :], np.array([origin]), price.at(found.x)[0]), -found.bound
