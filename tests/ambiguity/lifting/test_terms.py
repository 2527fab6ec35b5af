"""The terms of each policy, their knots, and their values."""

import numpy as np
import pytest

import pyomo_dro as dro
from pyomo_dro.ambiguity.lifting import Auxiliary, Hinge, SampleTerm, basis, feature_values
from pyomo_dro.ambiguity.uncertainty import Box, Budget

BALL = dro.WassersteinBall([[1, 7, 4], [3, 7, 0]], 0.5, lower=[0, 7, 0], upper=[9, 7, 9])


def knots(known, pieces=None):
    terms = basis(known, "piecewise", (0,), pieces)
    assert terms[0] == 0 and all(term.entry == 0 for term in terms[1:])
    return [term.knot for term in terms[1:]]


@pytest.mark.parametrize(
    ("known", "pieces", "expected"),
    [
        (Box(0, [12, 1]), None, [6]),
        (Box(0, [12, 1]), 3, [4, 8]),
        (Box(0, [12, 1]), 1, []),
        (Box([3, 0], None), 2, [6]),
        (Budget([5, 5], 2, 0.5), 4, [4.5, 5, 5.5]),
        (dro.Gaussian([1], [[4]]), None, [1 - 1.34898, 1, 1 + 1.34898]),
        (dro.Scenarios([[0], [0], [0], [0], [1], [2], [9]]), None, [1, 2]),
        (dro.Scenarios([[0], [1], [2], [3], [9]], [0.1, 0.6, 0.1, 0.1, 0.1]), 2, [1]),
        (dro.Scenarios([[0], [1]]), None, []),
        (dro.WassersteinBall([[0], [8]], 1, lower=0, upper=8), 2, [4]),
    ],
)
def test_knots(known, pieces, expected):
    assert knots(known, pieces) == pytest.approx(expected, abs=1e-5)


def test_a_ball_gives_its_samples_only_to_a_rule_that_sees_all_that_varies():
    assert basis(BALL, "lifted", (0, 1)) == (0,)
    terms = basis(BALL, "lifted", (0, 2))
    assert all(isinstance(term, SampleTerm) for term in terms)
    points = np.array([[2, np.nan, 5], [3, 7, 1]])
    assert feature_values(BALL, terms, points).tolist() == [[1, 1, 2, 0, 0, 0, 0], [0, 0, 0, 1, 0, 1, 1]]
    assert feature_values(BALL, terms, points, np.array([1, 0])).tolist() == [
        [0, 0, 0, 1, -1, 5, 6],
        [2, -3, 5, 0, 0, 0, 0],
    ]
    assert np.isnan(feature_values(BALL, terms, np.array([[2, 7, np.nan]]))).all()
    with pytest.raises(dro.DataError, match="from 0 to 1"):
        feature_values(BALL, terms, points, np.array([0, 2]))


def test_an_auxiliary_waits_for_all_its_entries():
    known = dro.LiftedSet(
        dimension=2,
        auxiliaries=2,
        support=lambda z, u: [z[0] ** 2 <= u[0], abs(z[0] + z[1]) <= u[1]],
        expectations=lambda z, u: [z[0] == 0, z[1] == 0, u[0] <= 1, u[1] <= 1],
    )
    assert basis(known, "lifted", (0,)) == (0, Auxiliary(0))
    assert basis(known, "lifted", (1,)) == (1,)
    assert basis(dro.LiftedSet.from_range([1], 0, 2), "lifted", (0,)) == (0,)
    assert basis(known, "lifted", (0, 1)) == (0, 1, Auxiliary(0), Auxiliary(1))
    values = feature_values(known, (Auxiliary(1), Hinge(0, 1.0), Auxiliary(0)), np.array([[3, -5], [-2, np.nan]]))
    np.testing.assert_allclose(values, [[2, 2, 9], [np.nan, 0, 4]])


@pytest.mark.parametrize("known", [Box(0, [1, 1]), dro.MomentSet([0], [[1]])])
def test_lifted_needs_something_to_lift_by(known):
    assert basis(known, "lifted", ()) == ()
    with pytest.raises(dro.UnsupportedError, match='policy="piecewise"'):
        basis(known, "lifted", (0,))


@pytest.mark.parametrize("pieces", [0, 2.5, "many"])
def test_pieces_are_counted(pieces):
    with pytest.raises(dro.DataError, match="pieces"):
        basis(BALL, "piecewise", (0,), pieces)
