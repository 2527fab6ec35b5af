"""Branching on the decisions themselves, where they are a few weights under one budget and the cost is affine."""

import math

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.ambiguity import ProbabilityBounds
from pyomo_dro.conic import Cone
from pyomo_dro.counterparts.expectation.scenarios import possible_samples
from pyomo_dro.counterparts.risk.bilinear import MOST_WEIGHTS, nominal_probabilities, ranked_probabilities
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.projections import has_linear_utility
from pyomo_dro.tolerances import ROUNDING, TINY

_RIDGE = 1e-9  # of the variances: it gives a length to an edge along which no loss changes
_MOST_NUMBERS, _BATCH = 18_000_000, 400_000  # in the cells that are kept, and in the losses of one step


def simplex_vertices(task: Task) -> np.ndarray | None:
    """The vertices of the feasible region, one in each row, if the task is of this kind."""
    if len(task.parts) != 1:
        return None
    program, part = task.program, task.parts[0]
    problem, blocks = part.problem, [block for block in program.constraints if len(block.rows)]
    utility, free = problem.measure.utility, np.delete(np.arange(program.width), part.risk_column)
    if not (
        len(blocks) == 1
        and problem.is_objective
        and (blocks[0].cone, len(blocks[0].rows)) == (Cone.ZERO, 1)
        and 2 <= len(free) <= MOST_WEIGHTS
        and not (program.integer.any() or program.nonlinear or program.lazy or program.sos_constraints)
        and len(problem.costs) == 1
        and not (problem.costs[0].maxima or problem.decisions.definitions)
        and problem.is_linear
        and utility.is_concave
        # SCIP's search grows with the scenarios and ours with the weights. Across a kink, our bounds close slowly.
        and len(free) <= max(6, len(possible_samples(problem.ambiguity)) / 2.5)
        and len(getattr(utility, "slopes", [1])) == 1
    ):
        return None
    corner = np.zeros(program.width)
    corner[free] = program.lower[free]
    with np.errstate(all="ignore"):
        reach = -blocks[0].rows.at(corner) / blocks[0].rows.gradient(np.ones(1), program.width)[free]
        fits = np.isfinite(reach) & (reach > 0) & (corner[free] + reach <= program.upper[free])
    if not fits.all():
        return None
    vertices = corner + np.eye(program.width)[free] * reach[:, None]
    payoffs = _payoffs(part, vertices)
    with np.errstate(all="ignore"):
        slopes = utility.slope(payoffs)
        moderate = np.isfinite(utility(payoffs)).all() and slopes.max() <= 1e6 * np.median(slopes)
    return vertices if moderate else None


def _payoffs(part: RiskPart, points: np.ndarray) -> np.ndarray:
    samples = possible_samples(part.problem.ambiguity)
    return -np.array([outcomes(part.problem.costs[0], samples, point[part.columns])[0] for point in points])


def _difference(line: Polyline) -> tuple[Polyline, Polyline]:
    """Two rising concave polylines whose difference is this one."""
    slopes = np.append(np.cumsum(np.maximum(np.diff(line.slopes), 0)[::-1])[::-1], 0)
    taken = np.append(0, np.cumsum(slopes * np.diff(line.x)))
    return Polyline(line.x, line.y + taken), Polyline(line.x, taken)


class SimplexSearch:
    """Minimises the largest of the risks `lines[k][0]` plus `lines[k][1]`, each a difference of two convex risks.

    On a cell, the first is above its tangent at the centre and the second below its interpolation between the
    vertices. So the least of these differences at the vertices bounds the cell from below.
    """

    def __init__(self, task: Task, vertices: np.ndarray, lines: list[tuple[Polyline, float]]) -> None:
        self.task, self.vertices, part = task, vertices, task.parts[0]
        problem, self.column = part.problem, part.risk_column
        self.p, self.utility = nominal_probabilities(problem), problem.measure.utility
        self.known = known = problem.ambiguity
        sizes = [known.lower, known.upper] if isinstance(known, ProbabilityBounds) else [self.p]
        self.is_even = not np.ptp(sizes, axis=1).any()
        self.payoffs = _payoffs(part, vertices)
        self.linear = has_linear_utility(problem.measure)
        self.losses = -self.utility(self.payoffs)
        self.pairs = [_difference(line) for line, _ in lines]
        self.offsets = np.array([offset for _, offset in lines])
        self.metric = np.atleast_2d(np.cov(self.losses, bias=True))
        self.metric += (_RIDGE * np.trace(self.metric) + TINY) * np.eye(len(vertices))
        self.best, self.upper = np.eye(len(vertices))[0], math.inf

    def run(self, context: Context) -> Solution | None:
        """None, if the cells outgrow their memory."""
        size, status, pruned = len(self.vertices), Status.OPTIMAL, math.inf
        cells, seconds = np.eye(size)[None], self._visit(np.eye(size))[None]
        bounds = self._bounds(cells, seconds)
        while True:
            point = self._point(self.upper)
            weight = self.task.program.objective.gradient(np.ones(1), len(point))[self.column]
            slack = context.settings.gap * max(abs(self.task.program.value(point)), self.task.spread(point)) / weight
            alive = bounds < self.upper - slack - ROUNDING * np.abs(self.losses).max()
            pruned = min(pruned, bounds[~alive].min(initial=math.inf))
            cells, seconds, bounds = cells[alive], seconds[alive], bounds[alive]
            if cells.size > _MOST_NUMBERS:
                return None
            if not len(cells) or (status := context.settings.deadline.exhausted or status) is not Status.OPTIMAL:
                break
            now, later = np.split(np.argsort(bounds), [max(_BATCH // len(self.p), 1)])
            halves, values = self._halved(cells[now], seconds[now])
            bounds = np.append(bounds[later], np.maximum(self._bounds(halves, values), np.tile(bounds[now], 2)))
            cells, seconds = np.concatenate([cells[later], halves]), np.concatenate([seconds[later], values])
        lower = self.task.program.value(self._point(min(pruned, bounds.min(initial=self.upper))))
        return Solution(status, point, self.task.program.value(point), lower, engine="branching")

    def _point(self, risk: float) -> np.ndarray:
        point = self.best @ self.vertices
        point[self.column] = risk
        return point

    def _weights(self, order: np.ndarray | None, side: int) -> list[np.ndarray]:
        """Each line's weights, from the worst loss on. With equal probabilities one row serves every order."""
        order = np.arange(len(self.p))[None] if order is None or self.is_even else order
        tails = np.cumsum(ranked_probabilities(self.known, order), axis=1)
        return [np.diff(pair[side](tails), axis=1, prepend=0) for pair in self.pairs]

    def _visit(self, mixes: np.ndarray) -> np.ndarray:
        """Keep the best of these points, and return the second risks at each."""
        gains = mixes @ -self.losses if self.linear else self.utility(mixes @ self.payoffs)
        order = None if self.is_even else np.argsort(gains, axis=1)
        gains.sort(axis=1)
        found = [
            np.column_stack([-np.einsum("ij,ij->i", gains, own) for own in self._weights(order, side)])
            for side in (0, 1)
        ]
        risks = (found[0] - found[1] + self.offsets).max(axis=1)
        if risks.min() < self.upper:
            self.best, self.upper = mixes[risks.argmin()], float(risks.min())
        return found[1]

    def _bounds(self, cells: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        centres, tangents = cells.mean(axis=1), np.empty_like(seconds)
        payoffs = None if self.linear else centres @ self.payoffs
        losses = centres @ self.losses if payoffs is None else -self.utility(payoffs)
        order, weights = np.argsort(-losses, axis=1), np.empty_like(losses)
        for k, own in enumerate(self._weights(order, 0)):
            np.put_along_axis(weights, order, own, 1)
            if payoffs is None:
                at_corners = weights @ self.losses.T
            else:
                rates = weights * self.utility.slope(payoffs)
                at_corners = (weights * losses + rates * payoffs).sum(axis=1)[:, None] - rates @ self.payoffs.T
            tangents[:, :, k] = np.einsum("cvj,cj->cv", cells, at_corners)
        return ((tangents - seconds).min(axis=1) + self.offsets).max(axis=1)

    def _halved(self, cells: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell cut through the edge along which the losses change most."""
        starts, ends = np.triu_indices(cells.shape[1], 1)
        edges, each = cells[:, starts] - cells[:, ends], np.arange(len(cells))
        longest = ((edges @ self.metric) * edges).sum(axis=2).argmax(axis=1)
        middles = (cells[each, starts[longest]] + cells[each, ends[longest]]) / 2
        places = np.arange(2 * len(cells)), np.append(starts[longest], ends[longest])
        halves, values = np.tile(cells, (2, 1, 1)), np.tile(seconds, (2, 1, 1))
        halves[places], values[places] = np.tile(middles, (2, 1)), np.tile(self._visit(middles), (2, 1))
        return halves, values
