import pickle

import numpy as np
import pytest

import pyomo_dro as dro
from pyomo_dro.ambiguity.tree import Tree, indicators, tree_of


@pytest.mark.parametrize("seen", [(), (1,), (0, 2), (0, 1, 2)])
def test_points_share_a_node_exactly_if_they_agree_in_what_is_seen(seen):
    points, others = np.random.default_rng(0).integers(0, 4, (2, 30, 3)).astype(float)
    numbers = {}
    expected = [numbers.setdefault(tuple(point[list(seen)]), len(numbers)) for point in points]
    nodes = Tree(points).nodes(seen)
    assert nodes.of.tolist() == expected
    assert nodes.firsts.tolist() == [expected.index(k) for k in range(len(numbers))]
    assert Tree(points).find(seen, others).tolist() == [numbers.get(tuple(own[list(seen)]), -1) for own in others]


def test_the_sign_of_zero_is_no_information():
    assert Tree(np.array([[0.0], [-0.0], [1e-300]])).nodes((0,)).of.tolist() == [0, 0, 1]


def test_a_scenario_without_probability_is_in_the_tree_only_if_the_ball_can_give_it_some():
    centre = dro.Scenarios([1.0, 2, 3], [0.5, 0, 0.5])
    balls = [dro.DivergenceBall(centre, own, 0.1) for own in (dro.divergences.KL(), dro.divergences.Variation())]
    assert [tree_of(own).points.ravel().tolist() for own in (centre, *balls)] == [[1, 3], [1, 3], [1, 2, 3]]


def test_indicators_are_an_identity_that_can_be_pickled():
    found = pickle.loads(pickle.dumps(indicators(dro.Scenarios([1.0, 2, 3], [0.25, 0, 0.75]))))
    assert found.samples.toarray().tolist() == [[1, 0], [0, 1]]
    assert found.probabilities.tolist() == [0.25, 0.75]
