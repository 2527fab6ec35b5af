"""A smooth distortion on a Wasserstein ball with a support, from moves that weigh each sample by its present rank.

They give a member of the ball, and so a lower bound and a cut. Where the support binds little, it is tight.
"""

import math
from functools import cached_property

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine
from pyomo_dro.conic.lazy import Separation
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.slope_norms import slope_norm
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.smooth import is_smooth
from pyomo_dro.problems.transport.parts import fixed, has_sums, split
from pyomo_dro.problems.transport.steepness import steepness
from pyomo_dro.worst_case.evaluation import Evaluation
from pyomo_dro.worst_case.transport_bands import Shares, in_order
from pyomo_dro.worst_case.transport_moves import best_moves, moved_samples
from pyomo_dro.worst_case.transport_risk import Plan, PriceSearch, steepest_slope

_RARE = np.geomspace(1e-7, 1, 90)  # tail probabilities at which the worst samples are divided
_PRICE_GAP = 1e-7  # of the losses' range
_MOST_BANDS = 48  # over the probability that moves, in an upper bound


def has_ranked_moves(problem: RiskProblem) -> bool:
    ball, measure = problem.ambiguity, problem.measure
    if not isinstance(ball, WassersteinBall) or not ball.has_support or ball.moves_are_limited:
        return False
    is_listed = problem.is_linear and not any(has_sums(problem.loss(cost)) for cost in problem.costs)
    return is_smooth(measure) and is_listed and math.isfinite(slope_norm(measure.distortion, math.inf))


class RankedMoves:
    """Called at a point, it gives a cut, with the excess of the lower bound."""

    def __init__(self, problem: RiskProblem, cost: RandomCost) -> None:
        self.problem, self.ball, self.loss = problem, problem.ambiguity, problem.loss(cost)
        self.h, size = problem.measure.distortion, len(problem.ambiguity)
        knots = np.append(np.linspace(0, 1, size + 1), _RARE[0.9 / size > _RARE])
        self.line = Polyline(np.sort(knots), self.h(np.sort(knots)))

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        origins, moves, masses = self._member(x)
        losses, gradient = outcomes(self.loss, self.ball.samples[origins] + moves, x)
        weights = self._weights(losses, masses)
        value, slope = float(weights @ losses), gradient(weights)
        cut = self.problem.value - Affine.from_matrix(slope[None], value - slope @ x)
        return Separation(cut, value - float(self.problem.value.at(x)[0]), self.problem.spread(x))

    def evaluation(self, x: np.ndarray, gap: float) -> Evaluation:
        """An upper bound. It counts as exact if a member of the ball comes within this relative gap of it."""
        ball, loss, (origins, moves, masses) = self.ball, fixed(self.loss, x), self._member(x)
        moved, losses = (outcomes(loss, points, x)[0] for points in (ball.samples[origins] + moves, ball.samples))
        lower = float(self._weights(moved, masses) @ moved)
        nominal = float(self._weights(losses, np.full(len(ball), 1 / len(ball))) @ losses)
        allowed = gap * max(abs(lower), self.problem.spread(x))
        rate = ball.radius * slope_norm(self.h, math.inf if ball.order == 1 else 2)
        upper = nominal + rate * steepest_slope(ball, loss)
        moving = min(1.5 * max(float(masses[moves.any(axis=1)].sum()), _RARE[0]), 1.0)
        needed = math.ceil(2 * (upper - lower) / allowed)  # bands, in proportion to which the excess falls
        for count in np.unique(np.minimum([needed, 3 * needed], _MOST_BANDS)) if ball.order == 1 else ():
            if upper - lower > allowed:
                knots = np.append(
                    np.linspace(0, moving, count + 1), np.geomspace(moving, 1, 2 - int(math.log2(moving)))
                )
                upper = min(upper, nominal + self._premium(loss, losses, np.unique(knots)))
        member = moved_samples(self.problem, origins, moves, masses)
        return Evaluation(max(upper, lower), upper - lower <= allowed, member)

    def _premium(self, loss: RandomCost, losses: np.ndarray, knots: np.ndarray) -> float:
        """Moves only raise tail probabilities. So a polyline that is nowhere flatter than h overrates what they add."""
        ball, slopes = self.ball, np.append(slope_norm(self.h, math.inf), self.h.slope(knots[1:-1]))
        line, top = Polyline(knots, np.append(0, np.cumsum(slopes * np.diff(knots)))), losses.max()
        part = split(ball, loss.shifted(-top))
        search = PriceSearch(ball, part, line, losses - top, steepest_slope(ball, loss))
        search.best(steepness(part, math.inf).value, _PRICE_GAP)
        return float(search.bound - np.diff(line(np.linspace(0, 1, len(ball) + 1))) @ np.sort(losses - top)[::-1])

    def _member(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sample that each of its points comes from, the move, and the mass."""
        ball, loss, size = self.ball, fixed(self.loss, x), len(self.ball)
        origins, moves, masses = np.zeros(0, dtype=int), np.zeros((0, ball.dimension)), np.zeros(0)
        if steepest := steepest_slope(ball, loss):
            losses = outcomes(loss, ball.samples, x)[0]
            search = _InOrder(ball, split(ball, loss), self.line, losses, steepest)
            origins, moves, masses = search.best(0.0, _PRICE_GAP)[:3]
        left = np.maximum(1 / size - np.bincount(origins, masses, size), 0)
        return np.append(origins, np.arange(size)), np.vstack([moves, 0 * ball.samples]), np.append(masses, left)

    def _weights(self, losses: np.ndarray, masses: np.ndarray) -> np.ndarray:
        order, weights = np.argsort(-losses), np.empty(len(losses))
        weights[order] = np.diff(self.h(np.minimum(np.cumsum(masses[order]), 1)), prepend=0)
        return weights


class _InOrder(PriceSearch):
    """Each sample keeps its bands. A plan holds only the mass that may move, and its value is what that adds."""

    @cached_property
    def shares(self) -> Shares:
        shares = in_order(self.line.x, np.argsort(-self.losses))
        return Shares(*(own[shares.masses > 0] for own in shares))

    def at(self, price: float) -> Plan:
        slopes = self.line.slopes[self.shares.bands]
        rising = slopes > (price / self.steepest if self.ball.order == 1 else 0)
        rising[0] = True
        slopes, origins, masses = slopes[rising], self.shares.samples[rising], self.shares.masses[rising]
        values, moves = best_moves(self.part, origins, price / slopes, self.ball.dimension)
        effort = float(masses @ self.ball.effort(moves))
        gain = float(masses * slopes @ (values - self.losses[origins])) + price * effort
        return Plan(origins, moves, masses, gain, effort, price)
