"""Boxes, budgets and ellipsoids against their definitions, and what all sets do with their input."""

import copy
import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog

import pyomo_dro as dro
from pyomo_dro.ambiguity.uncertainty import ConicSet, Points, Subspace

CENTER, DEVIATION = np.array([3.0, -1, 0, 7]), np.array([1.0, 2, 0, 0.5])
ROOT = np.array([[1.0, 2, 0, -1], [0, 1, 0, 3]])
SIMPLEX = np.vstack([-np.eye(4), [1, 2, 3, 4]]), [0, 0, 0, 0, 12]
SETS = {
    "box": lambda: dro.Box(CENTER - DEVIATION, CENTER + DEVIATION),
    "open box": lambda: dro.Box([0, None, -np.inf, 2], [None, 5, np.inf, 2]),
    **{f"budget {size}": lambda size=size: dro.Budget(CENTER, DEVIATION, size) for size in (0, 0.4, 1.7, 9)},
    "upright": lambda: dro.Ellipsoid(CENTER, np.diag(DEVIATION**2), 2),
    "flat": lambda: dro.Ellipsoid(CENTER, ROOT.T @ ROOT, 1.5),
    "dot": lambda: dro.Ellipsoid(CENTER, ROOT.T @ ROOT, 0),
    "polytope": lambda: dro.Polytope(*SIMPLEX),
    "both": lambda: dro.Polytope(*SIMPLEX) & dro.Ellipsoid(0, np.eye(4), 4),
    "points": lambda: Points(np.array([[0, 0], [1, 0], [0, 1], [1, 1], [3, 1]]) @ ROOT + CENTER),
    "plane": lambda: Subspace(CENTER, ROOT),
    "axes": lambda: Subspace(CENTER, DEVIATION),
}
each_set = pytest.mark.parametrize("build", SETS.values(), ids=SETS)


def directions(count=12, size=4):
    rng = np.random.default_rng(0)
    return np.vstack([rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.7), np.zeros(size)])


@each_set
def test_a_maximum_is_reached_in_the_set_and_agrees_with_the_region(build):
    known, rows = build(), directions()
    values, steps, exact = known.maximize(sparse.csr_array(rows))
    points, finite = known.mean + steps.toarray(), np.isfinite(values)
    assert exact and known.contains(points).all() and known.contains(known.mean)
    assert (rows * points).sum(axis=1)[finite] == pytest.approx(values[finite], abs=1e-9)
    region = ConicSet(known.region(), 4)
    assert region.support_function(rows) + rows @ known.mean == pytest.approx(values, abs=1e-8)
    assert not known.contains((points + 1e-3 * rows)[finite & rows.any(axis=1)].tolist() or [[9, 9, 9, 9]]).any()


@each_set
def test_ranges_and_hull_follow_from_the_support_function(build):
    known = build()
    lower, upper = known.ranges
    assert upper == pytest.approx(known.support_function(np.eye(4)), abs=1e-8)
    assert lower == pytest.approx(-known.support_function(-np.eye(4)), abs=1e-8)
    assert known.is_bounded == np.isfinite([lower, upper]).all()
    assert ((known.spread > 0) == (lower < upper)).all()
    origin, basis = known.hull
    steps = known.maximize(sparse.csr_array(directions(30))).steps.toarray() + known.mean - origin
    assert np.linalg.matrix_rank(steps, 1e-7) == basis.shape[1]
    assert np.linalg.matrix_rank(np.vstack([steps, basis.toarray().T]), 1e-7) == basis.shape[1]


@each_set
@pytest.mark.parametrize("entries", [[3, 0], [2, 0, 3, 1], [1]])
def test_a_marginal_is_the_projection(build, entries):
    known, rows = build(), directions(4, len(entries))
    part = known.marginal(np.array(entries))
    expected = known.support_function(rows @ np.eye(4)[entries])
    assert part.support_function(rows) == pytest.approx(expected, abs=1e-8)
    assert ConicSet(part.region(), len(entries)).support_function(rows) + rows @ part.mean == pytest.approx(
        expected, abs=1e-8
    )
    assert part.contains(part.mean)


@each_set
def test_no_rows_and_no_entries(build):
    known = build()
    assert known.maximize(sparse.csr_array((0, 4))).steps.shape == (0, 4)
    nothing = known.marginal(np.zeros(0, dtype=int))
    assert nothing.maximize(sparse.csr_array((2, 0))).values.tolist() == [0, 0]
    assert nothing.is_bounded and nothing.hull.basis.shape == (0, 0) and not len(nothing.spread)


@each_set
def test_sets_are_plain_values(build):
    known = build()
    values = known.support_function(directions(3))
    twin = pickle.loads(pickle.dumps(known))
    assert twin == known == build() and hash(twin) == hash(known) and repr(twin) == repr(known)
    assert twin.support_function(directions(3)) == pytest.approx(values)
    assert copy.deepcopy(known) is known and known.support is known
    assert known != SETS["polytope"]().marginal(np.array([1, 0, 2, 3]))
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(4), ambiguity=known)
    assert m.clone().z.ambiguity == known


@pytest.mark.parametrize("budget", [0, 0.3, 1, 2.5, 10])
def test_budget_against_its_linear_program(budget):
    for row in directions():
        gains = np.append(row * DEVIATION, -row * DEVIATION)
        best = -linprog(-gains, np.ones((1, 8)), [budget], bounds=(0, 1)).fun
        assert dro.Budget(CENTER, DEVIATION, budget).support_function(row) == pytest.approx(row @ CENTER + best)


def test_box_against_its_corners():
    corners = CENTER + DEVIATION * np.array(list(itertools.product([-1, 1], repeat=4)))
    assert SETS["box"]().support_function(directions()) == pytest.approx((directions() @ corners.T).max(axis=1))


def test_flat_ellipsoid_against_its_rim():
    angles = np.linspace(0, 2 * np.pi, 20_000)
    rim = CENTER + 1.5 * np.column_stack([np.cos(angles), np.sin(angles)]) @ ROOT
    known = SETS["flat"]()
    assert known.support_function(directions()) == pytest.approx((directions() @ rim.T).max(axis=1), abs=1e-6)
    assert known.contains(rim).all() and not known.contains(CENTER + 1.001 * (rim - CENTER)).any()
    assert not known.contains(CENTER + [1e-3, 0, 0, 0])


@pytest.mark.parametrize(
    "known",
    [
        dro.Box([0, 0], [1, None]),
        dro.Polytope([[-1, 0], [1, 0], [1, -1]], [0, 1, 1]),
        Subspace([1, 0], [0, 1]),
        Subspace([1, 0], np.array([[0.0, 2.0]])),
    ],
    ids=repr,
)
def test_noise_decides_whether_a_tiny_slope_is_endless(known):
    slopes = sparse.csr_array([[1.0, 1e-6], [1.0, 1e-6]])
    values = known.maximize(slopes, np.array([0, 2e-6, 0, 5e-7])).values
    assert values[0] == pytest.approx(1, abs=1e-4) and values[1] == np.inf


def test_a_slope_across_a_plane_is_finite():
    across = np.array([7.0, -3, 5, 1])
    assert SETS["plane"]().support_function(across) == pytest.approx(across @ CENTER)
    with pytest.raises(dro.DataError, match="no end in this direction"):
        SETS["plane"]().worst_point([1, 0, 0, 0])


@pytest.mark.parametrize("kind", [dro.Box, dro.Budget, dro.Ellipsoid])
@pytest.mark.parametrize("coverage, count", [(1, 100), (0.9, 90), (0.555, 56), (0.07, 7)])
def test_from_samples_covers_that_share_jointly(kind, coverage, count):
    draws = np.random.default_rng(1).lognormal(size=(100, 3))
    samples = np.column_stack([draws * [1e-4, 1, 1e6], np.full(100, 0.1), draws[:, 0] + draws[:, 1]])
    assert kind.from_samples(samples, coverage=coverage).contains(samples).sum() == count


@pytest.mark.parametrize("kind", [dro.Box, dro.Budget, dro.Ellipsoid])
@pytest.mark.parametrize("rows", [1, 2])
def test_from_fewer_samples_than_entries(kind, rows):
    samples = np.array([[1, 2, 3], [2, 2, 5]])[:rows]
    assert kind.from_samples(samples).contains(samples).all()


def ordered(known, index="ab"):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(list(index), ambiguity=known)
    return m.z.ambiguity


def test_labels_are_matched():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"b": [10.0, 30], "a": [1.0, 3]})
    for known in (
        dro.Box({"b": 10, "a": 1}, pd.Series({"a": 3, "b": 30})),
        dro.Budget({"b": 20, "a": 2}, {"a": 1, "b": 10}, 1),
        dro.Ellipsoid({"a": 2, "b": 20}, frame.cov(ddof=0)),
        dro.Polytope(
            pd.DataFrame({"b": [1, -1, 0, 0], "a": [0, 0, 1, -1]}, index=list("pqrs")),
            {"s": -1, "r": 3, "q": -10, "p": 30},
        ),
        dro.Box({"b": 10, "a": 1}, None) & dro.Budget({"a": 0, "b": 0}, {"a": 3, "b": 30}, 2),
        *(kind.from_samples(frame) for kind in (dro.Box, dro.Budget, dro.Ellipsoid)),
    ):
        assert np.array(ordered(known).ranges) == pytest.approx(np.array([[1, 10], [3, 30]]))
        assert known.contains({"a": 2, "b": 20}) and not known.contains(pd.Series({"b": 2, "a": 20}))
        assert known.contains(pd.DataFrame({"a": [2, 9], "b": [20, 20]})).tolist() == [True, False]
        assert known.contains([{"b": 20, "a": 2}]).tolist() == [True]
        assert known.support_function({"b": 0, "a": 1}) == pytest.approx(3)
        with pytest.raises(dro.DataError, match="Missing from the data: 'c'"):
            ordered(known, "ac")


def test_single_numbers_take_the_size_of_the_index():
    assert ordered(dro.Box(0, 2), "abc").mean.tolist() == [1, 1, 1]
    assert ordered(dro.Budget(1, 2, 1.5) & dro.Box(0, 2), "abc").support_function([1, 1, 1]) == pytest.approx(6)
    with pytest.raises(dro.DataError, match="has dimension 1"):
        ordered(dro.Box([0], [2]))


def test_a_plain_part_beside_labels_in_another_order_warns(caplog):
    ordered(dro.Box(0, {"b": 1, "a": 2}))
    ordered(dro.Box(0, 5) & dro.Budget({"b": 1, "a": 2}, 1, 1))
    assert not caplog.text
    known = ordered(dro.Box([0, 1], 5) & dro.Budget({"b": 1, "a": 2}, 9, 1))
    assert "the first set has no labels" in caplog.text and known.ranges[0] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: dro.Box({"a": 2}, {"a": 1}), "above upper .* 'a'"),
        (lambda: dro.Box([0, 0], [1, 1, 1]), "must agree"),
        (lambda: dro.Box([0, np.nan], 1), "NaN at entry 1"),
        (lambda: dro.Box(np.inf, np.inf), "lower holds inf"),
        (lambda: dro.Budget(0, [1, -1], 1), "deviation is -1 at entry 1"),
        (lambda: dro.Budget(0, 1, -1), "budget must be at least 0"),
        (lambda: dro.Ellipsoid([0, 0], [[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: dro.Ellipsoid([0, 0], np.eye(2), -1), "radius must be at least 0"),
        (lambda: dro.Box.from_samples([[1], [2]], coverage=95), "use 0.95"),
        (lambda: dro.Polytope(np.eye(2), [1, 2, 3]), "3 entries, but matrix has 2 rows"),
        (lambda: dro.Polytope(sparse.csr_array([[np.nan]]), 1), "finite"),
        (lambda: dro.Box(0, [1, 1]).contains([1, 2, 3]), "has dimension 2"),
        (lambda: dro.Box(0, [1, 1]) & dro.Box(0, [1, 1, 1]), "dimensions 2 and 3"),
        (lambda: dro.Box(0, {"a": 1}) & dro.Box(0, {"b": 1}), "labels of the second set"),
        (lambda: dro.Scenarios([1, 2]) & dro.Box(0, 1), "Use its .support"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(dro.DataError, match=words):
        build()
