"""Branching on the decisions themselves, where an affine cost sees only a few dimensions of a convex region."""

import math
from contextlib import suppress

import numpy as np

from pyomo_dro.algorithms.cell_minima import cell_minima
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.enclosure import Enclosure, Unsolved, enclosure
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.ambiguity import ProbabilityBounds
from pyomo_dro.conic import stack
from pyomo_dro.counterparts.expectation.scenarios import possible_samples
from pyomo_dro.counterparts.risk.bilinear import MOST_WEIGHTS, nominal_probabilities, ranked_probabilities
from pyomo_dro.engines import Settings, Solution, Status
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.projections import has_linear_utility
from pyomo_dro.tolerances import ROUNDING, TIGHT, TINY

_RIDGE = 1e-9  # of the variances: it gives a length to an edge along which no loss changes
_MOST_NUMBERS, _BATCH = 18_000_000, 400_000  # in the cells that are kept, and in the losses of one step
_MOST_FORMS = 100  # each takes a few linear programs before the dimension is known
_MOST_APEXES, _MOST_COMPLETIONS = 100, 20  # that are tried as solutions in one step
_STEEPEST, _FLOORS = 1e6, 65  # times the utility's usual slope; and the payoffs among which that limit is sought


def searchable_region(task: Task, settings: Settings) -> Enclosure | None:
    """The feasible region as the cost sees it, with the risk held at 0, if the task is of this kind."""
    if len(task.parts) != 1:
        return None
    program, part = task.program, task.parts[0]
    problem, utility = part.problem, part.problem.measure.utility
    if not (
        not problem.is_constrained
        and _weight(task) > 0
        and program.is_convex
        and not (program.lazy or program.deferred)
        and len(problem.costs) == 1
        and not (problem.costs[0].maxima or problem.decisions.definitions)
        and problem.is_linear
        and utility.is_concave
        and len(getattr(utility, "slopes", [1])) == 1  # across a kink, our bounds close slowly
    ):
        return None
    lower, upper, row = program.lower, program.upper, problem.costs[0].base
    lower[part.risk_column] = upper[part.risk_column] = 0
    terms = stack([row.slopes, row.intercepts]).renumbered(part.columns).holding(lower == upper, lower)
    matrix, seen = terms.compressed()
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    if not 0 < min(matrix.shape) <= _MOST_FORMS:
        return None
    # Where many variables act through few random entries, those entries' coefficients are the coordinates.
    forms = matrix.toarray() if matrix.shape[0] < len(seen) - 1 else np.eye(len(seen))
    # SCIP's search grows with the scenarios, and ours with the dimension.
    most = min(MOST_WEIGHTS, max(6, int(len(possible_samples(problem.ambiguity)) / 2.5)))
    return enclosure(program.with_bounds(lower, upper), seen, forms, most, settings)


def _weight(task: Task) -> float:
    return float(task.program.objective.gradient(np.ones(1), task.program.width)[task.parts[0].risk_column])


def _payoffs(part: RiskPart, points: np.ndarray) -> np.ndarray:
    samples = possible_samples(part.problem.ambiguity)
    return -np.array([outcomes(part.problem.costs[0], samples, point[part.columns])[0] for point in points])


def _difference(line: Polyline) -> tuple[Polyline, Polyline]:
    """Two rising concave polylines whose difference is this one."""
    slopes = np.append(np.cumsum(np.maximum(np.diff(line.slopes), 0)[::-1])[::-1], 0)
    taken = np.append(0, np.cumsum(slopes * np.diff(line.x)))
    return Polyline(line.x, line.y + taken), Polyline(line.x, taken)


class SimplexSearch:
    """Minimises the largest of the risks `lines[k][0]` plus `lines[k][1]`, with the rest of the objective.

    Each is a difference of two convex risks. On a cell, the first is above its tangent at the centre and the second
    below its interpolation between the vertices. That gives a linear function, whose least value on the feasible part
    of the cell bounds it from below. Values are in the risk's unit.
    """

    def __init__(self, task: Task, region: Enclosure, lines: list[tuple[Polyline, float]]) -> None:
        self.task, self.region, self.weight, part = task, region, _weight(task), task.parts[0]
        problem, self.column = part.problem, part.risk_column
        self.p, self.utility = nominal_probabilities(problem), problem.measure.utility
        self.known = known = problem.ambiguity
        sizes = [known.lower, known.upper] if isinstance(known, ProbabilityBounds) else [self.p]
        self.is_even = not np.ptp(sizes, axis=1).any()
        self.payoffs = _payoffs(part, region.corners)
        self.linear = has_linear_utility(problem.measure)
        self.floor = -math.inf if self.linear else self._floor()
        self.pairs = [_difference(line) for line, _ in lines]
        self.offsets = np.array([offset for _, offset in lines])
        self.best, self.upper, self.slack = np.zeros(0), math.inf, 0.0

    def run(self, context: Context) -> Solution | None:
        """None, if the cells outgrow their memory, or the search cannot vouch for its answer."""
        with suppress(Unsolved):
            if self.floor < math.inf:
                return self._search(context)
        return None

    def _search(self, context: Context) -> Solution | None:
        self.losses = -self._utility(self.payoffs)[0]
        size, status, pruned = len(self.losses), Status.OPTIMAL, math.inf
        self.metric = np.atleast_2d(np.cov(self.losses, bias=True))
        if not self.linear:  # then even an equal change of all losses bends the risk
            self.metric += np.outer(*[self.losses.mean(axis=1) - self.losses.mean()] * 2)
        self.metric += (_RIDGE * np.trace(self.metric) + TINY) * np.eye(size)
        self.gap, self.rounding = context.settings.gap, ROUNDING * np.abs(self.losses).max()
        self._complete(np.full(size, 1 / size))
        cells, seconds = np.eye(size)[None], self._visit(np.eye(size))[None]
        bounds = self._bounds(cells, seconds)
        while True:
            alive = bounds < self.upper - self.slack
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
        if _payoffs(self.task.parts[0], self.best[None]).min() < self.floor:
            return None
        lower = self.weight * min(pruned, bounds.min(initial=self.upper))
        return Solution(status, self.best, self.task.program.value(self.best), lower, engine="branching")

    def _floor(self) -> float:
        """The payoff below which the utility is too steep or has no value, as at a vertex outside the region."""
        levels = np.linspace(self.payoffs.min(), np.median(self.payoffs), _FLOORS)
        with np.errstate(all="ignore"):
            slopes = self.utility.slope(levels)
            moderate = np.isfinite(self.utility(levels) + slopes) & (slopes <= _STEEPEST * slopes[-1])
        return -math.inf if moderate.all() else levels[moderate].min(initial=math.inf)

    def _utility(self, payoffs: np.ndarray, with_slopes: bool = False) -> tuple[np.ndarray, np.ndarray | float]:
        """Its values and slopes. Below the floor a tangent continues it, under which no risk is larger."""
        if self.floor == -math.inf:
            return self.utility(payoffs), self.utility.slope(payoffs) if with_slopes else 0.0
        inside = np.maximum(payoffs, self.floor)
        slopes = self.utility.slope(inside)
        return self.utility(inside) + slopes * (payoffs - inside), slopes

    def _weights(self, order: np.ndarray | None, side: int) -> list[np.ndarray]:
        """Each line's weights, from the worst loss on. With equal probabilities one row serves every order."""
        order = np.arange(len(self.p))[None] if order is None or self.is_even else order
        tails = np.cumsum(ranked_probabilities(self.known, order), axis=1)
        return [np.diff(pair[side](tails), axis=1, prepend=0) for pair in self.pairs]

    def _risks(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of utilities, the risk, and the second risk of each line."""
        order = None if self.is_even else np.argsort(gains, axis=1)
        gains.sort(axis=1)
        found = [
            np.column_stack([-np.einsum("ij,ij->i", gains, own) for own in self._weights(order, side)])
            for side in (0, 1)
        ]
        return (found[0] - found[1] + self.offsets).max(axis=1), found[1]

    def _visit(self, mixes: np.ndarray) -> np.ndarray:
        """Keep the best of these points that is feasible, and return the second risks at each."""
        risks, seconds = self._risks(mixes @ -self.losses if self.linear else self._utility(mixes @ self.payoffs)[0])
        region = self.region
        for _ in range(_MOST_COMPLETIONS):
            values = risks + (mixes @ region.pieces.T).max(axis=1) / self.weight
            hopeful = np.flatnonzero(values < self.upper - self.slack / 10)
            hopeful = hopeful[(mixes[hopeful] @ region.rows.T >= -TIGHT).all(axis=1)]
            if not len(hopeful):
                break
            best = hopeful[values[hopeful].argmin()]
            self._complete(mixes[best])
            hopeful = hopeful[hopeful != best]
            mixes, risks = mixes[hopeful], risks[hopeful]
        return seconds

    def _complete(self, mix: np.ndarray) -> None:
        x = self.region.completed(mix)
        x[self.column] = self._risks(self._utility(_payoffs(self.task.parts[0], x[None]))[0])[0][0]
        if (value := self.task.program.value(x) / self.weight) < self.upper:
            self.best, self.upper = x, value
            self.slack = self.gap * max(abs(value), self.task.spread(x) / self.weight) + self.rounding

    def _bounds(self, cells: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        centres, tangents = cells.mean(axis=1), np.empty_like(seconds)
        payoffs = None if self.linear else centres @ self.payoffs
        gains, slopes = (centres @ -self.losses, 0.0) if payoffs is None else self._utility(payoffs, True)
        order, weights = np.argsort(gains, axis=1), np.empty_like(gains)
        for k, own in enumerate(self._weights(order, 0)):
            np.put_along_axis(weights, order, own, 1)
            if payoffs is None:
                at_corners = weights @ self.losses.T
            else:
                rates = weights * slopes
                at_corners = (rates * payoffs - weights * gains).sum(axis=1)[:, None] - rates @ self.payoffs.T
            tangents[:, :, k] = np.einsum("cvj,cj->cv", cells, at_corners)
        rows, pieces = self.region.rows, self.region.pieces / self.weight
        values = tangents - seconds + self.offsets + (cells @ pieces[0])[:, :, None]
        if not len(rows) and len(pieces) == 1:
            return values.min(axis=1).max(axis=1)
        values = values[np.arange(len(cells)), :, values.min(axis=1).argmax(axis=1)]
        bounds, apexes = cell_minima(cells, values, rows, pieces[1:] - pieces[0], self.upper - self.slack)
        # No vertex of a cell need lie on the rows that bind.
        apexes = apexes[np.argsort(bounds)[:_MOST_APEXES]].clip(0)
        self._visit(apexes / apexes.sum(axis=1, keepdims=True))
        return bounds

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
