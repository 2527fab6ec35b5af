"""The worst expectation on a Wasserstein ball (Mohajerin Esfahani and Kuhn, Corollary 5.1)."""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import DeferredRows
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.counterparts.expectation.primitive import (
    expectation_obstacle,
    unless_affine_pieces,
    unless_within,
    worst_expectation,
)
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.itemwise import Itemwise, itemwise
from pyomo_dro.problems.outcomes import outcome_bounds, row_bounds

_PRICE_MARGIN = 1e-7  # The price is raised by this share, so that a solver's rounding makes no endless move pay.
_LEAST_GAIN = 1e-8  # Relative to the spread. A move that gains less is within a solver's accuracy.


@expectation_obstacle.register
def _(ambiguity: WassersteinBall, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    bounded = ambiguity.has_support
    size = len(ambiguity) * (cost.piece_count * ambiguity.dimension if bounded else len(cost.leaves()))
    what = "multipliers' terms for the support" if bounded else "variables"
    pieces = None if _item_by_item(ambiguity, cost) else unless_affine_pieces(cost, options)
    return pieces or unless_within(size, what, options, "max_variables")


def _item_by_item(ball: WassersteinBall, cost: RandomCost) -> list[Itemwise] | None:
    """The cost's sums, where it has many pieces and only their steepness matters."""
    wanted = not ball.has_support and cost.piece_count > len(cost.leaves()) and cost.is_linear
    return itemwise(cost) if wanted else None


def _steepness(ball: WassersteinBall, program: Program, parts: list[Itemwise]) -> Affine:
    """A bound on the dual norm of every piece's slopes."""
    slopes = [part.slopes() for part in parts]
    rate, price = stack(map(stack, slopes)).magnitude(), program.variables(1, "price", lower=0)
    sizes = program.variables(len(parts) * ball.dimension, "slope", lower=0)
    for k, own in enumerate(slopes):
        largest, values = sizes[k * ball.dimension : (k + 1) * ball.dimension].tile(len(own)), stack(own) / rate
        program.nonnegative(stack([largest - values, largest + values]), "slopes")
    bound_norms(program, price.repeat(len(parts)), sizes, ball.dual_norm, "steepness")
    return rate * price


@worst_expectation.register
def _(ambiguity: WassersteinBall, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    size = len(ambiguity)
    if not ambiguity.radius:
        return outcome_bounds(cost, ambiguity.samples, program).sum() / size
    if parts := _item_by_item(ambiguity, cost):
        mean = outcome_bounds(cost, ambiguity.samples, program).sum() / size
        return mean + ambiguity.radius * _steepness(ambiguity, program, parts)
    pieces = cost.pieces()
    rate = pieces.slopes.magnitude()
    pieces, price, unit = pieces.scaled(1 / rate), program.variables(1, "price", lower=0), ambiguity.spread.max()
    multipliers = _support_multipliers(ambiguity, program, pieces.slopes, price)
    if not ambiguity.has_support:
        return rate * ambiguity.radius * price + outcome_bounds(cost, ambiguity.samples, program).sum() / size
    tops = program.variables(size, "largest") * unit
    values = stack(row_bounds(piece, ambiguity.samples, program) for piece in pieces.each())
    if ambiguity.norm == 1:  # each entry then moves by itself, so one set of multipliers serves every sample
        values += _support_terms(ambiguity, multipliers, np.arange(len(values)) // size, np.arange(len(values)) % size)
    program.nonnegative((tops.tile(len(pieces)) - values) / unit, "samples")
    if ambiguity.norm != 1:
        moves = _Moves(ambiguity, pieces, price, (tops.tile(len(pieces)) - values))
        program.deferred.append(DeferredRows(np.arange(program.width), moves))
    return rate * (ambiguity.radius * price + tops.sum() / size)


def _faces(ball: WassersteinBall) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entry, the sign and the position of each finite end of the support."""
    ends = np.append(ball.upper, ball.lower)
    finite = np.flatnonzero(np.isfinite(ends))
    return finite % ball.dimension, np.where(finite < ball.dimension, 1.0, -1.0), ends[finite]


def _support_multipliers(ball: WassersteinBall, program: Program, slopes: Affine, price: Affine) -> Affine:
    """For each slope, a multiplier for each face. The price bounds the dual norm of what they leave of it."""
    (entries, signs, _), count = _faces(ball), len(slopes) // ball.dimension
    multipliers = program.variables(count * len(entries), "multiplier", lower=0)
    targets = (np.arange(count)[:, None] * ball.dimension + entries).ravel()
    rest = slopes - (multipliers * np.tile(signs, count)).scatter(targets, len(slopes))
    bound_norms(program, price.repeat(count), rest, ball.dual_norm, "steepness")
    return multipliers


def _support_terms(ball: WassersteinBall, multipliers: Affine, owners: np.ndarray, samples: np.ndarray) -> Affine:
    """Each sample's distances to the faces of the support, times the multipliers of its owner."""
    entries, signs, ends = _faces(ball)
    distances = signs * (ends - ball.samples[samples][:, entries])
    chosen = multipliers[(owners[:, None] * len(entries) + np.arange(len(entries))).ravel()]
    return (chosen * distances.ravel()).scatter(np.arange(len(owners)).repeat(len(entries)), len(owners))


class _Moves:
    """A sample and a piece get multipliers of their own only once moving that sample up that piece would pay."""

    def __init__(self, ball: WassersteinBall, pieces: RandomRows, price: Affine, slacks: Affine) -> None:
        self.ball, self.pieces, self.price, self.slacks = ball, pieces, price, slacks
        self.waiting = np.ones(len(slacks), dtype=bool)

    def __call__(self, program: Program, x: np.ndarray | None) -> None:
        ball, chosen = self.ball, np.flatnonzero(self.waiting)
        if x is not None:
            price, gains = float(self.price.at(x)[0]) * (1 + _PRICE_MARGIN), []
            for slope in self.pieces.at(x)[0]:
                moves = ball.best_moves(slope, price)
                gains.append(moves @ slope - price * np.linalg.norm(moves, ball.norm, axis=1))
            excesses = (np.concatenate(gains) - np.maximum(self.slacks.at(x), 0))[chosen]
            most = min(np.count_nonzero(excesses > _LEAST_GAIN * ball.spread.max()), max(20, np.sum(~self.waiting)))
            chosen = chosen[np.argsort(-excesses)[:most]]
        if len(chosen):
            self.waiting[chosen] = False
            pieces, samples = np.divmod(chosen, len(ball))
            multipliers = _support_multipliers(ball, program, self.pieces[pieces].slopes, self.price)
            terms = _support_terms(ball, multipliers, np.arange(len(chosen)), samples)
            program.nonnegative((self.slacks[chosen] - terms) / ball.spread.max(), "moves")
