"""The outcome in which a fixed linear recourse costs most: local searches, and a global one with integers.

By duality the cost is the largest of some linear functions of the outcome, one for each vector of multipliers.
The searches choose the multipliers and the outcome together.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import Deadline, OutOfTime, Settings, Status, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.recourse.linear import LinearStage, StageSolver
from pyomo_dro.worst_case.recourse.spaces import Space, largest_value

_RANDOM_STARTS = 10
_MOST_STEPS = 30  # of a local search, which mostly ends after two or three
_MOST_MISSES = 3  # outcomes without a recourse that are reported at once
_MARGIN = 2  # on the multipliers that have been seen. Any positive number gives a proof, and a larger one a slower.


class Goal(NamedTuple):
    """`factor` times the recourse cost, plus `slope @ z`, less `price` times the distance from the origin."""

    factor: float
    slope: np.ndarray
    price: float = 0.0


class NoRecourse(Exception):
    """At these `points`, the worst first, the later decisions cannot meet the rows."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points


class _Duals(NamedTuple):
    """A program in the multipliers of the `rows` and the `weight` of the costs. The bounds add `rest` to its value."""

    program: Program
    rows: Affine
    weight: Affine
    rest: Affine


class Multipliers:
    """What is known of the multipliers of the random rows, whatever the first stage."""

    def __init__(self, stage: LinearStage) -> None:
        self.stage, self.random = stage, np.unique(stage.now.owners)
        self.seen = max(float(np.abs(stage.family.costs).max(initial=0)), 1.0)

    @cached_property
    def bounds(self) -> np.ndarray | None:
        """Their ranges. There are none if some change in those rows would leave no recourse."""
        duals, ends = self.program((1, 1), (-np.inf, np.inf)), np.zeros((2, len(self.random)))
        for side, sign in ((1, 1.0), (0, -1.0)):
            for k, row in enumerate(self.random.tolist()):
                ends[side, k] = sign * largest_value(duals.program, duals.rows[row] * sign)
                if np.isinf(ends[side, k]):
                    return None
        return np.sort(ends, axis=0)

    def program(self, weights: tuple[float, float], ends: np.ndarray | tuple[float, float]) -> _Duals:
        """The weight lies within `weights`, and the multipliers of the random rows within `ends`."""
        family, program = self.stage.family, Program()
        lower, upper = np.where(family.equal, -np.inf, 0.0), np.full(len(family.equal), np.inf)
        lower[self.random], upper[self.random] = np.maximum(lower[self.random], ends[0]), np.maximum(ends[1], -np.inf)
        rows, weight = program.variables(len(lower), "row", lower, upper), program.variables(1, "weight", *weights)
        reduced, rest = rows.mapped(family.matrix.T) + weight * family.costs, Affine.of(0.0)
        # A variable's first finite bound takes up its reduced cost, and only a second one needs a multiplier.
        has_floor, has_ceiling = np.isfinite(family.lower), np.isfinite(family.upper)
        if len(both := np.flatnonzero(has_floor & has_ceiling)):
            ceilings = program.variables(len(both), "ceiling", 0)
            reduced, rest = reduced + ceilings.scatter(both, len(reduced)), -(ceilings * family.upper[both]).sum()
        program.zero(reduced[~(has_floor | has_ceiling)])
        program.nonnegative((reduced * np.where(has_floor, 1.0, -1.0))[has_floor | has_ceiling])
        anchors = np.where(has_floor, family.lower, np.where(has_ceiling, family.upper, 0.0))
        return _Duals(program, rows, weight, rest + (reduced * anchors).sum())


class OutcomeSearch:
    """At one first stage x. Any of its methods raises `NoRecourse` as soon as it meets such an outcome."""

    def __init__(
        self, solver: StageSolver, multipliers: Multipliers, space: Space, x: np.ndarray, deadline: Deadline
    ) -> None:
        self.solver, self.multipliers, self.space, self.x, self.deadline = solver, multipliers, space, x, deadline
        self.stage, self.sides = solver.stage, solver.stage.sides(x)
        self._slopes = self.sides.slopes[self.stage.linked]

    def starts(self, seed: int) -> np.ndarray:
        """The extremes of the set along the diagonal, and in a few random directions."""
        spread = self.space.known.spread
        random = np.random.default_rng(seed).normal(size=(_RANDOM_STARTS, len(spread)))
        slopes = np.vstack([np.ones_like(spread), -np.ones_like(spread), random]) / np.where(spread > 0, spread, 1)
        return self.space.best(slopes, np.zeros(len(slopes), dtype=int), 0.0)

    def costs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The recourse cost of each point, and its subgradient there."""
        found = self.solver.respond(self.x, points, self.deadline)
        if found.infeasible.any():
            raise NoRecourse(self._deepest(found.certificates.duals))
        random = found.duals[:, np.searchsorted(self.stage.linked, self.multipliers.random)]
        self.multipliers.seen = max(self.multipliers.seen, np.abs(random).max(initial=0) / self.stage.cost_unit)
        return found.costs, (found.duals @ self._slopes)[found.which]

    def _deepest(self, rays: np.ndarray) -> np.ndarray:
        """The points that miss most, as far as two steps along the certificates show."""
        for _ in range(2):
            points = self.space.best(rays @ self._slopes, np.zeros(len(rays), dtype=int), 0.0)
            outcomes, _, rays = self.solver.respond(self.x, points, self.deadline).certificates
            if not len(outcomes):  # a miss at the edge of the tolerance
                return points[:_MOST_MISSES]
        return points[outcomes[:_MOST_MISSES]]

    def climb(self, goal: Goal, points: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each point, go to the best one for the cost's tangent there, until that gains nothing."""
        best, values, moving = points.copy(), np.full(len(points), -np.inf), np.arange(len(points))
        for _ in range(_MOST_STEPS):
            costs, slopes = self.costs(points)
            found = (
                goal.factor * costs + points @ goal.slope - goal.price * self.space.distances(points, origins[moving])
            )
            better = found > values[moving] + TIGHT * np.abs(found)
            moving = moving[better]
            best[moving], values[moving] = points[better], found[better]
            if not len(moving):
                break
            points = self.space.best(goal.factor * slopes[better] + goal.slope, origins[moving], goal.price)
        return best, values

    def require_recourse(self) -> None:
        """Prove that every outcome has a recourse, given that one has: there is no ray as in Farkas' lemma."""
        if self.multipliers.bounds is None:
            known, rows = self.space.known, self.multipliers.random
            sizes = np.abs(self.sides.constant) + abs(self.sides.slopes) @ (np.abs(known.mean) + known.spread)
            duals, nothing = self.multipliers.program((0, 0), (-1, 1)), Goal(1.0, np.zeros(known.dimension))
            self.costs(self._search(duals, nothing, 0, 0.0, SOLVER_ZERO * max(sizes[rows].min(), 1))[0])

    def largest(
        self, goal: Goal, origin: int, point: np.ndarray, value: float, tolerance: float
    ) -> tuple[np.ndarray, float, float]:
        """The best point, its value, and by how much another might beat that. The given point is the best so far.

        Where the multipliers have no bounds, those and the weight of the costs are scaled down together into a box.
        That keeps the sign of what a point gains on the best so far, so a largest gain of 0 is still a proof.
        """
        origins, bounds = np.array([origin]), self.multipliers.bounds
        if not goal.factor:
            points, values = self.climb(goal, point[None, :], origins)
            return points[0], float(values[0]), 0.0
        unit = goal.factor * self.stage.cost_unit
        scaled = Goal(1.0, goal.slope / unit, goal.price / unit)
        while True:
            reach = _MARGIN * self.multipliers.seen
            ends = ((0, 1), (-reach, reach)) if bounds is None else ((1, 1), bounds)
            found, gain = self._search(self.multipliers.program(*ends), scaled, origin, value / unit, tolerance / unit)
            points, values = self.climb(goal, found, origins)
            ceiling, improves = value + gain * unit, values[0] > value + tolerance / 10
            if values[0] > value:
                point, value = points[0], float(values[0])
            if bounds is not None or not improves:
                return point, value, max(ceiling - value, 0.0)

    def _search(self, duals: _Duals, goal: Goal, origin: int, level: float, gap: float) -> tuple[np.ndarray, float]:
        """A point that gains most on `level`, as a table of one row, and a bound on that gain."""
        program, rows, weight, rest = duals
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
