"""Worst-case expectations as the least value of a convex expression, under rows that are appended to `rows`."""

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle.conic import rotated
from benchmarks.reliability.spec import Ambiguity, Lifted, Marginals, Moments, Polytope, Scenarios, Wasserstein

Piece = tuple[cp.Expression, cp.Expression]
"""The slopes and the level of an affine function of z."""


def scenario_mean(known: Scenarios, values: cp.Expression, rows: list[cp.Constraint]) -> cp.Expression:
    """The worst mean of one convex value for each scenario, through the divergence's conjugate."""
    p, divergence = known.probabilities, known.divergence
    if divergence is None:
        return p @ values
    shift, s, conjugate = cp.Variable(), cp.Variable(len(p)), cp.Variable(len(p))
    price = cp.Constant(divergence.size) if divergence.penalty else cp.Variable(nonneg=True)
    prices = price * np.ones(len(p))
    rows.append(s >= values - shift)
    match divergence.name:
        case "KL":
            rows.append(cp.ExpCone(s, prices, conjugate + prices))
        case "Burg":
            rows.append(cp.rel_entr(prices, prices - s) <= conjugate)
        case "ChiSquared":
            rows.append(rotated(prices - conjugate / 2, prices, prices - s))
        case "ModifiedChiSquared":  # s may rise to where the parabola is lowest
            rows.append(rotated(s / 2 + prices, prices, conjugate + prices))
        case "Variation":
            rows += [s <= prices, conjugate >= s, conjugate >= -prices]
        case "Hellinger":
            rows.append(rotated(prices, prices - s, conjugate + prices))
    return shift + p @ conjugate + (0 if divergence.penalty else divergence.size * price)


def largest_piece_mean(known: Ambiguity, pieces: list[Piece], rows: list[cp.Constraint]) -> cp.Expression:
    """The worst mean of the largest piece: the least mean of a function above all pieces whose mean is known."""
    if isinstance(known, Wasserstein):
        return _transported(known, pieces, rows)
    size = known.root.shape[1] if isinstance(known, Moments) else pieces[0][0].size
    level, tilt = cp.Variable(), cp.Variable(size)
    if isinstance(known, Lifted):
        price = np.zeros(size) if known.deviation is None else cp.Variable(size, nonneg=True)
        for a, b in pieces:
            up = cp.multiply(known.upper - known.mean, a - tilt - price)
            down = cp.multiply(known.mean - known.lower, tilt - a - price)
            rows.append(a @ known.mean + b + cp.sum(cp.maximum(up, down, 0)) <= level)
        return level + (0 if known.deviation is None else price @ known.deviation)
    if isinstance(known, Marginals):
        curvature = cp.Variable(size)
        for a, b in pieces:
            dips = cp.Variable(size)
            rows += [rotated((tilt - a) / 2, curvature, dips), b + cp.sum(dips) <= level]
        ends = (cp.multiply(tilt, end) for end in (known.mean_lower, known.mean_upper))
        return level + cp.sum(cp.maximum(*ends)) + curvature @ known.second_moment
    # The function is [z, 1] @ form @ [z, 1].
    form, unit = cp.Variable((size + 1, size + 1), symmetric=True), np.eye(size + 1)
    if isinstance(known, Moments):
        pieces = [(a @ known.root, a @ known.mean + b) for a, b in pieces]
    else:  # centred and whitened as well, without which Clarabel stalls now and then
        centre, root = known.means.mean(axis=0), np.linalg.cholesky(known.covs.mean(axis=0))
        pieces, inverse = [(a @ root, a @ centre + b) for a, b in pieces], np.linalg.inv(root)
        known = Polytope((known.means - centre) @ inverse.T, inverse @ known.covs @ inverse.T)
    for a, b in pieces:
        half = cp.outer(cp.hstack([a, b]), unit[-1]) / 2
        rows.append(form - half - half.T >> 0)
    if isinstance(known, Polytope):
        ends = np.column_stack([known.means, np.ones(len(known.means))])
        raws = [np.pad(cov, (0, 1)) + np.outer(end, end) for cov, end in zip(known.covs, ends, strict=True)]
        return cp.maximum(*(cp.sum(cp.multiply(raw, form)) for raw in raws))
    return form[-1, -1] + known.gamma2 * cp.trace(form[:-1, :-1]) + 2 * known.gamma1**0.5 * cp.norm(form[-1, :-1])


def _transported(known: Wasserstein, pieces: list[Piece], rows: list[cp.Constraint]) -> cp.Expression:
    samples = known.samples
    price, tops = cp.Variable(), cp.Variable(len(samples))
    for a, b in pieces:
        if known.box is None:
            rows += [samples @ a + b <= tops, cp.norm(a, known.dual_norm) <= price]
            continue
        held = cp.Variable(samples.shape)  # the part of the slopes that the box stops
        reach = cp.maximum(*(cp.multiply(held, end - samples) for end in known.box))
        rows.append(samples @ a + b + cp.sum(reach, axis=1) <= tops)
        rows.append(cp.norm(cp.outer(np.ones(len(samples)), a) - held, known.dual_norm, axis=1) <= price)
    return known.radius * price + cp.sum(tops) / len(samples)
