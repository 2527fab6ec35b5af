"""Sets with an independent description, in several units, and seeded models on them."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.algorithms.dispatch import run_program
from pyomo_dro.ambiguity.uncertainty import Box, Budget, ConicSet, Ellipsoid, Points, Polytope, Subspace
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.engines import Settings, Status
from pyomo_dro.problems.sparse_rows import SparseRows

SIZE, WIDTH, COUNT = 4, 5, 6
EYE, NONE = np.eye(SIZE), np.zeros((0, SIZE))
PLACES = {"plain": (1.0, 0.0), "small": (1e-4, 0.0), "large": (1e6, 0.0), "far": (1.0, 1e4)}
PLACES["mixed"] = np.array([1e-4, 1e6, 1, 30]), np.array([0, -2e6, 500, 0])


def solved(program):
    settings = Settings(gap=1e-9)
    return run_program(program, Context(None, settings, Progress(settings.deadline)))


def corners(matrix, bound):
    found = []
    for active in map(list, itertools.combinations(range(len(bound)), SIZE)):
        if abs(np.linalg.det(matrix[active])) > 1e-9:
            point = np.linalg.solve(matrix[active], bound[active])
            found += [point] if (matrix @ point <= bound + 1e-9).all() else []
    return np.unique(np.round(found, 12), axis=0)


def polytope(matrix, bound, rays=NONE):
    matrix, bound = np.vstack(matrix).astype(float), np.hstack(bound).astype(float)
    return lambda u, o: Polytope(matrix / u, bound + matrix / u @ o), corners(matrix, bound), np.array(rays)


def box(lower, upper):
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    ends = [[end for end in pair if np.isfinite(end)] or [0] for pair in zip(lower, upper, strict=True)]
    rays = np.vstack([EYE[np.isinf(upper)], -EYE[np.isinf(lower)]])
    return lambda u, o: Box(o + u * lower, o + u * upper), np.array(list(itertools.product(*ends))), rays


def budget(deviation, total):
    steps = np.array(list(itertools.product({-1, -(total % 1), 0, total % 1, 1}, repeat=SIZE)))
    points = 0.5 + steps[np.abs(steps).sum(axis=1) <= total + 1e-12] * deviation
    return lambda u, o: Budget(o + 0.5 * u, u * deviation, total), points, NONE


def subspace(root):
    return lambda u, o: Subspace(o + u, root * u), np.ones((1, SIZE)), np.vstack([root, -root])


SIGNS = np.array(list(itertools.product((-1, 1), repeat=SIZE)))
TILTED = np.random.default_rng(0).normal(size=(6, SIZE))
ONES = np.ones(SIZE)
POLYHEDRA = {
    "box": box([-1, 0, 1, -2], [1, 2, 3, -1]),
    "flat box": box([-1, 0, 1, 0], [1, 0, 1, 2]),
    "open box": box([0, -np.inf, -np.inf, -1], [np.inf, 1, np.inf, 1]),
    "budget": budget([1, 2, 0.5, 1], 2.5),
    "whole budget": budget([1, 2, 0, 1], 2),
    "budget of one": budget([1, 2, 0.5, 1], 1),
    "small budget": budget([1, 2, 0.5, 1], 0.4),
    "no budget": budget([1, 2, 0.5, 1], 0),
    "capped sum": polytope([-EYE, EYE, ONES], [0 * ONES, ONES, 1.7]),
    "floored sum": polytope([-EYE, EYE, -ONES], [ONES, ONES, -1.5]),
    "tilted": polytope([TILTED, -TILTED.sum(axis=0)], [np.arange(1, 8) / 4]),
    "simplex": polytope([-EYE, ONES, -ONES], [0 * ONES, 1, -1]),
    "repeated rows": polytope(
        [-EYE, -2 * EYE, EYE, EYE, ONES, ONES, 0 * ONES], [ONES, 2 * ONES, ONES, 3 * ONES, 1, 1, 0]
    ),
    "two parts": polytope([-EYE, [1, 2, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1]], [ONES, 2, 1, 0.5]),
    "one point": polytope([-EYE, ONES], [-ONES, SIZE]),
    "tied fixed entries": polytope([-EYE, EYE, [-1, 0, 0, 1], [1, 0, 0, -1]], [0, -1, -1, -1, 0, 3, 1, 2, 1, -1]),
    "loose bounds": polytope([SIGNS, EYE, -EYE], [np.ones(len(SIGNS)), np.full(2 * SIZE, 1e4)]),
    "open polytope": polytope([-EYE, [1, 1, 0, 0], [0, 1, 1, -1]], [ONES, 1, 2], [[0, 0, 0, 1], [0, 0, 1, 1]]),
    "points": (lambda u, o: Points(o + u * np.vstack([TILTED, TILTED[:2]])), TILTED, NONE),
    "few points": (lambda u, o: Points(o + u * TILTED[:2]), TILTED[:2], NONE),
    "line": subspace(np.array([[1.0, -2, 0, 0.5]])),
    "plane of axes": subspace(EYE[:2]),
    "budget in a box": (
        lambda u, o: Budget(o, u, 1.5) & Box(o - 0.5 * u, o + 2 * u),
        *polytope([SIGNS, EYE, -EYE], [np.full(len(SIGNS), 1.5), ONES, 0.5 * ONES])[1:],
    ),
}


class Model:
    """Row k is `sum_j (table[k, j] @ (x, 1)) * w[j]`, where `w = ((z - origin) / unit, 1)`.

    Some rows hold few entries, and some have constant slopes. The last variable makes room in all of them.
    """

    def __init__(self, seed, rays=NONE, integer=False):
        generator = np.random.default_rng(seed)
        table = generator.integers(-4, 5, (COUNT, SIZE + 1, WIDTH + 1)) / 4
        table[:, :SIZE] *= (generator.random((COUNT, SIZE, 1)) < 0.7) * (generator.random(table[:, :SIZE].shape) < 0.5)
        table[0, :SIZE, :WIDTH], table[1, 1:SIZE], table[2] = 0, 0, -2 * table[3]
        table[:, :SIZE, -1] *= ~np.any(rays, axis=0) | (generator.random((COUNT, SIZE)) < 0.03)
        table[:, :, WIDTH - 1], table[:, SIZE, WIDTH - 1] = 0, -1
        self.table, self.costs = table, np.append(generator.normal(0, 3, WIDTH - 1), 1)
        self.lower, self.upper = np.array([0, -3, -3, -2, -1e3]), np.array([3, 0, 3, 2, 1e3])
        self.integer = (np.arange(WIDTH) < WIDTH - 2) & integer

    def rows(self, unit, origin):
        slopes = self.table[:, :SIZE] / unit[:, None]
        intercepts = self.table[:, SIZE] - origin @ slopes
        slopes, intercepts = (
            Affine.from_matrix(part[:, :-1], part[:, -1]) for part in (slopes.reshape(-1, WIDTH + 1), intercepts)
        )
        return SparseRows.collect(*np.divmod(np.arange(COUNT * SIZE), SIZE), slopes, intercepts, SIZE)

    def by_counterpart(self, make, place, scale=1.0):
        (unit, origin), program = (part * ONES for part in PLACES[place]), Program()
        program.objective = self.costs @ program.variables(WIDTH, "x", self.lower, self.upper, self.integer)
        require(make(unit, origin), program, self.rows(unit, origin).scaled(scale))
        return solved(program)

    def by_vertices(self, points, rays):
        generators = np.block([[points, np.ones((len(points), 1))], [rays, np.zeros((len(rays), 1))]])
        rows = (generators @ self.table).reshape(-1, WIDTH + 1)
        bounds = np.column_stack([self.lower, self.upper])
        return optimize.linprog(self.costs, rows[:, :-1], -rows[:, -1], bounds=bounds, integrality=self.integer)


def agree(found, expected):
    assert found.status is (Status.OPTIMAL if expected.success else Status.INFEASIBLE)
    assert not expected.success or found.objective == pytest.approx(expected.fun, rel=1e-6, abs=1e-6)


def conic(rows):
    def make(unit, origin):
        program = Program()
        rows(program, (program.variables(SIZE) - origin) / unit)
        return ConicSet(program, SIZE)

    return make


def ellipsoid(root):
    def primal(w):
        v = cp.Variable(len(root))
        return [w == 0.5 + 1.5 * root.T @ v, cp.norm(v) <= 1]

    return lambda u, o: Ellipsoid(o + 0.5 * u, (root * u).T @ (root * u), 1.5), primal


def entropy(program, w):
    tops = program.variables(SIZE)
    program.exponential(-tops, w, 1.0)
    program.nonnegative(-1.1 - tops.sum())
    program.zero(w.sum() - 1)


def cubic_ball(program, w):
    tops = program.variables(SIZE)
    program.power(tops, 1.0, w, 1 / 3)
    program.nonnegative(2 - tops.sum())


def correlations(program, w):
    program.semidefinite(stack([1, w[0], w[1], w[0], 1, w[2], w[1], w[2], 2]))
    program.semidefinite(stack([1, w[3], w[3], 1 + w[0]]))


def correlations_primal(w):
    return [cp.bmat([[1, w[0], w[1]], [w[0], 1, w[2]], [w[1], w[2], 2]]) >> 0, cp.square(w[3]) <= 1 + w[0]]


def two_discs(program, w):
    program.second_order([1.0, 2.0], w - [0, 1, 2, 3])


CURVED = {
    "ellipsoid": ellipsoid(TILTED),
    "upright ellipsoid": ellipsoid(np.diag([1, 2, 0, 0.5])),
    "flat ellipsoid": ellipsoid(TILTED[:2]),
    "segment": ellipsoid(TILTED[:1]),
    "ball in a box": (
        lambda u, o: Ellipsoid(o, np.diag(u**2)) & Box(o - 0.2 * u, o + 0.8 * u),
        lambda w: [cp.norm(w) <= 1, w >= -0.2, w <= 0.8],
    ),
    "flat ellipsoid in a budget": (
        lambda u, o: ellipsoid(TILTED[:3])[0](u, o) & Budget(o + 0.5 * u, u, 2),
        lambda w: [*ellipsoid(TILTED[:3])[1](w), cp.abs(w - 0.5) <= 1, cp.norm(w - 0.5, 1) <= 2],
    ),
    "ball that touches a box": (
        lambda u, o: Ellipsoid(o, np.diag(u**2)) & Box(o + u * (2 * EYE[0] - 1), o + 2 * u),
        lambda w: [w == EYE[0]],
    ),
    "two discs": (conic(two_discs), lambda w: [cp.norm(w[:2] - [0, 1]) <= 1, cp.norm(w[2:] - [2, 3]) <= 2]),
    "entropy": (conic(entropy), lambda w: [cp.sum(cp.entr(w)) >= 1.1, cp.sum(w) == 1]),
    "cubic ball": (conic(cubic_ball), lambda w: [cp.norm(w, 3) <= 2 ** (1 / 3)]),
    "correlations": (conic(correlations), correlations_primal),
}


def one_row(slopes, intercept):
    slopes = Affine.of(slopes)
    return SparseRows.collect(np.zeros(len(slopes), dtype=int), np.arange(len(slopes)), slopes, intercept, len(slopes))
