"""The worst probabilities for a distortion that is not concave (Jin, Laeven and den Hertog, problem 55)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.ordered import interpolation
from pyomo_dro.engines import (
    Deadline,
    Settings,
    global_engine,
)
from pyomo_dro.measures.distortions import Distortion, PiecewiseLinear
from pyomo_dro.measures.divergences import SmoothDivergence
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, SOLVER_ZERO
from pyomo_dro.worst_case.deadline import evaluation_deadline
from pyomo_dro.worst_case.tilting import Tilt

_EDGE = 1e-9  # slopes may be infinite at 0 and 1
_MOST_ROUNDS = 40
_LEAST_PROBABILITY = 1e-12  # Stands for 0 under a divergence that is infinite there.
_RADIUS_SLACK = 1e-9  # A step may leave the ball by this share of the radius, which is the accuracy of a tilt.
_LEAST_GAIN = 1e-13  # Relative to the range of the losses. A step that gains less ends the ascent.
_LEAST_RATIO = 1e-6  # A tangent of phi at a smaller ratio could be too steep for a solver.


@dataclass(frozen=True)
class SearchLimits:
    """How long a search may take. One that is only `local` proves no bound."""

    deadline: Deadline = field(default_factory=lambda: evaluation_deadline(60.0))
    local: bool = False


class TailSearch:
    """Maximises `gaps @ h(tails)`, less any penalty. The tails are the partial sums of the probabilities.

    h is a concave function, bounded by tangents, plus a convex one, bounded by chords with SOS2 weights. Both are
    refined wherever the program overstates h.
    """

    def __init__(self, distortion: Distortion, ambiguity: Any, limits: SearchLimits) -> None:
        self.h, self.ambiguity, self.limits = distortion, ambiguity, limits
        self.divergence, self.radius = ambiguity.divergence, getattr(ambiguity, "radius", None)
        self._turn = distortion.inflection
        self._least_slope = float(distortion.slope(np.array(self._turn))) if self._turn else 0.0

    def maximise(self, p: np.ndarray, gaps: np.ndarray, accuracy: float) -> tuple[np.ndarray, float]:
        """The best probabilities found, and how much better others could be."""
        self.p, self.gaps = p, gaps
        best = self._ascended(p)
        if self.limits.local and best is not p:
            return best, math.inf
        low = np.cumsum(p)[:-1].clip(0, 1)  # A tail below its nominal value is never the worst case.
        high = self._highest(low)
        self._range, self._tangents = (low, high), [low, np.cumsum(best)[:-1], high]
        corners = np.union1d(self._turn + (1 - self._turn) * np.array([0, 0.5, 0.8, 0.95, 1]), [0, 1])
        if isinstance(self.h, PiecewiseLinear):
            corners = np.union1d(self.h.line.x[self.h.line.x >= self._turn], [0, 1])
            self._tangents += [np.full(len(low), point) for point in (self.h.line.x[1:] + self.h.line.x[:-1]) / 2]
        else:
            self._tangents += [low + (high - low) * share for share in (0.2, 0.4, 0.6, 0.8)]
        self._ratios = [np.full(len(p), t) for t in (0.02, 0.25, 0.5, 0.75, 1.25, 2)]
        self._add_tangents(best, (0.6, 0.8, 0.9, 0.96, 1, 1.04, 1.1, 1.25, 1.6))
        bound = float(gaps @ self.h(high))
        for _ in range(_MOST_ROUNDS):
            if bound - self._value(best) <= accuracy:
                break
            proven, q = self._solve(corners, max(accuracy, (bound - self._value(best)) / 10))
            bound = min(bound, proven)
            if q is None:
                break
            best = max(best, self._ascended(self._inside(q)), key=self._value)
            self._add_tangents(q, (1,))
            self._tangents.append(np.cumsum(q)[:-1])
            corners = self._finer(corners, np.cumsum(q)[:-1], accuracy)
        return best, max(bound - self._value(best), 0.0)

    def _value(self, q: np.ndarray) -> float:
        penalty = self.ambiguity.weight * self.divergence.between(q, self.p) if self.radius is None else 0.0
        return float(self.gaps @ self.h(1 - np.cumsum(q[::-1])[-2::-1]) - penalty)

    def _concave(self, tails: np.ndarray) -> np.ndarray:
        return self.h(np.minimum(tails, self._turn)) + self._least_slope * np.maximum(tails - self._turn, 0)

    def _convex(self, tails: np.ndarray) -> np.ndarray:
        return self.h(tails) - self._concave(tails)

    def _highest(self, low: np.ndarray) -> np.ndarray:
        if self.radius is None:
            return np.ones(len(low))
        return np.minimum(
            [self.divergence.worst_probability(tail, self.radius) * (1 + ACCUMULATED_ROUNDING) for tail in low], 1
        )

    def _inside(self, q: np.ndarray) -> np.ndarray:
        """A solver's q, cleaned of the rounding that would leave the ball or miss the steep end of h at 1."""
        cleaned = np.where(q > SOLVER_ZERO, q, 0)
        raised = np.maximum(q, _LEAST_PROBABILITY)
        q = max(cleaned / cleaned.sum(), raised / raised.sum(), key=self._reachable)
        distance = self.divergence.between(q, self.p)
        if self.radius is None or distance <= self.radius:
            return q
        centre = self.p * (q > 0) / self.p[q > 0].sum()
        if (near := self.divergence.between(centre, self.p)) >= self.radius:
            centre, near = self.p, 0.0
        return centre + (self.radius - near) / (distance - near) * (q - centre) if distance < math.inf else self.p

    def _reachable(self, q: np.ndarray) -> bool:
        return math.isfinite(self.divergence.between(q, self.p))

    def _ascended(self, q: np.ndarray) -> np.ndarray:
        """Frank and Wolfe's method, to a local maximum."""
        if not isinstance(self.divergence, SmoothDivergence) or not self.p.all():
            return q
        tilt = Tilt(self.divergence, self.radius, math.nan if self.radius else 1 / self.ambiguity.weight)
        value = self._value(q)
        for _ in range(200):
            slopes = self.gaps * self.h.slope(np.cumsum(q)[:-1].clip(_EDGE, 1 - _EDGE))
            values = np.append(np.cumsum(slopes[::-1])[::-1], 0)
            top = self.p * (values >= values[0])
            if self.radius and self.divergence.between(top / top.sum(), self.p) <= self.radius:
                target = top / top.sum()
            else:
                target = tilt.maximise(self.p, values)
            if not np.isfinite(target).all():
                break
            step = max((q + share * (target - q) for share in (1, 0.5, 0.2, 0.05, 0.01)), key=self._value)
            outside = self.radius and self.divergence.between(step, self.p) > self.radius * (1 + _RADIUS_SLACK)
            if outside or not self._value(step) > value + _LEAST_GAIN * self.gaps.sum():
                break
            q, value = step, self._value(step)
        return q

    def _solve(self, corners: np.ndarray, accuracy: float) -> tuple[float, np.ndarray | None]:
        program, span = Program(), self.gaps.sum()
        q, penalty = self._near(program)
        size, pieces = len(self.gaps), len(corners) - 1
        tails = program.variables(size, "tail", *self._range)
        program.zero(tails - tails[:-1].scatter(np.arange(1, size), size) - q[:-1])
        first = program.width
        places, chords = interpolation(program, [corners] * size, [self._convex(corners)] * size)
        program.zero(tails - places)
        # The tails rise, so each has at least the weight of the one before on the upper corners.
        above = sparse.kron(sparse.eye_array(size), np.triu(np.ones((pieces, pieces + 1)), 1))
        upper = Affine.variables(first + np.arange(size * len(corners))).mapped(above.tocsr())
        program.nonnegative(upper[pieces:] - upper[:-pieces])
        program.nonnegative(upper - np.clip((self._range[0][:, None] - corners[:-1]) / np.diff(corners), 0, 1).ravel())
        program.nonnegative(np.clip((self._range[1][:, None] - corners[:-1]) / np.diff(corners), 0, 1).ravel() - upper)
        owners, heights = np.tile(np.arange(size), len(self._tangents)), program.variables(size, "weight")
        points = np.concatenate(self._tangents).clip(_EDGE, 1 - _EDGE)
        slopes = np.full(len(points), self._least_slope)
        slopes[points < self._turn] = self.h.slope(points[points < self._turn])
        program.nonnegative(self._concave(points) + (tails[owners] - points) * slopes - heights[owners])
        program.objective = (penalty - self.gaps @ (heights + chords)) / span
        solution = global_engine().solve(program, Settings(gap=accuracy / span / 2, deadline=self.limits.deadline))
        return -solution.bound * span, None if solution.x is None else q.at(solution.x)

    def _near(self, program: Program) -> tuple[Affine, Affine]:
        """Probabilities, and their penalty, with phi replaced by its tangents. SCIP is slow on most of its cones."""
        p, divergence = self.p, self.divergence
        q, terms = program.variables(len(p), "probability", 0, 1), program.variables(len(p), "distance", lower=0)
        program.zero(q.sum() - 1)
        for ratios in self._ratios:
            kept = np.flatnonzero((p > 0) & np.isfinite(ratios))
            t = ratios[kept].clip(_LEAST_RATIO, None)
            slopes = np.array([divergence.slope(own) for own in t])
            program.nonnegative(terms[kept] - p[kept] * divergence(t) - (q[kept] - p[kept] * t) * slopes)
        if not p.all():
            program.nonnegative(terms[p == 0] - divergence.slope_at_infinity * q[p == 0])
        if self.radius is None:
            return q, self.ambiguity.weight * terms.sum()
        program.nonnegative(self.radius - terms.sum())
        return q, Affine.of(0.0)

    def _add_tangents(self, q: np.ndarray, factors: tuple[float, ...]) -> None:
        with np.errstate(all="ignore"):
            self._ratios += [factor * q / self.p for factor in factors]

    def _finer(self, corners: np.ndarray, tails: np.ndarray, accuracy: float) -> np.ndarray:
        """Split each piece that holds much of the error, at the tail where that is largest."""
        errors = self.gaps * (np.interp(tails, corners, self._convex(corners)) - self._convex(tails))
        pieces = np.searchsorted(corners[1:-1], tails)
        totals = np.bincount(pieces, errors)
        wide = np.flatnonzero(totals > max(accuracy / 4 / len(corners), totals.max() / 5))
        return np.union1d(corners, [tails[np.argmax(errors * (pieces == piece))].clip(0, 1) for piece in wide])
