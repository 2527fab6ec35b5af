"""Polytopes, intersections and other conic sets against linear programs, geometry and CVXPY."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.optimize import linprog

import pyomo_dro as dro
from pyomo_dro.ambiguity.uncertainty import ConicSet, Points, Subspace
from pyomo_dro.conic import Program, stack


def largest(row, matrix, bound):
    found = linprog(-row, matrix, bound, bounds=(None, None), options={"presolve": False})
    return -found.fun if found.status == 0 else np.inf


@pytest.mark.parametrize("seed", range(24))
def test_polytopes_of_any_shape_in_any_units(seed):
    """Rows that add up to `0 <= 0` hide equalities, and few rows leave the set unbounded."""
    rng = np.random.default_rng(seed)
    size, flat = rng.integers(3, 7), seed % 3
    loose, tight = rng.integers(-3, 4, (rng.integers(2, 20), size)), rng.integers(-3, 4, (flat, size))
    matrix = np.vstack([loose, tight, -tight.sum(axis=0)])
    bound = np.append(rng.uniform(0.5, 3, len(loose)), np.zeros(flat + 1))
    units = 10.0 ** rng.choice([-4, 0, 6], size) if seed % 2 else np.ones(size)
    origin = units * rng.normal(size=size) * [0, 1, 1e3, 1e5][seed // 6 % 4]
    weights = 10.0 ** rng.integers(-3, 4, len(bound))
    scaled = matrix / units * weights[:, None]
    known = dro.Polytope(sparse.csr_array(scaled) if seed % 4 == 1 else scaled, bound * weights + scaled @ origin)

    rows = np.vstack([rng.normal(size=(4, size)), rng.random((4, len(matrix))) @ matrix, np.eye(size)])
    expected = np.array([largest(row, matrix, bound) for row in rows])
    values, steps, _ = known.maximize(sparse.csr_array(rows / units))
    assert values - rows / units @ origin == pytest.approx(expected, rel=1e-8, abs=1e-8)
    points = (known.mean + steps.toarray() - origin) / units
    assert (points @ matrix.T <= bound + 1e-8 + 1e-14 * np.abs(points) @ np.abs(matrix.T)).all()
    assert (known.ranges[1] - origin) / units == pytest.approx(expected[-size:], rel=1e-8, abs=1e-8)
    basis = known.hull.basis.toarray() / units[:, None]
    assert basis.shape[1] == size - np.linalg.matrix_rank(np.vstack([tight, np.zeros(size)]))
    assert tight @ linalg.orth(basis) == pytest.approx(0, abs=1e-9)


def test_the_centre_of_a_box_and_of_a_simplex():
    box = dro.Polytope(np.vstack([np.eye(3), -np.eye(3)]), [1e-4, 3e6, 5, 0, -1e6, -5])
    assert box.mean == pytest.approx([5e-5, 2e6, 5], rel=1e-10)
    assert box.ranges[0][2] == box.ranges[1][2] == 5 and box.spread[2] == 0
    assert dro.Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 6]).mean == pytest.approx([2, 1], rel=1e-10)


@pytest.mark.parametrize("low, width", [(1e9, 1.0), (1.0, 1e-9), (0.0, 1e-12)])
def test_a_thin_set_is_not_flat(low, width):
    known = dro.Polytope([[1, 0], [-1, 0], [0, 1], [0, -1]], [low + width, -low, 1, 1])
    assert known.hull.basis.shape == (2, 2)
    assert np.diff(known.ranges, axis=0)[0] == pytest.approx([width, 2], rel=1e-5, abs=0)


def test_rounding_does_not_empty_a_flat_set():
    known = dro.Polytope([[-1, 0], [0, -1], [1, 1]], [-0.1, -0.2, 0.3])
    assert known.hull.basis.shape == (2, 0) and known.mean == pytest.approx([0.1, 0.2], rel=1e-12)


def test_far_bounds_do_not_hide_near_rows():
    known = dro.Polytope([[1, 0], [0, 1], [-1, 0], [0, -1], [-1, -2], [-3, -1]], [1e9, 1e9, 0, 0, -1, -1])
    assert known.support_function([[-1, -1], [1, 1]]) == pytest.approx([-0.6, 2e9], rel=1e-8)


def test_a_polytope_without_conditions():
    for known in dro.Polytope(np.eye(2), np.inf), dro.Polytope([0, 0], 1):
        assert known.support_function([[0, 0], [0, -1]]).tolist() == [0, np.inf]
        assert known.contains([5, 5]) and known.hull.basis.shape == (2, 2) and (known.spread > 0).all()


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize(
    "build",
    [
        lambda u: dro.Polytope([[1, 1], [-1, -1]], [u, -1.00001 * u]),
        lambda u: dro.Polytope([[0, 0], [1, 1]], [-u, u]),
        lambda u: dro.Box(0, u) & dro.Box(2 * u, 3 * u),
        lambda u: dro.Box(0.71 * u, u) & dro.Ellipsoid(0, np.eye(2), u),
        lambda u: dro.Box(0.6 * u, u) & dro.Budget([0, 0], u, 1),
        lambda u: Subspace([0, 0], [u, 0]) & Subspace([0, u], [u, 0]),
        lambda u: Points([[0, 0], [u, u]]) & dro.Box(0.1 * u, 0.9 * u),
    ],
)
def test_an_empty_set_is_refused(build, unit):
    with pytest.raises(dro.DataError, match="is empty"):
        build(unit)


def test_intersections_keep_the_simplest_kind():
    assert dro.Box(0, [4, None]) & dro.Box([1, None], 9) == dro.Box([1, 0], [4, 9])
    assert (dro.Box(0, 1) & Points([[0, 1], [2, 0], [1, 1]])).samples.tolist() == [[0, 1], [1, 1]]
    assert (dro.Box(0, None) & dro.Ellipsoid([1, 2], np.eye(2), 3)).mean.tolist() == [1, 2]
    segment = Subspace([0, 0], np.array([[1, 2]])) & dro.Box(-1, 4)
    assert np.array(segment.ranges) == pytest.approx(np.array([[-0.5, -1], [2, 4]]))


@pytest.mark.parametrize("seed", range(8))
def test_intersections_against_cvxpy(seed):
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(seed)
    root, shift, rows = rng.normal(size=(4 - seed % 2, 4)), 0.2 * rng.normal(size=4), rng.normal(size=(3, 4))
    units = 10.0 ** rng.choice([-4, 0, 6], 4)
    origin = units * [0, 1e4][seed // 4]
    known = (
        dro.Ellipsoid(origin, (root * units).T @ (root * units), 0.8)
        & dro.Budget(origin + shift * units, units, 2.2)
        & dro.Polytope(1 / units, 0.3 + (origin / units).sum())
    )
    u = cp.Variable(len(root))
    z = root.T @ u
    conditions = [cp.norm(u) <= 0.8, cp.norm_inf(z - shift) <= 1, cp.norm1(z - shift) <= 2.2, cp.sum(z) <= 0.3]
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    expected = [cp.Problem(cp.Maximize(row @ z), conditions).solve("CLARABEL", **tight) for row in rows]
    assert known.support_function(rows / units) - rows / units @ origin == pytest.approx(expected, abs=2e-8)
    assert known.contains(known.worst_point(rows / units)).all()
    assert known.hull.basis.shape[1] == len(root)


def test_sets_that_only_touch():
    dot = dro.Ellipsoid([0, 0], np.eye(2), 5) & dro.Polytope([-3, -4], -25)
    assert dot.hull.basis.shape[1] == 0 and dot.mean == pytest.approx([3, 4], abs=1e-5)
    edge = dro.Budget([0, 0], 1, 1) & dro.Polytope([-1, -1], -1)
    assert edge.hull.basis.shape[1] == 1 and np.array(edge.ranges) == pytest.approx(np.array([[0, 0], [1, 1]]))


@pytest.mark.parametrize("middle", [0, 40, 1000])
def test_a_parabola_grows_without_a_ray(middle):
    program = Program()
    z, u = program.variables(1), program.variables(1)
    program.rotated(u, 1.0, z - middle)
    known = ConicSet(program, 2)
    assert np.array(known.ranges) == pytest.approx(np.array([[-np.inf, 0], [np.inf, np.inf]]), abs=1e-8)
    for price in 5, 1, 0.02:
        assert known.support_function([1, -price]) == pytest.approx(middle + 1 / (4 * price), rel=1e-8)
    assert not known.is_bounded


@pytest.mark.parametrize("middle", [1e-3, 1e6])
def test_a_bound_stops_a_parabola_however_far_out(middle):
    program = Program()
    z, u = program.variables(1, lower=0), program.variables(1)
    program.rotated(u, 1.0, z - middle)
    values = ConicSet(program, 2).support_function([[-1, 0], [1, -10 / middle]])
    assert values == pytest.approx([0, 1.025 * middle], abs=1e-7 * max(middle, 1))


def test_an_auxiliary_without_end_leaves_the_set_bounded():
    program = Program()
    z, u = program.variables(2, lower=-1, upper=3), program.variables(1)
    program.second_order(u, z)
    known = ConicSet(program, 2)
    assert known.is_bounded and known.support_function([1, -2]) == pytest.approx(5, rel=1e-9)
    assert known.contains([[3, 3], [3.001, 0]]).tolist() == [True, False]


def test_the_other_cones():
    entropy = Program()
    p, logs = entropy.variables(3), entropy.variables(3)
    entropy.exponential(logs, p, np.ones(3))
    entropy.zero(p.sum() - 1)
    entropy.nonnegative(logs.sum() - 1.5 * np.log(2))
    assert ConicSet(entropy, 3).worst_point([1, 0, 0]) == pytest.approx([0.5, 0.25, 0.25], abs=1e-6)

    cubic = Program()
    z = cubic.variables(2, upper=8)
    cubic.power(z[0], 1.0, z[1], 1 / 3)
    assert np.array(ConicSet(cubic, 2).ranges) == pytest.approx(np.array([[0, -2], [8, 2]]), abs=1e-8)

    lmi = Program()
    z = lmi.variables(2)
    lmi.semidefinite(stack([1.0, z[0], z[1], z[0], 4.0, 0.0, z[1], 0.0, 0.0]))
    known = ConicSet(lmi, 2)
    assert np.array(known.ranges) == pytest.approx(np.array([[-2, 0], [2, 0]]), abs=1e-8)
    assert known.hull.basis.shape[1] == 1


def test_steps_start_at_a_given_centre_and_skip_other_parts():
    program = Program()
    z = program.variables(4, lower=0)
    program.nonnegative(stack([1 - z[:2].sum(), 2 - z[2:].sum()]))
    known = ConicSet(program, 4, center=np.array([1.0, 0, 0, 1]), is_exact=False)
    values, steps, exact = known.maximize(sparse.csr_array([[1.0, 2, 0, 0], [3, 6, 1, 0]]))
    assert values == pytest.approx([2, 8]) and not exact
    assert steps.toarray() == pytest.approx(np.array([[-1, 1, 0, 0], [-1, 1, 2, -1]]))


def test_many_rows_and_many_ranges_on_a_capped_box():
    size, rng = 40, np.random.default_rng(0)
    caps, weights = rng.uniform(5, 200, size), rng.uniform(1, 2, size)
    matrix, bound = np.vstack([np.eye(size), -np.eye(size), weights]), np.concatenate([caps, np.zeros(size), [150]])
    rows = rng.normal(size=(700, size))
    for known in dro.Polytope(matrix, bound), dro.Box(0, caps) & dro.Polytope(weights, 150):
        assert known.ranges[1] == pytest.approx(np.minimum(caps, 150 / weights), rel=1e-9)
        assert not known.ranges[0].any()
        assert known.support_function(rows)[::70] == pytest.approx([largest(r, matrix, bound) for r in rows[::70]])


def test_many_rows_on_a_dense_polytope():
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(60, 15)), rng.normal(size=(30, 15))
    expected = [largest(row, matrix, np.ones(60)) for row in rows]
    assert dro.Polytope(matrix, 1).support_function(rows) == pytest.approx(expected, rel=1e-9)


def test_an_entry_that_two_rows_hold_at_zero_is_exactly_zero():
    flat = dro.Polytope(np.vstack([np.eye(3), -np.eye(3), np.ones(3)]), [4, 2, 0, 0, 0, 0, 5])
    assert flat.mean[2] == flat.ranges[0][2] == flat.ranges[1][2] == 0
