"""Seeded sets, with entries of order 1. Many are flat, and some are unbounded."""

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.robust.spec import Box, Budget, Ellipsoid, Intersection, Polytope, Support
from benchmarks.reliability.spec import Scenarios, Wasserstein


def _widths(rng: Generator, size: int, zero: float = 0.1) -> np.ndarray:
    return rng.uniform(0.3, 1.5, size).round(2) * (rng.random(size) >= zero)


def box(rng: Generator, centre: np.ndarray, zero: float = 0.1) -> Box:
    widths, share = _widths(rng, len(centre), zero), rng.uniform(0.2, 0.8, len(centre)).round(1)
    return Box(centre - 2 * share * widths, centre + 2 * (1 - share) * widths)


def open_box(rng: Generator, centre: np.ndarray) -> Box:
    closed, ends = box(rng, centre), rng.random((2, len(centre))) < [[0.2], [0.6]]
    return Box(np.where(ends[0], -np.inf, closed.lower), np.where(ends[1], np.inf, closed.upper))


def budget(rng: Generator, centre: np.ndarray) -> Budget:
    return Budget(centre, _widths(rng, len(centre)), pick(rng, (0, 0.5, 1, 1, 1.5, 1.5, 2, 2.3, 5)))


def planes(rng: Generator, centre: np.ndarray) -> Polytope:
    """A few halfspaces around the centre, which need not close."""
    matrix = rng.choice([-2.0, -1, -0.5, 0, 0.5, 1, 1, 3], (rng.integers(1, 5), len(centre)))
    matrix[~matrix.any(axis=1), 0] = 1
    return Polytope(matrix, matrix @ centre + rng.uniform(0.2, 1.2, len(matrix)).round(2))


def polytope(rng: Generator, centre: np.ndarray) -> Polytope:
    """A simplex or a box, with some corners cut off and perhaps a row twice."""
    ends, cuts, identity = box(rng, centre, 0), planes(rng, centre), np.eye(len(centre))
    top = identity if rng.random() < 0.5 else np.ones((1, len(centre)))
    matrix = np.vstack([-identity, top, cuts.matrix])
    bound = np.concatenate([-ends.lower, top @ ends.upper, cuts.bound])
    rows = np.append(np.arange(len(bound)), rng.integers(len(bound), size=rng.integers(2)))
    return Polytope(matrix[rows], bound[rows])


def flat_polytope(rng: Generator, centre: np.ndarray) -> Polytope:
    """Its further rows sum to 0, so all hold as equalities: two opposite ones, or three that are not."""
    whole, normals = polytope(rng, centre), planes(rng, centre).matrix[: 1 + (len(centre) > 2 and rng.random() < 0.5)]
    normals = np.vstack([normals, -normals.sum(axis=0)])
    normals = normals[normals.any(axis=1)]
    return Polytope(np.vstack([whole.matrix, normals]), np.append(whole.bound, normals @ centre))


def ellipsoid(rng: Generator, centre: np.ndarray) -> Ellipsoid:
    size = len(centre)
    if rng.random() < 0.3:
        return Ellipsoid(centre, np.diag(_widths(rng, size)))
    root = np.diag(_widths(rng, size, 0)) + np.tril(rng.normal(0, 0.4, (size, size)).round(1), -1)
    return Ellipsoid(centre, rng.permutation(root[:, : size if rng.random() < 0.7 else rng.integers(1, size + 1)]))


def intersection(rng: Generator, centre: np.ndarray) -> Intersection:
    first, second = pick(rng, [(box, planes), (budget, box), (budget, planes), (flat_polytope, box), (box, box)])
    return Intersection((first(rng, centre), second(rng, centre)))


def cut_ellipsoid(rng: Generator, centre: np.ndarray) -> Intersection:
    return Intersection((ellipsoid(rng, centre), box(rng, centre, 0) if rng.random() < 0.5 else planes(rng, centre)))


def scenarios(rng: Generator, centre: np.ndarray) -> Scenarios:
    """They may repeat, share values, or be impossible."""
    samples = centre + rng.normal(0, 0.7, (rng.integers(1, 8), len(centre))).round(pick(rng, (0, 1, 2)))
    weights = np.append(1, rng.integers(0, 4, len(samples) - 1))
    return Scenarios(samples, weights / weights.sum())


def wasserstein(rng: Generator, centre: np.ndarray) -> Wasserstein:
    ends = box(rng, centre)
    samples = ends.lower + (ends.upper - ends.lower) * rng.uniform(0, 0.9, (rng.integers(1, 4), len(centre))).round(1)
    return Wasserstein(samples, pick(rng, (0.05, 0.3, 1.0)), 1, (ends.lower, ends.upper))


POLYTOPES = (box, budget, polytope, flat_polytope, intersection)
UNCERTAINTY_SETS = (*POLYTOPES, *POLYTOPES, ellipsoid, ellipsoid, cut_ellipsoid, open_box, planes)
SUPPORTS = (*UNCERTAINTY_SETS, scenarios, scenarios, wasserstein, wasserstein)


def draw_set(rng: Generator, size: int, kinds: tuple = SUPPORTS) -> Support:
    return pick(rng, kinds)(rng, rng.uniform(-1, 1, size).round(1) * (rng.random() < 0.8))
