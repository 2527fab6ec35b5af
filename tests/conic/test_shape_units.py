"""Sets written in rows keep their shape wherever they lie, and whatever their size."""

import numpy as np
import pytest
from scipy.optimize import linprog

import pyomo_dro as dro

KINDS = pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda size, rule: dro.ConvexSet(dimension=size, rule=rule), id="ConvexSet"),
        pytest.param(lambda size, rule: dro.LiftedSet(dimension=size, support=rule).support, id="LiftedSet"),
    ],
)


@KINDS
@pytest.mark.parametrize("rule", [lambda z, u: [z[1] ** 2 + 1 <= z[0]], lambda z, u: [z[1] ** 2 <= z[0], z[1] >= 1]])
def test_a_parabola_that_starts_at_the_end_of_a_propagated_range(make, rule):
    known = make(2, rule)
    assert not known.is_bounded and known.ranges[0][0] == pytest.approx(1, abs=1e-6)
    assert known.worst_point([-1, 4])[1] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize("size", [1e-3, 1, 1e3, 1e6])
def test_parabolas_of_any_size(size, angle):
    turn, vertex = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), np.array([1.5, -2])
    known = dro.ConvexSet(
        dimension=2, rule=lambda z, u: [(turn[1] @ (z - vertex)) ** 2 <= size * turn[0] @ (z - vertex)]
    )
    for fall in 1, 1e-2:
        direction = np.array([-fall, 2]) @ turn
        assert known.support_function(direction) - direction @ vertex == pytest.approx(size / fall, rel=1e-5)
    assert known.support_function(turn[0]) == np.inf


@KINDS
@pytest.mark.parametrize("distance", [0, 300, 1e4])
def test_a_quadratic_form_far_from_the_origin(make, distance):
    form, centre = np.array([[10.0, 3], [3, 5]]), distance + np.array([0.3, -0.7])
    known = make(2, lambda z, u: [(z - centre) @ form @ (z - centre) <= 9])
    directions = np.array([[1, 0], [0, 1], [-1, 0], [1, 1], [1, -1.0]])
    reach = 3 * np.sqrt((directions @ np.linalg.inv(form) * directions).sum(axis=1))
    assert known.support_function(directions) - directions @ centre == pytest.approx(reach, rel=1e-5)


@KINDS
@pytest.mark.parametrize(
    ("matrix", "bound", "units", "shift"),
    [
        ([[-2, -2], [0, 2], [-1, 2], [2, 2]], [-2, 3, 3, 2], [1, 1], 0),
        ([[-1, 1], [1, -2], [2, -1], [0, 1]], [1, -3, 1, 3], [1, 1], 1000),
        ([[1, 2], [1, 0], [1, -1], [0, 1], [-1, 2], [2, -1], [-1, -2]], [3, -3, -6, 5, 9, -8, -3], [1, 1e-4], 0),
        ([[2, 0, -2, -2], [0, -1, -1, 1], [2, 2, 0, 0], [-2, -1, 1, 0]], [14, 6, 4, -6], [1e-4] * 3 + [1], 1000),
    ],
    ids=["a ray", "a triangle", "a point", "a cone in mixed units"],
)
def test_polytopes_that_propagation_bounds_on_one_side(make, matrix, bound, units, shift):
    matrix, size = np.array(matrix, dtype=float), len(units)
    known = make(size, lambda z, u: [row @ (z / units - shift) <= end for row, end in zip(matrix, bound, strict=True)])
    for direction in np.vstack([np.eye(size), -np.eye(size), matrix]):
        found = linprog(-direction, matrix, bound, bounds=(None, None))
        value = known.support_function(direction / units) - shift * direction.sum()
        assert value == pytest.approx(-found.fun if found.success else np.inf, abs=1e-5)
