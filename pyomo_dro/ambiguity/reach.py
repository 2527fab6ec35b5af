"""The support of a Wasserstein ball of order infinity."""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty import Box, Hull, Maxima, UncertaintySet
from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.norms import bound_norms

if TYPE_CHECKING:
    from pyomo_dro.ambiguity.wasserstein import WassersteinBall


class Reach(UncertaintySet):
    """The points between the ball's bounds that lie within its radius of some sample.

    Its centre is the sample nearest to their mean, since that mean may be out of reach.
    """

    _shown = ("ball",)
    ball: "WassersteinBall"

    def __init__(self, ball: "WassersteinBall") -> None:
        central = np.linalg.norm(ball.samples - ball.mean, ball.norm, axis=1).argmin()
        self._set(ball=ball, mean=ball.samples[central], labels=ball.labels)

    @property
    def spread(self) -> np.ndarray:
        lower, upper = self.ranges
        return (upper - lower) / 2

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        ball = self.ball
        lower, upper = ball.samples.min(axis=0) - ball.radius, ball.samples.max(axis=0) + ball.radius
        return np.maximum(lower, ball.lower), np.minimum(upper, ball.upper)

    @property
    def hull(self) -> Hull:
        return Box(*self.ranges).hull

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        values, steps = np.zeros(slopes.shape[0]), np.zeros(slopes.shape)
        for k in range(len(values)):
            slope = slopes[[k]].toarray()[0]
            points = self.ball.samples + self.ball.best_moves(slope)
            best = points[(points @ slope).argmax()]
            values[k], steps[k] = best @ slope, best - self.mean
        return Maxima(values, sparse.csr_array(steps))

    def region(self) -> Program:
        """The convex hull, on which a convex function has the same maximum. Samples far from a bound share a move."""
        ball, size, program = self.ball, self.dimension, Program()
        near = np.flatnonzero(ball.is_near_a_bound)
        steps, weights = program.variables(size, "step"), program.variables(len(ball), "weight")
        count = min(len(near) + 1, len(ball))
        moves = program.variables(count * size, "move")
        program.nonnegative(weights)
        program.zero(weights.sum() - 1)
        masses = stack([weights[near], weights[~ball.is_near_a_bound].sum()])
        bound_norms(program, masses[:count], moves, ball.norm)
        for sign, room in zip((1, -1), ball.rooms, strict=True):
            shares = room[near].ravel() / ball.radius
            tight = np.flatnonzero(shares < 1)
            program.nonnegative(masses[tight // size] * shares[tight] - sign * moves[tight])
        total = moves.scatter(np.tile(np.arange(size), count), size) * ball.radius
        units = np.where(self.spread > 0, self.spread, 1.0)
        program.zero((steps - weights.mapped((ball.samples - self.mean).T) - total) / units)
        return program

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        ball, inside = self.ball, np.zeros(len(points), dtype=bool)
        for sample in ball.samples:
            inside |= np.linalg.norm(np.maximum(np.abs(points - sample) - slack, 0), ball.norm, axis=1) <= ball.radius
        return inside & ((points >= ball.lower - slack) & (points <= ball.upper + slack)).all(axis=1)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(ball=self.ball.marginal(entries), mean=self.mean[entries])
