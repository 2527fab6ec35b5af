"""Worst cases as problems over distributions. The optimum comes from their duals, so each checks the other."""

from functools import lru_cache

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle.conic import rotated, solve
from benchmarks.reliability.oracle.formulas import bands
from benchmarks.reliability.spec import Ambiguity, Lifted, Marginals, Measure, Moments, Polytope, Scenarios, Wasserstein


def _atoms(known: Ambiguity, parts: int) -> tuple[cp.Variable, cp.Expression, np.ndarray, list[cp.Constraint]]:
    """A distribution cut into parts: each atom's mass, its mass times its place, its part, and what the set asks."""
    count = parts * (len(known.samples) if isinstance(known, Wasserstein) else 1)
    mass = cp.Variable(count, nonneg=True)

    def weighted(point: np.ndarray) -> cp.Expression:
        return cp.outer(mass, point)

    def second_moment_at_most(moment: cp.Expression, bound: cp.Expression) -> cp.Constraint:
        return cp.bmat([[bound, moment.T], [moment, cp.diag(mass)]]) >> 0

    rows = [cp.sum(mass) == 1]
    match known:
        case Moments():
            white = cp.Variable((count, known.root.shape[1]))
            moment, drift = weighted(known.mean) + white @ known.root.T, cp.sum(white, axis=0)
            rows.append(second_moment_at_most(white, known.gamma2 * np.eye(white.shape[1])))
            rows.append(cp.norm(drift) <= known.gamma1**0.5 if known.gamma1 else drift == 0)
        case Polytope():
            moment, mix = cp.Variable((count, known.means.shape[1])), cp.Variable(len(known.means), nonneg=True)
            raw = sum(mix[i] * (known.covs[i] + np.outer(mean, mean)) for i, mean in enumerate(known.means))
            rows += [cp.sum(mix) == 1, cp.sum(moment, axis=0) == mix @ known.means, second_moment_at_most(moment, raw)]
        case Marginals():
            moment, squares = (cp.Variable((count, len(known.mean_lower))) for _ in range(2))
            rows += [rotated(moment[:, e], mass, squares[:, e]) for e in range(moment.shape[1])]
            rows += [cp.sum(squares, axis=0) <= known.second_moment]
            rows += [cp.sum(moment, axis=0) >= known.mean_lower, cp.sum(moment, axis=0) <= known.mean_upper]
        case Lifted():
            moment = cp.Variable((count, len(known.mean)))
            rows += [moment >= weighted(known.lower), moment <= weighted(known.upper)]
            rows.append(cp.sum(moment, axis=0) == known.mean)
            if known.deviation is not None:
                rows.append(cp.sum(cp.abs(moment - weighted(known.mean)), axis=0) <= known.deviation)
        case Wasserstein():
            size, moves = len(known.samples), cp.Variable((count, known.samples.shape[1]))
            moment = cp.diag(mass) @ np.repeat(known.samples, parts, axis=0) + moves
            rows = [np.repeat(np.eye(size), parts, axis=1) @ mass == 1 / size]
            rows.append(cp.sum(cp.norm(moves, known.norm, axis=1)) <= known.radius)
            if known.box is not None:
                rows += [moment >= weighted(known.box[0]), moment <= weighted(known.box[1])]
    return mass, moment, np.arange(count) % parts, rows


@lru_cache(maxsize=8)
def _expectation(known: Ambiguity, pieces: int, widths: tuple[float, ...]) -> tuple[cp.Problem, cp.Parameter]:
    mass, moment, part, rows = _atoms(known, pieces * len(widths))
    lines = cp.Parameter((pieces * len(widths), moment.shape[1] + 1))
    rows += [(part // pieces == band) @ mass == width for band, width in enumerate(widths[:-1])]
    total = cp.sum(cp.multiply(lines[part, :-1], moment)) + lines[part, -1] @ mass
    return cp.Problem(cp.Maximize(total), rows), lines


def worst_expectation(known: Ambiguity, lines: np.ndarray, measure: Measure | None = None) -> float:
    """The worst mean of the largest `line @ [z, 1]`, with each band of probability weighted by the measure's slope."""
    widths, slopes = bands(measure or Measure("Expectation"))
    problem, parameter = _expectation(known, len(lines), tuple(widths))
    parameter.value = np.concatenate([slope * lines for slope in slopes])
    return solve(problem)


def worst_violation(known: Ambiguity, lines: np.ndarray) -> float:
    """The worst probability that some `line @ [z, 1]` is at least 0."""
    # A row that barely depends on z would drown the others, and its sign is plain.
    flat = np.abs(lines[:, :-1]).sum(axis=1) < 1e-4 * np.abs(lines[:, -1])
    if (lines[flat, -1] > 0).any() or flat.all():
        return float((lines[flat, -1] > 0).any())
    lines = lines[~flat] / np.linalg.norm(lines[~flat], axis=1, keepdims=True)
    mass, moment, part, rows = _atoms(known, len(lines) + 1)
    own = np.vstack([lines, np.zeros(lines.shape[1])])[part]
    values = cp.sum(cp.multiply(own[:, :-1], moment), axis=1) + cp.multiply(own[:, -1], mass)
    failing = np.flatnonzero(part < len(lines))
    return solve(cp.Problem(cp.Maximize(cp.sum(mass[failing])), [*rows, values[failing] >= 0]))


def divergence_of(name: str, q: cp.Expression, p: np.ndarray) -> cp.Expression:
    return {
        "KL": lambda: cp.sum(cp.rel_entr(q, p)),
        "Burg": lambda: cp.sum(cp.rel_entr(p, q)),
        "ChiSquared": lambda: p**2 @ cp.inv_pos(q) - 1,
        "ModifiedChiSquared": lambda: cp.sum_squares((q - p) / np.sqrt(p)),
        "Variation": lambda: cp.norm1(q - p),
        "Hellinger": lambda: 2 - 2 * np.sqrt(p) @ cp.sqrt(q),
    }[name]()


def distortion_of(measure: Measure, tails: cp.Expression) -> cp.Expression:
    if (found := bands(measure)) is not None:
        first, last = found[1][[0, -1]]
        return cp.minimum(first * tails, 1 - last * (1 - tails))
    r = measure.parameter
    return {
        "Gini": lambda: (1 + r) * tails - r * cp.square(tails),
        "DualPower": lambda: 1 - cp.power(1 - tails, r),
        "ProportionalHazard": lambda: cp.power(tails, r),
    }[measure.shape]()


@lru_cache(maxsize=8)
def _ranked(known: Scenarios, measure: Measure) -> tuple[cp.Problem, cp.Parameter, cp.Parameter]:
    p, divergence, size = known.probabilities, known.divergence, len(known.samples)
    q, tails = cp.Variable(size, nonneg=True), cp.Variable(size - 1)
    events, steps = cp.Parameter((size - 1, size)), cp.Parameter(size - 1, nonneg=True)
    distance, weights = divergence_of(divergence.name, q, p), distortion_of(measure, tails)
    rows, total = [cp.sum(q) == 1, tails == events @ q], steps @ weights
    if divergence.penalty:
        return cp.Problem(cp.Maximize(total - divergence.size * distance), rows), events, steps
    return cp.Problem(cp.Maximize(total), [*rows, distance <= divergence.size]), events, steps


def worst_ranked(known: Scenarios, measure: Measure, losses: np.ndarray) -> float:
    """The worst rank-dependent mean of the losses under a divergence, for a concave distortion."""
    problem, events, steps = _ranked(known, measure)
    order = np.argsort(-losses)
    events.value, steps.value = np.cumsum(np.eye(len(losses))[order], axis=0)[:-1], -np.diff(losses[order])
    return losses.min() + solve(problem)
