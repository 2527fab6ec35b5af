"""The worst quantile on a Wasserstein ball of the largest of some affine forms."""

import math

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.worst_case.transport_chance import shortest_moves

_COUNT_ROUNDING = 1e-9  # Keeps alpha N from being rounded past a whole number that it equals.
_ACCURACY = 1e-13  # of a level, relative to the range in which it is sought


def most_failures(ball: WassersteinBall, alpha: float) -> int:
    """How many samples may violate a chance constraint. Where a budget can move more, they must be under alpha N."""
    share = alpha * len(ball)
    if ball.moves_are_limited:
        return min(math.floor(share * (1 + _COUNT_ROUNDING)), len(ball) - 1)
    return math.ceil(share * (1 - _COUNT_ROUNDING)) - 1


def worst_quantile(ball: WassersteinBall, slopes: np.ndarray, levels: np.ndarray, alpha: float) -> float:
    """The least number that the largest of `slopes @ z + levels` exceeds with probability at most alpha."""
    values, most = slopes @ ball.samples.T + levels[:, None], most_failures(ball, alpha)
    if ball.moves_are_limited:
        gains = [ball.best_moves(slope) @ slope if ball.radius else np.zeros(len(ball)) for slope in slopes]
        return float(np.sort((values + gains).max(axis=0))[-1 - most])
    # The nearest share alpha of the samples must take the whole budget to reach the level.
    shares = np.minimum(alpha * len(ball) - np.arange(most + 1), 1)
    budget, steepness = ball.radius**ball.order * len(ball), np.linalg.norm(slopes, ball.dual_norm, axis=1)
    largest = np.sort(values.max(axis=0))[::-1][: most + 1]
    free = _without_support(largest, shares, budget * steepness.max() ** ball.order, ball.order)
    if len(slopes) == 1 and not ball.has_support:
        return free
    ends = np.where(slopes > 0, ball.upper, np.where(slopes < 0, ball.lower, 0.0))
    low, high = float(largest[-1]), min(free, float(((slopes * ends).sum(axis=1) + levels).max()))

    def surplus(step: float) -> float:
        distances = np.full(len(ball), np.inf)
        for slope, own in zip(slopes, values, strict=True):
            moves, reached = shortest_moves(ball, slope, np.maximum(low + step * (high - low) - own, 0))
            distances = np.minimum(distances, np.where(reached, np.linalg.norm(moves, ball.norm, axis=1), np.inf))
        return min(float(shares @ np.sort(distances)[: most + 1] ** ball.order) / budget, 2.0) - 1

    # At the very end of the support nothing can exceed the level, so the search stays just below.
    if high <= low or surplus(1 - _ACCURACY) <= 0:
        return high
    return low if surplus(0.0) >= 0 else low + (high - low) * brentq(surplus, 0, 1 - _ACCURACY, xtol=_ACCURACY)


def _without_support(values: np.ndarray, shares: np.ndarray, budget: float, order: float) -> float:
    """The t at which `shares @ max(t - values, 0)**order` is the budget, for falling values."""
    rises, shares = (values - values[-1])[::-1], shares[::-1]
    mass, first, second = np.cumsum([shares, shares * rises, shares * rises**2], axis=1)
    spent = mass * rises - first if order == 1 else mass * rises**2 - 2 * first * rises + second
    k = np.count_nonzero(spent[1:] < budget)  # the last value below t
    mean = first[k] / mass[k]
    reach = budget / mass[k] if order == 1 else math.sqrt(max((budget - second[k]) / mass[k] + mean**2, 0))
    return float(values[-1] + mean + reach)
