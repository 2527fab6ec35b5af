"""The worst piecewise-linear rank-dependent risk on a Wasserstein ball, as a plan that moves the samples.

At a given price of moving, each sample has a best move in each band of the distortion, and the samples are shared
among the bands. The worst case mixes a plan that spends more than the budget with one that spends less.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import Problem, RandomCost
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.transport.parts import Part, fixed, is_listed, only_steepness_matters, split
from pyomo_dro.problems.transport.steepness import slope_ranges, steepness
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation
from pyomo_dro.worst_case.transport_bands import Bands, in_order
from pyomo_dro.worst_case.transport_bounds import risk_bound
from pyomo_dro.worst_case.transport_moves import active_pieces, best_moves, most_pieces, moved_samples

NOT_AFFINE = "On a Wasserstein ball the cost must be piecewise affine. Use Scenarios."
_LOSS_TIE = 1e-7  # Relative to the range of the losses. A solver leaves tied losses this far apart.
_LEAST_MASS = 1e-6  # At least this share of the usual mass is moved, so that the move stays finite.
_GAP = 1e-10  # The search for the price ends when it could gain less than this share of the risk's range.
_MOST_PRICES = 100
_LEAST_DISCOUNT, _DISCOUNTS = 1e-5, 3.0 ** np.arange(12)  # on the price without a support, tried before 0
_NO_DECISION = np.zeros(0)


class Plan(NamedTuple):
    """Each of the `masses` leaves a sample by a move. The plan is the best at its `price`."""

    origins: np.ndarray
    moves: np.ndarray
    masses: np.ndarray
    value: float
    effort: float
    price: float


def transport_risk(problem: Problem, loss: RandomCost, x: np.ndarray, line: Polyline) -> Evaluation:
    """The risk of the loss for the concave distortion `line`."""
    if not loss.is_linear:
        raise UnsupportedError(NOT_AFFINE)
    ball, loss, most = problem.ambiguity, fixed(loss, x), most_pieces(problem)
    losses = outcomes(loss, ball.samples, _NO_DECISION)[0]
    top = float(losses.max())  # taken off, so that large constants cost no digits
    part = split(ball, loss.shifted(-top), most)
    bands, origins, masses = in_order(line.x, np.argsort(-losses, kind="stable"))
    nominal = float(masses * line.slopes[bands] @ (losses - top)[origins])
    plan = Plan(origins, np.zeros((len(origins), ball.dimension)), masses, nominal, 0.0, np.inf)
    rate, exact = steepness(part, most) if ball.order == 1 and ball.radius else (0.0, True)
    if ball.radius and not only_steepness_matters(ball):
        if not is_listed(part, most):
            return Evaluation(risk_bound(ball, loss, line), False)
        steepest = steepest_slope(ball, loss)
        plan = PriceSearch(ball, part, line, losses - top, steepest).best(rate) if steepest else plan
    # What is left of the radius moves the worst band along the steepest open piece, perhaps only in the limit.
    unspent = max(ball.radius - plan.effort, 0.0) * (rate > 0)
    value = top + plan.value + unspent * line.slopes[0] * rate
    if unspent <= TIGHT * ball.radius:
        return Evaluation(value, exact, moved_samples(problem, *plan[:3]))
    distribution = _with_escape(problem, loss, plan, unspent, rate, line)
    return Evaluation(value, exact or distribution is not None, distribution)


def steepest_slope(ball: WassersteinBall, loss: RandomCost) -> float:
    """A bound on how fast a loss without variables rises along a move."""
    return float(np.linalg.norm(np.maximum(*slope_ranges(loss)), ball.dual_norm))


class PriceSearch:
    """For a loss with these values at the samples, which rises no faster than `steepest`."""

    def __init__(self, ball: WassersteinBall, part: Part, line: Polyline, losses: np.ndarray, steepest: float) -> None:
        self.ball, self.part, self.line, self.losses, self.steepest = ball, part, line, losses, steepest
        self.bound = np.inf
        """No plan within the budget has a greater value."""

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.line.x, len(self.ball))

    def best(self, open_rate: float, gap: float = _GAP) -> Plan:
        """The worst plan within the budget. The loss rises by `open_rate` without end."""
        ball, slopes, spread = self.ball, self.line.slopes, float(np.ptp(self.losses))
        if ball.moves_are_limited:
            return self.at(0.0)
        budget, margin = ball.radius**ball.order, 1 + ACCUMULATED_ROUNDING
        weight = slopes[0] if ball.order == 1 else np.sqrt(slopes**2 @ np.diff(self.line.x)) / (2 * ball.radius)
        least, most = open_rate * slopes[0] * margin, self.steepest * weight
        # Where the support does not bind, the price is that without it.
        low = self._priced(max(most * (1 - _GAP / 2 if ball.order == 1 else margin), least))
        if low.effort > budget:
            high = self._priced(most * margin)
        elif low.price == least or low.effort >= budget * (1 - _GAP):
            return low
        else:
            # The fewer bands move, the less work a price is.
            first = 1 - slopes[1] / slopes[0] if ball.order == 1 and len(slopes) > 1 else 1 / 32
            prices = most * (1 - max(first, _LEAST_DISCOUNT) * (_DISCOUNTS if len(slopes) > 2 else _DISCOUNTS[:1]))
            for price in [*prices[(prices > least) & (prices < low.price)], least]:
                low, high = self._priced(price), low
                if low.effort > budget:
                    break
            else:
                return low
        for _ in range(_MOST_PRICES):
            share = max(budget - high.effort, 0.0) / (low.effort - high.effort)
            value = high.value + share * (low.value - high.value)
            price = max((low.value - high.value) / (low.effort - high.effort), high.price / 8)
            if self.bound - value <= gap * (spread + abs(value)) or not low.price < price < high.price:
                break
            plan = self._priced(price)
            low, high = (plan, high) if plan.effort > budget else (low, plan)
        origins, moves = (np.concatenate([low[k], high[k]]) for k in range(2))
        order = np.lexsort((moves.sum(axis=1), origins))
        origins, moves = origins[order], moves[order]
        is_new = np.append(True, np.diff(origins).astype(bool) | np.diff(moves, axis=0).any(axis=1))
        masses = np.bincount(np.cumsum(is_new) - 1, np.append(share * low.masses, (1 - share) * high.masses)[order])
        return Plan(origins[is_new], moves[is_new], masses, value, budget, high.price)

    def _priced(self, price: float) -> Plan:
        plan = self.at(price)
        self.bound = min(self.bound, plan.value + price * (self.ball.radius**self.ball.order - plan.effort))
        return plan

    def at(self, price: float) -> Plan:
        ball, slopes, size = self.ball, self.line.slopes, len(self.ball)
        # At order 1 no move pays in a band that is flat beside the price.
        rising = slopes[slopes > (price / self.steepest if ball.order == 1 else 0)]
        gains, moves = slopes[:, None] * self.losses, np.zeros((1, ball.dimension))
        if len(rising):
            pairs = np.tile(np.arange(size), len(rising)), price / rising.repeat(size)
            values, moves = best_moves(self.part, *pairs, ball.dimension)
            gains[: len(rising)] = rising[:, None] * values.reshape(-1, size)
        bands, origins, masses = self.bands.best(gains)
        moves = moves[(bands * size + origins) * (bands < len(rising))] * (bands < len(rising))[:, None]
        effort = float(masses @ ball.effort(moves))
        return Plan(origins, moves, masses, float(masses @ gains[bands, origins]) + price * effort, effort, price)


def _with_escape(
    problem: Problem, loss: RandomCost, plan: Plan, unspent: float, rate: float, line: Polyline
) -> Distribution | None:
    """The plan with the rest of the radius spent, if a point of the worst band lies on a piece as steep as `rate`."""
    ball = problem.ambiguity
    points = ball.samples[plan.origins] + plan.moves
    losses = outcomes(loss, points, _NO_DECISION)[0]
    tie = _LOSS_TIE * (np.ptp(losses) + unspent * line.slopes[0] * rate)
    slopes = ball.open_ended(active_pieces(loss, points, tie / rate)[0])
    order = np.argsort(-losses)
    ahead = np.append(0, np.cumsum(plan.masses[order]))[np.searchsorted(-losses[order], -losses - tie)]
    able = np.linalg.norm(slopes, ball.dual_norm, axis=1) >= rate * (1 - TIGHT)
    able &= (ahead < line.x[1] * (1 - TIGHT)) & (plan.masses > 0)
    if not able.any():
        return None
    k = int(np.where(able, losses, -np.inf).argmax())
    mass = min(plan.masses[k] / 2, max(line.x[1] - ahead[k], plan.masses[k] * _LEAST_MASS))
    move, masses = plan.moves[k] + ball.steepest_direction(slopes[k]) * unspent / mass, np.append(plan.masses, mass)
    masses[k] -= mass
    return moved_samples(problem, np.append(plan.origins, plan.origins[k]), np.vstack([plan.moves, move]), masses)
