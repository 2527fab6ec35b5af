"""A set as its vertices and rays, found by trying every choice of its planes, or as an ellipsoid's axes."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle.conic import solve
from benchmarks.reliability.robust.spec import Box, Budget, Ellipsoid, Intersection, Polytope, Support
from benchmarks.reliability.spec import Scenarios, Wasserstein

ARITHMETIC = 1e-9
Knots = tuple[tuple[int, float], ...]


class Halfspaces(NamedTuple):
    matrix: np.ndarray
    bound: np.ndarray


def ellipsoid_of(support: Support) -> Ellipsoid | None:
    first = getattr(support, "parts", [support])[0]
    return first if isinstance(first, Ellipsoid) else None


def halfspaces(support: Support) -> Halfspaces:
    """The linear rows of a convex set, each of length 1."""
    match support:
        case Intersection():
            return _joined([halfspaces(part) for part in support.parts])
        case Wasserstein():
            return halfspaces(Box(*support.box))
        case Box():
            identity = np.eye(len(support.lower))
            matrix, bound = np.vstack([identity, -identity]), np.append(support.upper, -support.lower)
        case Budget():
            centre, width = support.center, support.deviation
            signs = np.array(list(product((-1, 1), repeat=len(centre)))) / np.where(width > 0, width, np.inf)
            rows = Polytope(signs, support.budget + signs @ centre)
            return halfspaces(Intersection((Box(centre - width, centre + width), rows)))
        case Polytope():
            matrix, bound = support.matrix, support.bound
        case Ellipsoid():
            matrix, bound = np.zeros((0, len(support.center))), np.zeros(0)
    lengths = np.linalg.norm(matrix, axis=1)
    kept = np.isfinite(bound) & (lengths > 0)
    return Halfspaces(matrix[kept] / lengths[kept, None], bound[kept] / lengths[kept])


def _joined(parts: Sequence[Halfspaces]) -> Halfspaces:
    return Halfspaces(np.vstack([part.matrix for part in parts]), np.concatenate([part.bound for part in parts]))


def _corners(rows: Halfspaces, knots: Knots = ()) -> np.ndarray:
    """The points of the set at which as many independent planes meet as there are entries. A knot adds a plane."""
    size = rows.matrix.shape[1]
    extra = Halfspaces(np.eye(size)[[entry for entry, _ in knots]], np.array([knot for _, knot in knots]))
    planes = _joined([rows, extra])
    chosen = np.array(list(combinations(range(len(planes.bound)), size)))
    chosen = chosen[np.abs(np.linalg.det(planes.matrix[chosen])) > ARITHMETIC]
    points = np.linalg.solve(planes.matrix[chosen], planes.bound[chosen][..., None])[..., 0]
    points = points[(points @ rows.matrix.T <= rows.bound + ARITHMETIC).all(axis=1)]
    return points[np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1]]


def as_points(points: np.ndarray, last: float = 1.0) -> np.ndarray:
    return np.column_stack([points, np.full(len(points), last)])


@lru_cache(maxsize=16)
def generators(support: Support, knots: Knots = ()) -> np.ndarray:
    """A row `[z, 1]` for each vertex of the set's parts between the knots, and `[r, 0]` for each ray.

    An ellipsoid gives its centre and its axes, which span the same space as it does.
    """
    if isinstance(support, Scenarios):
        return as_points(support.samples[support.probabilities > 0])
    if (ellipsoid := ellipsoid_of(support)) is not None:
        return np.vstack([as_points(ellipsoid.center[None]), as_points(ellipsoid.root.T, 0)])
    rows = halfspaces(support)
    ones = np.ones(rows.matrix.shape[1])
    rays = _corners(_joined([Halfspaces(rows.matrix, 0 * rows.bound), halfspaces(Box(-ones, ones))]))
    rays = rays[np.abs(rays).max(axis=1) > 0.5]
    axes = tuple((entry, 0.0) for entry in range(len(ones))) if len(rays) else ()  # a set with a line has no vertex
    return np.vstack([as_points(_corners(rows, knots + axes)), as_points(rays, 0)])


def is_bounded(support: Support) -> bool:
    return ellipsoid_of(support) is not None or bool(generators(support)[:, -1].all())


@lru_cache(maxsize=16)
def some_points(support: Support) -> np.ndarray:
    """Rows `[z, 1]` of the set's vertices, and of points inside it and on its boundary."""
    found, rng = generators(support), np.random.default_rng(0)
    if isinstance(support, Scenarios):
        return found
    points, rays = found[found[:, -1] == 1], found[found[:, -1] == 0]
    if ellipsoid_of(support) is None:
        mixed = rng.dirichlet(np.full(len(points), 1 / len(points)), 40) @ points
        return np.vstack([points, mixed + rng.exponential(1, (40, len(rays))) @ rays])
    directions, (matrix, bound) = rng.normal(size=(60, len(rays))), halfspaces(support)
    steps = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ rays
    excess = (steps[:, :-1] @ matrix.T / (bound - matrix @ points[0, :-1])).max(axis=1, initial=1)
    return points + np.vstack([steps / excess[:, None], steps[:10] / excess[:10, None] / 2, 0 * points])


def largest_on_ellipsoid(support: Support, lines: np.ndarray) -> float:
    """The largest value of any of the functions `line @ [z, 1]`."""
    ellipsoid, (matrix, bound) = ellipsoid_of(support), halfspaces(support)
    levels, slopes = lines @ np.append(ellipsoid.center, 1), lines[:, :-1] @ ellipsoid.root
    if not len(bound):
        return float((levels + np.linalg.norm(slopes, axis=1)).max())
    u = cp.Variable(slopes.shape)  # a point for each line
    rows = [cp.norm(u, axis=1) <= 1, u @ (matrix @ ellipsoid.root).T <= (bound - matrix @ ellipsoid.center)[None]]
    solve(cp.Problem(cp.Maximize(cp.sum(cp.multiply(slopes, u))), rows))
    return float((levels + (slopes * u.value).sum(axis=1)).max())


def distance(support: Support, z: np.ndarray) -> float:
    """By how much the point breaks the set's definition."""
    if isinstance(support, Scenarios):
        return float(np.abs(generators(support)[:, :-1] - z).max(axis=1).min())
    matrix, bound = halfspaces(support)
    excesses = [0.0, *(matrix @ z - bound)]
    if (ellipsoid := ellipsoid_of(support)) is not None:
        u = np.linalg.lstsq(ellipsoid.root, z - ellipsoid.center, rcond=ARITHMETIC)[0]
        excesses += [np.linalg.norm(u) - 1, np.abs(ellipsoid.center + ellipsoid.root @ u - z).max()]
    return float(max(excesses))


def moves(support: Scenarios | Wasserstein) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """For each sample its probability, the points to which the worst case of a convex cost may move it, and how far.

    In the 1-norm each entry stays where it is, or goes to an end of its range.
    """
    if isinstance(support, Scenarios):
        pairs = zip(support.probabilities, support.samples, strict=True)
        return [(weight, as_points(sample[None]), np.zeros(1)) for weight, sample in pairs if weight > 0]
    grids = [np.array(list(product(*zip(own, *support.box, strict=True)))) for own in support.samples]
    pairs = zip(grids, support.samples, strict=True)
    return [(1 / len(grids), as_points(grid), np.abs(grid - sample).sum(axis=1)) for grid, sample in pairs]
