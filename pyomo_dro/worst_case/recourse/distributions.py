"""The worst case of a cost with recourse: one point of a set, or a plan that moves the samples of a ball."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import OutOfTime, Settings, linear_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.measures import RDU, Choquet, WorstCase, distortions, utilities
from pyomo_dro.worst_case.recourse.search import Goal, OutcomeSearch
from pyomo_dro.worst_case.recourse.spaces import Space

_MOST_POINTS = 3  # local optima that are reported beside each other
_MOST_ROUNDS = 200
_MOST_VALUES = 2_000_000  # of entries of moved samples, held at once


class Cost(NamedTuple):
    """`factor` times the recourse cost, plus `slope @ z + level`."""

    factor: float
    slope: np.ndarray
    level: float


class Outcomes(NamedTuple):
    """Points, each with the sample that it comes from. On a set that is 0."""

    points: np.ndarray
    origins: np.ndarray

    @staticmethod
    def of(points: np.ndarray) -> "Outcomes":
        return Outcomes(points, np.zeros(len(points), dtype=np.int64))

    def chosen(self, which: np.ndarray) -> "Outcomes":
        return Outcomes(self.points[which], self.origins[which])

    def joined(self, *others: "Outcomes") -> "Outcomes":
        """Each once, in their order."""
        both = Outcomes(*map(np.concatenate, zip(self, *others, strict=True)))
        return both.chosen(np.sort(np.unique(np.column_stack(both), axis=0, return_index=True)[1]))


class Worst(NamedTuple):
    """The `masses` on the `outcomes` give `value`. If proven, nothing gives more than `error` beyond it.

    The value is the largest cost of a set, and the risk of a ball. `spread` is how much the costs vary.
    """

    value: float
    error: float
    outcomes: Outcomes
    masses: np.ndarray
    spread: float


def weighs_outcomes(measure: Any, known: Any) -> bool:
    """Whether the worst case is a distribution. Otherwise it is the point with the largest cost."""
    return isinstance(known, WassersteinBall) and not isinstance(measure, WorstCase)


def measure_obstacle(measure: Any, known: Any) -> str | None:
    if not weighs_outcomes(measure, known):
        return None if measure.utility.is_concave and not isinstance(measure, Choquet) else f"has no {measure!r} here"
    is_plain = isinstance(measure, RDU) and isinstance(measure.distortion, distortions.PiecewiseLinear)
    if is_plain and measure.is_convex and isinstance(measure.utility, utilities.PiecewiseLinear):
        return None
    return "needs on a ball the mean, a CVaR, or a distortion and a utility that are concave and piecewise linear"


def worst_point(search: OutcomeSearch, cost: Cost, starts: Outcomes, gap: float | None) -> Worst:
    """Without a relative `gap` the search is only local."""
    goal = Goal(cost.factor, cost.slope)
    spread = float((cost.factor * search.costs(starts.points)[0] + starts.points @ cost.slope).std())
    points, values = search.climb(goal, *starts)
    order, error = np.argsort(-values, kind="stable"), 0.0
    found, value = Outcomes.of(points[order]), float(values[order[0]])
    if gap is not None:
        tolerance = gap * (max(abs(value + cost.level), spread) or search.stage.cost_unit)
        point, value, error = search.largest(goal, 0, found.points[0], value, tolerance)
        found = Outcomes.of(point[None, :]).joined(found)
    found = found.joined()
    found = found.chosen(np.arange(min(len(found.points), _MOST_POINTS)))
    return Worst(value + cost.level, error, found, 1.0 * (np.arange(len(found.points)) == 0), spread)


class Transport(NamedTuple):
    """The dual of moving the samples to some outcomes, each within one band of the distortion.

    `bound` is at least the risk. It has a `price` for the distance, and a share for each of the `samples` and `bands`.
    The rows under `key` go band by band.
    """

    bound: Affine
    price: Affine
    samples: Affine
    bands: Affine
    key: int


def transport(program: Program, space: Space, measure: RDU, costs: Affine, outcomes: Outcomes) -> Transport:
    ball, line = space.known, measure.distortion.line  # type: ignore[attr-defined]
    price, samples = program.variables(1, "price", 0), program.variables(len(ball), "sample")
    bands = stack([program.variables(len(line) - 1, "band"), 0.0])
    losses = -measure.utility(-costs.constant) if costs.is_constant else measure.utility.loss(program, costs)
    paid = samples[outcomes.origins] + price * space.distances(*outcomes)
    key = program.nonnegative(stack(paid + bands[b] - losses * slope for b, slope in enumerate(line.slopes)), "moves")
    bound = price * ball.radius + samples.sum() / len(ball) + (bands * np.diff(line.x)).sum()
    return Transport(bound, price, samples, bands, key)


def worst_distribution(
    search: OutcomeSearch, cost: Cost, measure: Any, found: Outcomes, gap: float, prove: bool
) -> Worst:
    """Column generation from these outcomes, which include the samples. Only to `prove` are the searches global."""
    space, everyone = search.space, np.arange(len(search.space.known))
    # The loss in a band is the largest of some multiples of the cost, each with a constant.
    rates = np.outer(measure.distortion.line.slopes, measure.utility.slopes)
    constants = rates * cost.level - np.outer(measure.distortion.line.slopes, measure.utility.intercepts)
    for _ in range(_MOST_ROUNDS):
        later, slopes = search.costs(found.points)
        costs, program = cost.factor * later + found.points @ cost.slope + cost.level, Program()
        dual = transport(program, space, measure, Affine.of(costs), found)
        program.objective = dual.bound
        solution = linear_engine().solve(program, Settings(deadline=search.deadline, precise=True))
        if solution.status.stopped:
            raise OutOfTime
        if solution.x is None or solution.duals is None:
            break
        value, spread = solution.objective, float(measure.utility(-costs).std())
        tolerance, price = gap * (max(abs(value), spread) or search.stage.cost_unit), dual.price.at(solution.x)[0]
        offsets, shares = constants - dual.bands.at(solution.x)[:, None], dual.samples.at(solution.x)
        goals = {rate: Goal(rate * cost.factor, rate * cost.slope, max(price, 0.0)) for rate in np.unique(rates)}
        levels = later - (slopes * found.points).sum(axis=1)
        best = [search.climb(goal, _promising(space, goal, levels, slopes), everyone) for goal in goals.values()]
        needs = np.array([shares - offsets[rates == rate].max() for rate in goals])
        points, values = (np.array(own) for own in zip(*best, strict=True))
        errors = np.zeros_like(values)
        more = _with_gains(found, points, values - needs > tolerance)
        if prove and len(more.points) == len(found.points):
            for (k, goal), i in ((own, i) for own in enumerate(goals.values()) for i in everyone.tolist()):
                points[k, i], values[k, i], errors[k, i] = search.largest(
                    goal, i, points[k, i], values[k, i], tolerance
                )
            more = _with_gains(found, points, values - needs > tolerance)
        if len(more.points) == len(found.points):
            masses = np.maximum(solution.duals[dual.key].reshape(len(rates), -1).sum(axis=0), 0)
            error, used = np.maximum((values + errors - needs).max(axis=0), 0).mean(), np.flatnonzero(masses)
            return Worst(value, float(error), found.chosen(used), masses[used] / masses.sum(), spread)
        found = more
    raise SolverError("The search for the worst distribution did not converge. Try rescaling the data.")


def _with_gains(found: Outcomes, points: np.ndarray, gaining: np.ndarray) -> Outcomes:
    """The tables have a row for each goal, and a column for each sample."""
    return found.joined(Outcomes(points[gaining], np.nonzero(gaining)[1]))


def _promising(space: Space, goal: Goal, levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For each sample, the move that gains most under any of these tangents of the recourse cost."""
    count, size = space.origins.shape
    kept = np.unique(slopes, axis=0, return_index=True)[1][-max(_MOST_VALUES // (count * size), 1) :]
    origins, rates = np.arange(count).repeat(len(kept)), np.tile(goal.factor * slopes[kept] + goal.slope, (count, 1))
    points = space.best(rates, origins, goal.price)
    gains = (rates * points).sum(axis=1) - goal.price * space.distances(points, origins)
    best = (gains.reshape(count, -1) + goal.factor * levels[kept]).argmax(axis=1)
    return points[np.arange(count) * len(kept) + best]
