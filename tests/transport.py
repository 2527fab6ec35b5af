"""Worst cases on Wasserstein balls from their definitions, in CVXPY."""

import itertools
import math

import cvxpy as cp
import numpy as np


def worst_risk(ball, slopes, levels, points=((0, 0), (1, 1))):
    """Of the largest of some pieces: each sample is split into a part for each piece and band of the distortion."""
    tails, weights = np.array(points, dtype=float).T
    samples, (size, dimension) = ball.samples, ball.samples.shape
    rows, value, effort, total = [], 0, 0, 0
    for width, rate in zip(np.diff(tails), np.diff(weights) / np.diff(tails), strict=True):
        masses = cp.Variable((len(levels), size), nonneg=True)
        rows.append(cp.sum(masses) == width * size)
        total += cp.sum(masses, axis=0)
        for mass, slope, level in zip(masses, slopes, levels, strict=True):
            moves = cp.Variable((size, dimension))
            lengths = cp.norm(moves, ball.norm, axis=1)
            value += rate * (mass @ (samples @ slope + level) + cp.sum(moves @ slope)) / size
            for j, (sign, ends) in itertools.product(range(dimension), ((1, ball.upper), (-1, ball.lower))):
                if math.isfinite(ends[j]):
                    rows.append(sign * (moves[:, j] - cp.multiply(mass, ends[j] - samples[:, j])) <= 0)
            if ball.order == math.inf:
                rows.append(lengths <= ball.radius * mass)
            elif ball.order == 1:
                effort += cp.sum(lengths) / ball.radius
            else:
                bounds, squares = cp.Variable(size), cp.Variable(size)
                rows += [
                    lengths <= ball.radius * bounds,
                    cp.SOC(squares + mass, cp.vstack([2 * bounds, squares - mass])),
                ]
                effort += cp.sum(squares)
    return cp.Problem(cp.Maximize(value), [*rows, total == 1, effort <= cp.Constant(size)]).solve(cp.CLARABEL)


def multiplied_out(groups):
    """The slopes and levels of the pieces of a sum of maxima, each of which is a list of (slope, level)."""
    pieces = [[sum(own) for own in zip(*choice, strict=True)] for choice in itertools.product(*groups)]
    return np.array([slope for slope, _ in pieces]), np.array([level for _, level in pieces])


def distorted_mean(values, probabilities, distortion):
    order = np.argsort(-values)
    return np.diff(distortion(np.cumsum(probabilities[order])), prepend=0) @ values[order]


def is_member(ball, distribution):
    points, probabilities = distribution
    distances = np.linalg.norm(ball.samples[:, None] - points, ball.norm, axis=2) / ball.radius
    costs = 1e3 * (distances > 1 + 1e-9) if ball.order == math.inf else distances**ball.order
    plan = cp.Variable(distances.shape, nonneg=True)
    rows = [cp.sum(plan, 1) == 1 / len(ball), cp.sum(plan, 0) == probabilities]
    effort = cp.Problem(cp.Minimize(cp.sum(cp.multiply(plan, costs))), rows).solve(cp.HIGHS)
    inside = (points >= ball.lower - 1e-9).all() and (points <= ball.upper + 1e-9).all()
    return inside and effort <= (ball.order < math.inf) + 1e-6
