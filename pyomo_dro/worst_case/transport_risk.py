"""The worst piecewise-linear rank-dependent risk on a Wasserstein ball, as a plan that moves the samples."""

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.engines import Settings, linear_engine
from pyomo_dro.errors import SolverError, UnsupportedError
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import Problem, RandomRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT
from pyomo_dro.worst_case.deadline import evaluation_deadline, require_time
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation

_TIE = 1e-9  # Slopes or counts that differ by less than this share are equal but for rounding.
_LOSS_TIE = 1e-7  # Relative to the range of the losses. A solver leaves tied losses this far apart.
_STALLED_GAP = 1e-7  # The relative gap that is accepted once new moves no longer change the program.
_LEAST_MASS = 1e-6  # At least this share of the usual mass is moved, so that the move stays finite.
_ESCAPE_DISCOUNT = 1e-8  # An endless move earns this share less, so that finite moves win a tie.
_GAP = 1e-8  # The search ends when new moves could gain less than this, in scaled units.


def moved_samples(problem: Problem, origins: np.ndarray, moves: np.ndarray, masses: np.ndarray) -> Distribution:
    kept = masses > 0
    points = problem.whole.samples[origins[kept]]
    points[:, problem.entries] += moves[kept]
    return Distribution(points, masses[kept] / masses[kept].sum())


def transport_risk(
    problem: Problem, pieces: RandomRows, x: np.ndarray, line: Polyline, losses: np.ndarray | None = None
) -> Evaluation:
    """The risk of the largest of the pieces, for the concave distortion `line`.

    Without a support, the steepest pieces are enough if the samples' `losses` are given.
    """
    if not pieces.is_linear:
        raise UnsupportedError("On a Wasserstein ball the cost must be piecewise affine. Use Scenarios.")
    ball, (slopes, levels) = problem.ambiguity, pieces.at(x)
    values = ball.samples @ slopes.T + levels
    if ball.radius and ball.has_support and slopes.any():
        return _in_support(problem, slopes, values, line)
    # Without a support, the whole radius moves the worst band along the steepest piece, perhaps only in the limit.
    rates, size = np.linalg.norm(slopes, ball.dual_norm, axis=1), len(ball)
    losses = values.max(axis=1) if losses is None else losses
    order, gain = np.argsort(-losses), ball.radius * line.slopes[0] * rates.max()
    nominal = float(np.diff(line(np.linspace(0, 1, size + 1))) @ losses[order])
    steep = np.where(rates >= rates.max() * (1 - _TIE), values, -np.inf)
    sample, piece = np.unravel_index(steep.argmax(), steep.shape)
    cutoff = losses[order[max(int(np.ceil(line.x[1] * size - _TIE)) - 1, 0)]]
    mass = min(1 / size, line.x[1]) / 2 if gain else 0.0
    if gain and steep.max() < max(losses[sample], cutoff) - _LOSS_TIE * (np.ptp(losses) + gain):
        return Evaluation(nominal + gain)
    mass = min(mass, max(line.x[1] - np.mean(losses > losses[sample]), mass * _LEAST_MASS))
    moves, masses = np.zeros((size + 1, ball.dimension)), np.append(np.full(size, 1 / size), mass)
    masses[sample] -= mass
    if gain:
        moves[-1] = ball.steepest_direction(slopes[piece]) * ball.radius / mass
    return Evaluation(nominal + gain, True, moved_samples(problem, np.append(np.arange(size), sample), moves, masses))


def _in_support(problem: Problem, slopes: np.ndarray, values: np.ndarray, line: Polyline) -> Evaluation:
    """Column generation: a linear program assigns moves to the bands of h, and its duals price further moves."""
    ball, size, bands = problem.ambiguity, len(values), len(line)
    length, rate, top = ball.spread.max(), np.abs(slopes).max(), values.max()
    values, slopes = (values - top) / rate / length, slopes / rate
    open_ended = ball.open_ended(slopes)
    unbounded_rate = line.slopes[0] * np.linalg.norm(open_ended, ball.dual_norm, axis=1).max()
    origins, band = np.tile(np.arange(size), bands), np.arange(bands).repeat(size)
    moves, gains = np.zeros((len(origins), ball.dimension)), line.slopes[band] * values.max(axis=1)[origins]
    before = None
    for _ in range(100):
        program, lengths = Program(), np.linalg.norm(moves, ball.norm, axis=1)
        units = 1 / np.maximum(lengths, 1)
        shares, escape = program.variables(len(origins), lower=0) * units, program.variables(1, lower=0)
        program.zero(1 - shares.scatter(origins, size))
        program.zero((np.diff(line.x) * size - shares.scatter(band, bands))[1:])
        program.nonnegative(ball.radius / length * size - lengths @ shares - escape)
        program.objective = -(gains @ shares) - unbounded_rate * (1 - _ESCAPE_DISCOUNT) * escape
        solution = linear_engine().solve(program, Settings(precise=True, deadline=evaluation_deadline()))
        require_time()
        if solution.x is None or solution.duals is None:
            break
        sample_duals, band_duals = solution.duals[0], np.append(0, solution.duals[1])
        price = max(solution.duals[2][0], unbounded_rate)
        profits, best, worth = np.zeros(size), np.zeros((size, ball.dimension)), np.zeros((2, size))
        for b, k in np.ndindex(np.count_nonzero(line.slopes), len(slopes)):
            own = ball.best_moves(slopes[k], price / line.slopes[b] * (1 + ACCUMULATED_ROUNDING)) / length
            gain = line.slopes[b] * (values[:, k] + own @ slopes[k])
            profit = gain - price * np.linalg.norm(own, ball.norm, axis=1) - sample_duals - band_duals[b]
            better = profit > profits
            profits[better], best[better], worth[0, better], worth[1, better] = (
                profit[better],
                own[better],
                gain[better],
                b,
            )
        # The mean profit bounds the error. It stops falling where the program cannot tell a new move from an old one.
        stalled, before = before == (solution.objective, profits.mean()), (solution.objective, profits.mean())
        if profits.mean() <= (_STALLED_GAP * max(abs(solution.objective) / size, 5) if stalled else _GAP):
            masses, unspent = shares.at(solution.x), escape.at(solution.x)[0] * length
            found, value = moves * length, float(top - solution.objective / size * rate * length)
            if unspent > TIGHT * size * length:
                # What is left of the radius can go to a point of the worst band that is on the steepest open piece.
                k = int(np.linalg.norm(open_ended, ball.dual_norm, axis=1).argmax())
                lags = gains - line.slopes[0] * (values[origins, k] + moves @ slopes[k])
                able = masses * (band == 0) * (lags <= TIGHT)
                if not able.any():
                    return Evaluation(value)
                found[able.argmax()] += ball.steepest_direction(open_ended[k]) * unspent / able.max()
            return Evaluation(value, True, moved_samples(problem, origins, found, masses))
        new = np.flatnonzero(profits > TIGHT)
        origins, band = np.append(origins, new), np.append(band, worth[1, new].astype(int))
        moves, gains = np.vstack([moves, best[new]]), np.append(gains, worth[0, new])
    raise SolverError("The search for the worst case did not converge. Try rescaling the data.")
