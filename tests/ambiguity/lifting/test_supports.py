"""Lifted supports against the maxima of their functions, found cell by cell."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pyomo_dro as dro
from pyomo_dro.ambiguity.lifting import Hinge, SampleTerm, basis, feature_values, lifted, lifted_support
from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid, Polytope
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.robust.support import require, require_equal
from pyomo_dro.engines import Status, choose_engine
from pyomo_dro.problems.sparse_rows import SparseRows

CENTRE, WIDTHS = np.array([10.0, -2.0, 0.5]), np.array([4.0, 1.0, 2.0])
MIXING = np.array([[2.0, 0.5, 0.0], [0.0, 1.0, -0.7], [0.0, 0.0, 1.5]])
SAMPLES = np.array([[1.0, 4.0], [3.0, 0.0], [2.5, 2.0]])
ROWS = np.vstack([np.eye(3), -np.eye(3), [[1, 2, 1], [1, -1, -1]]]), np.array([6, 6, 6, 0, 0, 0, 11, 3])


def in_budget(budget):
    return lambda z: [cp.abs(z - CENTRE) <= WIDTHS, cp.norm1((z - CENTRE) / WIDTHS) <= budget]


# Each set has its rows for CVXPY, and the numbers of pieces for which its lifting is the exact hull.
SETS = {
    "box": (lambda: Box(CENTRE - WIDTHS, CENTRE + WIDTHS), in_budget(3), (2, 3)),
    "budget": (lambda: Budget(CENTRE, WIDTHS, 1.5), in_budget(1.5), (2,)),
    "small budget": (lambda: Budget(CENTRE, WIDTHS, 0.6), in_budget(0.6), (2,)),
    "upright": (
        lambda: Ellipsoid(CENTRE, np.diag(WIDTHS**2), 2),
        lambda z: [cp.norm((z - CENTRE) / WIDTHS) <= 2],
        (2,),
    ),
    "tilted": (
        lambda: Ellipsoid(CENTRE, MIXING.T @ MIXING),
        lambda z: [cp.norm(np.linalg.inv(MIXING.T) @ (z - CENTRE)) <= 1],
        (),
    ),
    "polytope": (lambda: Polytope(*ROWS), lambda z: [ROWS[0] @ z <= ROWS[1]], ()),
    "flat": (
        lambda: Polytope(np.vstack([-np.eye(3), [[1, 1, 1], [-1, -1, -1]]]), [0, 0, 0, 1, -1]),
        lambda z: [z >= 0, cp.sum(z) == 1],
        (),
    ),
    "intersection": (
        lambda: Budget(CENTRE, WIDTHS, 2) & Box([9, -5, -1], [12, 0, 1]),
        lambda z: [*in_budget(2)(z), z >= [9, -5, -1], z <= [12, 0, 1]],
        (),
    ),
}


def features_of(known, policy, pieces=None):
    return tuple(
        term for term in basis(known, policy, tuple(range(known.dimension)), pieces) if not isinstance(term, int)
    )


def lift(known, features, points, samples=None):
    return np.hstack([points, feature_values(known, features, points, samples)])


def cell_maxima(rows, hinges, slopes):
    """Between knots every hinge is linear, so the maximum is the largest of one convex program for each cell."""
    z, slope, low, high = cp.Variable(3), cp.Parameter(3), cp.Parameter(3), cp.Parameter(3)
    problem, best = cp.Problem(cp.Maximize(slope @ z), [*rows(z), z >= low, z <= high]), np.full(len(slopes), -np.inf)
    ends = [[-50, *(own.knot for own in hinges if own.entry == entry), 50] for entry in range(3)]
    for cell in itertools.product(*map(itertools.pairwise, ends)):
        low.value, high.value = np.array(cell, dtype=float).T
        active = np.array([own.knot <= low.value[own.entry] for own in hinges])
        for k, row in enumerate(slopes):
            slope.value = row[:3] + np.bincount([own.entry for own in hinges], row[3:] * active)
            value = problem.solve(cp.CLARABEL) - (row[3:] * active) @ [own.knot for own in hinges]
            best[k] = max(best[k], value)
    return best


def dual_maxima(support, slopes):
    """The least levels that the counterpart admits, with the slopes as variables that equations fix."""
    program, (count, size) = Program(), slopes.shape
    levels, free = program.variables(count), program.variables(slopes.size)
    program.zero(free - slopes.ravel())
    require(support, program, SparseRows.collect(*np.divmod(np.arange(slopes.size), size), free, -levels, size))
    program.objective = levels.sum()
    solution = choose_engine(program).solve(program)
    return levels.at(solution.x) if solution.status is Status.OPTIMAL else np.full(count, np.inf)


@pytest.mark.parametrize(("name", "pieces"), [*((name, 2) for name in SETS), ("box", 3), ("budget", 3), ("flat", 3)])
def test_hinges_on_a_set(name, pieces):
    make, rows, exact = SETS[name]
    known = make()
    hinges = features_of(known, "piecewise", pieces)
    support, slopes = lifted_support(known, hinges), np.random.default_rng(pieces).normal(size=(3, 3 + len(hinges)))
    slopes[0, 3:], slopes[1, 3:] = 0, 3 * np.abs(slopes[1, 3:])
    truth, bounds = cell_maxima(rows, hinges, slopes), support.maximize(sparse.csr_array(slopes))
    assert support.is_exact == (pieces in exact)
    assert dual_maxima(support, slopes) == pytest.approx(bounds.values, abs=1e-5)
    assert (bounds.values >= truth - 1e-5).all()
    tight = slice(None) if bounds.exact else slice(1)  # without hinges a row is as on the set itself
    assert bounds.values[tight] == pytest.approx(truth[tight], abs=1e-5)

    found = support.maximize(sparse.csr_array(slopes), search=True)
    points = (support.mean + found.steps.toarray())[:, :3]
    assert found.exact and found.values == pytest.approx(truth, abs=1e-5)
    assert known.contains(points, 1e-5).all()
    assert (lift(known, hinges, points) * slopes).sum(axis=1) == pytest.approx(truth, abs=1e-5)


def test_a_shared_capacity_bounds_the_sum_of_hinges():
    known = Polytope(np.vstack([np.eye(4), -np.eye(4), np.ones(4)]), [20] * 4 + [0] * 4 + [49])
    support = lifted_support(known, tuple(Hinge(entry, 10.0) for entry in range(4)))
    # Two entries can be at 20. The chords alone would allow half of 49.
    assert support.maximize(sparse.csr_array([[0.0] * 4 + [1.0] * 4])).values == pytest.approx([20])


@pytest.mark.parametrize(
    ("slopes", "largest"),
    [
        ([-1, 0, 1, 0, 0], 0),  # z up from 0, beyond its knot at 2
        ([1, 0, -1, 0, 0], 2),
        ([1, 0, -0.9, 0, 0], np.inf),
        ([0, 1, 0, -2, 0], -1),  # a free z, with knots at -1 and 3
        ([0, 0, 0, 1, -1], 4),
        ([0, -1, 0, 1, -1], np.inf),
    ],
)
def test_infinite_ends(slopes, largest):
    support = lifted_support(Box([0, None], None), (Hinge(0, 2.0), Hinge(1, -1.0), Hinge(1, 3.0)))
    assert support.support_function(slopes) == largest
    assert dual_maxima(support, np.array([slopes], dtype=float)) == pytest.approx([largest])


def test_a_search_follows_an_unbounded_set():
    same = dro.MomentSet([0, 0], [[1, 1], [1, 1]])
    support, slopes = lifted_support(same, (Hinge(0, 0.0), Hinge(1, 1.0))), sparse.csr_array([[0, 0, 1.0, -1.0]])
    assert support.maximize(slopes).values[0] > 1
    assert support.maximize(slopes, search=True).values == pytest.approx([1])


def test_noise_does_not_lower_a_finite_maximum():
    support = lifted_support(Polytope([[-1, 0], [0, -1], [1, -1]], [0, 0, 1000]), (Hinge(1, 500.0),))
    slopes = sparse.csr_array([[1e-5, -1.0, -1.0]])
    assert support.maximize(slopes, np.full(3, 1e-4)).values == pytest.approx([1e-2])  # at (1000, 0)


def test_knots_outside_the_set_and_fixed_entries():
    hinges = Hinge(0, -3.0), Hinge(0, 7.0), Hinge(1, 1.0)
    support = lifted_support(Box([0, 4], [5, 4]), hinges)
    assert support.support_function(np.eye(5)).tolist() == support.ranges[1].tolist() == [5, 4, 8, 0, 3]
    assert support.marginal(np.array([2, 4])).support_function([-1, 1]) == 0


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_sample_terms_against_a_grid(norm):
    ball = dro.WassersteinBall(SAMPLES, 0.5, norm, 0, [3, 5])
    features = (*features_of(ball, "lifted"), Hinge(1, 1.5))
    support, slopes = lifted_support(ball, features), np.random.default_rng(1).normal(size=(8, 2 + len(features)))
    grid = np.array(list(itertools.product(np.arange(0, 3.01, 0.05), np.arange(0, 5.01, 0.05))))
    points = np.vstack([lift(ball, features, grid, np.array([sample])) for sample in range(3)])
    truth, found = (points @ slopes.T).max(axis=0), support.maximize(sparse.csr_array(slopes))
    assert dual_maxima(support, slopes) == pytest.approx(found.values, abs=1e-5)
    assert ((support.mean + found.steps.toarray()) * slopes).sum(axis=1) == pytest.approx(found.values, abs=1e-5)
    assert (found.values >= truth - 1e-6).all()
    assert support.is_exact == (norm == 1)
    if norm == 1:
        assert found.values == pytest.approx(truth)
        assert np.array(support.ranges) == pytest.approx(np.array([points.min(axis=0), points.max(axis=0)]))
        assert support.hull.basis.shape[1] == np.linalg.matrix_rank(points - points[0])


@pytest.mark.parametrize("norm", [2, np.inf])
def test_distances_without_an_end(norm):
    ball = dro.WassersteinBall(SAMPLES, 0.5, norm, lower=[0, None])
    support = lifted_support(
        ball, (SampleTerm(0, "distance"), SampleTerm(1, "distance"), SampleTerm(2, "distance"), Hinge(1, 3.0))
    )
    slopes = np.random.default_rng(2).normal(size=(12, 6)) - [0, 0, 2, 2, 2, 0]
    found = support.maximize(sparse.csr_array(slopes)).values
    assert 2 < np.isinf(found).sum() < 10
    assert found == pytest.approx([dual_maxima(support, row[None, :])[0] for row in slopes], abs=1e-5)


def test_an_equality_holds_in_every_case():
    ball = dro.WassersteinBall(SAMPLES, 0.5, lower=0)
    features = features_of(ball, "lifted")
    program, size = Program(), 2 + len(features)
    intercept, slopes = program.variables(1), program.variables(len(features))
    terms = Affine.of([-1.0, 2.0]).scatter(np.arange(2), size) + slopes.scatter(np.arange(2, size), size)
    rows = SparseRows.collect(np.zeros(size, dtype=int), np.arange(size), terms, intercept - 3, size)
    require_equal(lifted_support(ball, features), program, rows)
    x, points = choose_engine(program).solve(program).x, np.random.default_rng(0).uniform(0, 9, (50, 2))
    assert x[0] + feature_values(ball, features, points) @ x[1 : size - 1] == pytest.approx(3 + points @ [1, -2])


def test_scenarios_are_lifted_point_by_point():
    ball = dro.DivergenceBall(dro.Scenarios(SAMPLES, [0.5, 0.5, 0]), dro.divergences.KL(), 0.1)
    hinges = (Hinge(1, 1.0),)
    assert lifted_support(ball, hinges).samples.tolist() == [[1, 4, 3], [3, 0, 0]]
    assert lifted(ball, hinges).center.samples[:, 2].tolist() == [3, 0, 1]
    assert lifted(ball, hinges).mean.tolist() == [2, 2, 1.5]


def test_equal_arguments_give_the_same_set():
    for known in dro.WassersteinBall(SAMPLES, 1), Budget(CENTRE, WIDTHS, 1), dro.MomentSet(CENTRE, np.eye(3)):
        for function in lifted, lifted_support:
            assert function(known, (Hinge(0, 2.0),)) is function(known, (Hinge(0, 2.0),))
            assert function(known, ()) is function(known, ())


def test_a_lifted_rule_cannot_move_to_another_set():
    with pytest.raises(dro.UnsupportedError, match="over="):
        lifted_support(Box(0, [1, 1]), (SampleTerm(0),))


@pytest.mark.parametrize("name", ["budget", "upright", "tilted"])
@pytest.mark.parametrize("beyond", [0, 0.01, 5])
def test_knots_of_another_set_that_lie_outside_the_range(name, beyond):
    """There a hinge is 0 or the entry itself, less the knot. So the maxima are those of linear functions."""
    lower, upper = CENTRE - [9, 0.1, 9], CENTRE + [0.1, 9, 0.1]  # ends that are nearer than the set's spread
    known = SETS[name][0]() & Box(lower, upper)
    low, high = known.ranges
    hinges = Hinge(0, high[0] + beyond), Hinge(1, low[1] - beyond), Hinge(2, high[2] + beyond)
    slopes, z = np.random.default_rng(0).normal(size=(6, 6)), cp.Variable(3)
    values = [row[:3] @ z + row[4] * (z[1] - hinges[1].knot) for row in slopes]
    rows = [*SETS[name][1](z), z >= lower, z <= upper]
    expected = [cp.Problem(cp.Maximize(value), rows).solve(solver=cp.CLARABEL) for value in values]
    assert lifted_support(known, hinges).support_function(slopes) == pytest.approx(expected, abs=1e-5)
