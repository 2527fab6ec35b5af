"""Bounds on what a sample gains by moving up affine pieces, less the price of the move.

The duals are those of Mohajerin Esfahani and Kuhn for order 1, and of Gao and Kleywegt, Distributionally Robust
Stochastic Optimization with Wasserstein Distance, for the others. `price` is that of a move as long as the radius,
for each unit of its length. At order infinity it is not used.
"""

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import DeferredRows
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.problems.transport.means import at_mean, mean_bound, sample_values

_PRICE_MARGIN = 1e-7  # The price is raised by this share, so that a solver's rounding makes no endless move pay.
_LEAST_GAIN = 1e-8  # Relative to the spread. A move that gains less is within a solver's accuracy.
_FEW_MULTIPLIERS = 3000  # Up to this many, one solve with all of them beats several that add them.
_FAR = 16  # radii from the nearest face, beyond which all samples are one group
_LONG_LEVEL = 20  # terms, from which a piece's level gets a variable and is not repeated for each sample


def piece_bounds(ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine, defer: bool) -> Affine:
    """For each sample, a bound on the largest piece after any move, less its price. Rows may wait if `defer`."""
    size, unit = len(ball), ball.spread.max() or 1.0
    values = stack(row_bounds(piece, ball.samples, program) for piece in _with_short_levels(program, pieces).each())
    gains, waiting = _written_gains(ball, program, pieces, price, defer)
    if len(pieces) == 1 and not waiting.any():
        return values + gains
    tops = program.variables(size, "largest") * unit
    slacks = tops.tile(len(pieces)) - values - gains
    program.nonnegative((slacks - _least_gains(ball, program, pieces, price, waiting)) / unit, "samples")
    _defer(program, _Moves(ball, pieces, price, slacks, waiting))
    return tops


def hinge_mean(ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine, defer: bool) -> Affine:
    """The mean of `piece_bounds` for one or two pieces. Each sample has one row, for its excess over the first."""
    size, unit = len(ball), ball.spread.max() or 1.0
    if ball.order == 1 and _moves_each_alone(ball):
        return mean_bound(RandomCost.largest(_within_faces(ball, program, pieces, price)), ball, program)
    gains, waiting = _written_gains(ball, program, pieces, price, defer)
    if len(pieces) == 1 and not waiting.any():
        return at_mean(pieces, ball) + gains.sum() / size
    least, first = _least_gains(ball, program, pieces, price, waiting), pieces[0]
    others = (sample_values(own.plus(first.scaled(-1)), ball, program) for own in pieces.each()[1:])
    tops = program.variables(size, "excess", lower=0) * unit + (gains + least)[:size]
    slacks = tops.tile(len(pieces)) - stack([np.zeros(size), *others]) - gains
    program.nonnegative((slacks - least)[size:] / unit, "samples")
    _defer(program, _Moves(ball, pieces, price, slacks, waiting))
    return at_mean(first, ball) + tops.sum() / size


def _written_gains(
    ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine, defer: bool
) -> tuple[Affine, np.ndarray]:
    """The gains, piece by piece, and the pairs of a piece and a sample whose gains wait."""
    gains, waiting = _shared_gains(ball, program, pieces, price)
    many = len(pieces) > 1 and waiting.sum() * ball.dimension > _FEW_MULTIPLIERS
    if waiting.any() and not (defer and (many or ball.order == 1)):
        pairs = np.flatnonzero(waiting)
        gains += _own_gains(ball, program, pieces, price, pairs).scatter(pairs, len(waiting))
        waiting[:] = False
    return gains, waiting


def _defer(program: Program, moves: "_Moves") -> None:
    if moves.waiting.any():
        program.deferred.append(DeferredRows(np.arange(program.width), moves))


def _moves_each_alone(ball: WassersteinBall) -> bool:
    return ball.splits_by_entry or ball.dimension == 1


def _within_faces(ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine) -> list[RandomCost]:
    """The pieces plus their gains, where all samples share multipliers. A distance to a face is affine too."""
    (entries, signs), multipliers = _faces(ball), _multipliers(ball, program, pieces.slopes, price)[0]
    ends, found = np.where(signs > 0, ball.upper[entries], ball.lower[entries]), []
    for k, piece in enumerate(pieces.each()):
        own = multipliers[k * len(entries) : (k + 1) * len(entries)] * signs
        found.append(RandomCost(piece.plus(RandomRows(-own.scatter(entries, ball.dimension), ends @ own))))
    return found


def free_gains(ball: WassersteinBall, program: Program, slopes: Affine, price: Affine) -> Affine:
    """For each of some slopes, one after the other, a bound on the gain of a move that no support stops."""
    count = len(slopes) // ball.dimension
    if ball.order == 1:
        bound_norms(program, price.repeat(count), slopes, ball.dual_norm, "steepness")
        return Affine.of(np.zeros(count))
    gains = program.variables(count, "gain", lower=0)
    if ball.order == np.inf:
        bound_norms(program, gains, slopes, ball.dual_norm, "steepness")
        return ball.radius * gains
    if ball.norm != 2 and ball.dimension > 1:
        sizes = program.variables(count, "steepness", lower=0)
        bound_norms(program, sizes, slopes, ball.dual_norm, "steepness")
        slopes = sizes
    # The gain is in the unit of the spread, since one that does not bind takes any value up to its rows' slack.
    unit = ball.spread.max()
    program.rotated(2 * gains, 2 * price.repeat(count), slopes * np.sqrt(ball.radius / unit), "gain")
    return unit * gains


def _with_short_levels(program: Program, pieces: RandomRows) -> RandomRows:
    if len(pieces) == 1 or len(pieces.intercepts.values) <= _LONG_LEVEL * len(pieces):
        return pieces
    terms = pieces.intercepts - pieces.intercepts.constant
    unit, levels = terms.magnitude(), program.variables(len(pieces), "level")
    program.zero(levels - terms / unit, "levels")
    return RandomRows(pieces.slopes, unit * levels + pieces.intercepts.constant)


def _shared_gains(
    ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine
) -> tuple[Affine, np.ndarray]:
    """The gains, piece by piece, for which the samples share multipliers; and which pairs need their own."""
    size, count, slopes = len(ball), len(pieces), pieces.slopes
    owners, samples = np.divmod(np.arange(count * size), size)
    none = np.zeros(count * size, dtype=bool)
    if ball.moves_are_limited and (slopes.is_constant or not ball.radius):
        table = slopes.constant.reshape(count, -1)
        return Affine.of([ball.best_moves(slope) @ slope for slope in table]), none
    if not ball.has_support:
        return free_gains(ball, program, slopes, price).repeat(size), none
    each_alone = _moves_each_alone(ball)
    if ball.order == np.inf and each_alone:
        rises, (up, down) = program.variables(len(slopes), "rise", lower=0), ball.rooms
        program.nonnegative(rises - slopes, "rises")
        return RandomRows(rises, pieces.intercepts).slopes_times(up + down) - pieces.slopes_times(down), none
    sloping = np.zeros(count, dtype=bool)
    sloping[np.append(slopes.rows, np.flatnonzero(slopes.constant)) // ball.dimension] = True
    if ball.order == 1:  # the slopes must be tame where the support is open, whichever samples move
        multipliers, _ = _multipliers(ball, program, slopes, price)
        if each_alone:
            return _face_terms(multipliers, owners, _distances(ball)[samples]), none
    elif ball.order == np.inf and not (near := ball.is_near_a_bound[samples]).all():
        return free_gains(ball, program, slopes, price).repeat(size) * ~near, near & sloping[owners]
    return Affine.of(np.zeros(count * size)), sloping[owners]


def _own_gains(ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine, pairs: np.ndarray) -> Affine:
    owners, samples = np.divmod(pairs, len(ball))
    multipliers, gains = _multipliers(ball, program, pieces[owners].slopes, price)
    return gains + _face_terms(multipliers, np.arange(len(pairs)), _distances(ball)[samples])


def _least_gains(
    ball: WassersteinBall, program: Program, pieces: RandomRows, price: Affine, waiting: np.ndarray
) -> Affine:
    """Lower bounds on the gains that wait. Samples about as near to a face share the gain within their common room.

    So a support that does not bind needs no second solve.
    """
    if not waiting.any() or ball.moves_are_limited:
        return Affine.of(np.zeros(len(waiting)))
    distances = _distances(ball)
    nearest = distances.min(axis=1)
    # At order 1 a move may be any number of radii long.
    far = _FAR * ball.radius if ball.order == 2 else np.median(nearest) or ball.radius
    nearness = np.floor(np.log2(np.clip(nearest / far, 1 / (2 * _FAR), 1)))
    kinds, groups = np.unique(nearness, return_inverse=True)
    shared, count = np.array([distances[nearness == kind].min(axis=0) for kind in kinds]), len(pieces) * len(kinds)
    multipliers, gains = _multipliers(ball, program, pieces[np.arange(count) // len(kinds)].slopes, price)
    totals = program.variables(count, "gain") * ball.radius
    terms = _face_terms(multipliers, np.arange(count), np.tile(shared, (len(pieces), 1)))
    program.nonnegative((totals - gains - terms) / ball.radius, "gain")
    return totals[np.arange(len(pieces))[:, None] * len(kinds) + groups]


def _faces(ball: WassersteinBall) -> tuple[np.ndarray, np.ndarray]:
    """The entry and the sign of each finite end of the support."""
    finite = np.flatnonzero(np.isfinite(np.append(ball.upper, ball.lower)))
    return finite % ball.dimension, np.where(finite < ball.dimension, 1.0, -1.0)


def _multipliers(ball: WassersteinBall, program: Program, slopes: Affine, price: Affine) -> tuple[Affine, Affine]:
    """For each slope, a multiplier for each face, and the gain of a free move up what they leave of the slope."""
    (entries, signs), count = _faces(ball), len(slopes) // ball.dimension
    multipliers = program.variables(count * len(entries), "multiplier", lower=0)
    targets = (np.arange(count)[:, None] * ball.dimension + entries).ravel()
    rest = slopes - (multipliers * np.tile(signs, count)).scatter(targets, len(slopes))
    return multipliers, free_gains(ball, program, rest, price)


def _distances(ball: WassersteinBall) -> np.ndarray:
    """How far each sample can move towards each face."""
    return np.hstack(ball.rooms)[:, np.isfinite(np.append(ball.upper, ball.lower))]


def _face_terms(multipliers: Affine, owners: np.ndarray, distances: np.ndarray) -> Affine:
    """Each row of distances to the faces, times the multipliers of its owner."""
    faces = distances.shape[1]
    chosen = multipliers[(owners[:, None] * faces + np.arange(faces)).ravel()]
    return (chosen * distances.ravel()).scatter(np.arange(len(owners)).repeat(faces), len(owners))


class _Moves:
    """A sample and a piece get multipliers of their own only once moving that sample up that piece would pay."""

    def __init__(
        self, ball: WassersteinBall, pieces: RandomRows, price: Affine, slacks: Affine, waiting: np.ndarray
    ) -> None:
        self.ball, self.pieces, self.price, self.slacks, self.waiting = ball, pieces, price, slacks, waiting
        self.added = 0

    def __call__(self, program: Program, x: np.ndarray | None) -> None:
        chosen = np.flatnonzero(self.waiting) if x is None else self._violated(x)
        if len(chosen):
            self.waiting[chosen], self.added = False, self.added + len(chosen)
            gains = _own_gains(self.ball, program, self.pieces, self.price, chosen)
            program.nonnegative((self.slacks[chosen] - gains) / self.ball.spread.max(), "moves")

    def _violated(self, x: np.ndarray) -> np.ndarray:
        """Each sample's worst piece and each piece's worst sample come first, so that no few take all the places."""
        ball, gains = self.ball, []
        price = max(float(self.price.at(x)[0]), 0) * (1 + _PRICE_MARGIN) / (ball.radius if ball.order == 2 else 1)
        for slope in self.pieces.at(x)[0]:
            moves = ball.best_moves(slope, price)
            gains.append(moves @ slope - price * ball.effort(moves))
        excesses = np.where(self.waiting, np.concatenate(gains) - np.maximum(self.slacks.at(x), 0), -np.inf)
        table, violated = excesses.reshape(len(gains), -1), excesses > _LEAST_GAIN * ball.spread.max()
        leading = (table == table.max(axis=0)) | (table == table.max(axis=1, keepdims=True))
        order = np.lexsort((-excesses, ~leading.ravel(), ~violated))
        first = 20 if ball.order == 1 else _FEW_MULTIPLIERS // ball.dimension
        return order[: min(np.count_nonzero(violated), max(first, self.added, 20))]
