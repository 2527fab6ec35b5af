"""The worst probability of violation on a Wasserstein ball: move the nearest samples first."""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.transport_moves import moved_samples

_ROUNDING = 1e-13  # A need is met within this share, or an entry whose slope is noise would move far for the rest.


@evaluator(Chance, WassersteinBall)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    ball, size = problem.ambiguity, len(problem.ambiguity)
    if not ball.radius:
        return evaluate(replace(problem, ambiguity=ball.empirical, whole=problem.whole.empirical), x)
    if not problem.rows.is_linear:
        raise UnsupportedError("On a Wasserstein ball the rows must be affine in the random vector. Use Scenarios.")
    rows = fixed_rows(ball, problem.rows, x)
    distances, moves = np.full(size, np.inf), np.zeros_like(ball.samples)
    for k in rows.at_risk(np.abs(rows.slopes) @ ball.spread):
        slacks = -rows.levels[k] - (ball.samples - ball.mean) @ rows.slopes[k]
        own, reached = shortest_moves(ball, rows.slopes[k], np.maximum(slacks + rows.tolerances[k], 0))
        lengths = np.where(reached, np.linalg.norm(own, ball.norm, axis=1), np.inf)
        moves[lengths < distances], distances = own[lengths < distances], np.minimum(distances, lengths)
    shares = moved_shares(distances, ball.radius, ball.order)
    masses, origins = np.append(shares, 1 - shares) / size, np.tile(np.arange(size), 2)
    return Evaluation(
        float(shares.mean()), True, moved_samples(problem, origins, np.vstack([moves, 0 * moves]), masses)
    )


def moved_shares(distances: np.ndarray, radius: float, order: float) -> np.ndarray:
    """The share of each sample that the radius takes over its distance, the nearest first."""
    if order == np.inf:
        return 1.0 * (distances <= radius)
    nearest, shares = np.argsort(distances)[: np.isfinite(distances).sum()], np.zeros(len(distances))
    efforts = distances[nearest] ** order
    left = radius**order * len(distances) - np.cumsum(efforts) + efforts
    shares[nearest] = np.divide(left, efforts, out=np.ones(len(nearest)), where=efforts > 0).clip(0, 1)
    return shares


def shortest_moves(ball: WassersteinBall, slope: np.ndarray, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest move of each sample that raises `slope @ z` by its need, and whether the support allows one."""
    rates, room = np.abs(slope), ball.room(slope)
    reached = (room @ rates > needs) | (needs == 0)
    needs = needs * reached
    # No entry has to move further than would be enough by itself.
    room = np.minimum(room, np.divide(needs[:, None], rates, out=np.zeros_like(room), where=rates > 0))
    if ball.norm == 1:
        order = np.argsort(-rates)[: np.count_nonzero(rates)]
        gains, moves = np.minimum(np.cumsum(room[:, order] * rates[order], axis=1), needs[:, None]), np.zeros_like(room)
        gains = np.where(gains >= (1 - _ROUNDING) * needs[:, None], needs[:, None], gains)
        moves[:, order] = np.diff(gains, axis=1, prepend=0) / rates[order]
        return np.sign(slope) * moves, reached
    speeds, time = rates if ball.norm == 2 else np.sign(rates), np.zeros(len(needs))
    for _ in rates:  # Newton's method on a concave polyline passes at least one corner in each step
        moves = time[:, None] * speeds
        pace = (moves < room) @ (rates * speeds)
        left = needs - np.minimum(moves, room) @ rates
        time += np.divide(left, pace, out=np.zeros(len(needs)), where=(pace > 0) & (left > _ROUNDING * needs))
    return np.sign(slope) * np.minimum(time[:, None] * speeds, room), reached
