"""Where each sample of a Wasserstein ball does best to go, for a cost at one decision."""

import numpy as np

from pyomo_dro.problems import Problem, RandomCost
from pyomo_dro.problems.costs import MAX_PIECES
from pyomo_dro.problems.transport.parts import Block, Part, Sum
from pyomo_dro.worst_case.deadline import require_time
from pyomo_dro.worst_case.evaluation import Distribution

_MOST_NUMBERS = 500_000  # entries of moves that are held at once


def most_pieces(problem: Problem) -> float:
    """Those of a block up to which an evaluation lists them."""
    return max(problem.options.get("max_pieces", MAX_PIECES), MAX_PIECES)


def moved_samples(problem: Problem, origins: np.ndarray, moves: np.ndarray, masses: np.ndarray) -> Distribution:
    kept = masses > 0
    points = problem.whole.samples[origins[kept]]
    points[:, problem.entries] += moves[kept]
    return Distribution(points, masses[kept] / masses[kept].sum())


def best_moves(part: Part, samples: np.ndarray, prices: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For these samples, the largest cost less the price of the move to it, and that move in all `size` entries."""
    if isinstance(part, Block):
        moves = np.zeros((len(samples), size))
        values, moves[:, part.entries] = _in_block(part, samples, prices)
        return values, moves
    values, moves = best_moves(part.parts[0], samples, prices, size)
    for other in part.parts[1:]:
        theirs, steps = best_moves(other, samples, prices, size)
        if isinstance(part, Sum):
            values, moves = values + theirs, moves + steps
        else:
            values, moves = np.maximum(values, theirs), np.where((theirs > values)[:, None], steps, moves)
    return values, moves


def active_pieces(cost: RandomCost, points: np.ndarray, bonus: float) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the value of the largest piece at each point. A small `bonus` for steepness breaks the ties."""
    slope, level = cost.base.slopes.constant, cost.base.intercepts.constant
    slopes, values = np.tile(slope, (len(points), 1)), points @ slope + level
    for group in cost.maxima:
        found = [active_pieces(choice, points, bonus) for choice in group]
        rates, levels = (np.array(own) for own in zip(*found, strict=True))
        best = (levels + bonus * np.abs(rates + slope).sum(axis=2)).argmax(axis=0), np.arange(len(points))
        slopes, values = slopes + rates[best], values + levels[best]
    return slopes, values


def _in_block(block: Block, samples: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ball, (slopes, levels) = block.ball, block.pieces.at(np.zeros(0))
    best, moves = np.full(len(samples), -np.inf), np.zeros((len(samples), ball.dimension))
    count, everyone = max(_MOST_NUMBERS // moves.size, 1), np.arange(len(samples))
    for first in range(0, len(slopes), count):
        require_time()
        own = slopes[first : first + count]
        steps = ball.best_moves(own[:, None, :], prices, samples)
        values = (own @ ball.samples.T)[:, samples] + levels[first : first + count, None]
        values += np.einsum("kin,kn->ki", steps, own) - prices * ball.effort(steps)
        top = values.argmax(axis=0), everyone
        better = values[top] > best
        best[better], moves[better] = values[top][better], steps[top][better]
    return best, moves
