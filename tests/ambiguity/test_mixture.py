"""What a `Mixture` makes of its arguments."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.ambiguity.draws import Draws, can_draw, drawn, is_drawn

BOXES = [dro.Box([0, 0], [1, 1]), dro.Box([2, 4], [3, 6])]


def worst_mean(known):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(known.dimension), ambiguity=known)
    m.risk = dro.Risk(cost=m.z[0], measure=dro.Expectation())
    return m.risk.evaluate().value


def test_each_part_is_matched_to_the_index_by_its_own_labels():
    parts = [dro.Box({"b": 10, "a": 0}, {"b": 12, "a": 2}), dro.Scenarios(pd.DataFrame({"a": [5], "b": [21]}))]
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(["a", "b"], ambiguity=dro.Mixture([*parts, dro.Box(0, 6), dro.Gaussian([7, 1], np.eye(2))]))
    assert m.z.ambiguity.mean == pytest.approx([(1 + 5 + 3 + 7) / 4, (11 + 21 + 3 + 1) / 4])


def test_probabilities_and_bounds_follow_the_names_of_the_parts():
    parts = {"calm": BOXES[0], "storm": BOXES[1]}
    assert dro.Mixture(parts, {"storm": 0.25, "calm": 0.75}).probabilities == pytest.approx([0.75, 0.25])
    assert worst_mean(dro.Mixture(parts, upper={"storm": 0.25, "calm": 1})) == pytest.approx(1.5)
    given = dro.ProbabilityBounds(dro.Scenarios(pd.Series({"storm": 0, "calm": 1})), upper=[0.25, 1])
    assert worst_mean(dro.Mixture(parts, given)) == pytest.approx(1.5)


def test_a_ball_of_probabilities_has_two_spellings():
    ball = dro.DivergenceBall(dro.Scenarios([0, 1], [0.9, 0.1]), dro.divergences.Variation(), 0.2)
    short = dro.Mixture(BOXES, [0.9, 0.1], divergence=dro.divergences.Variation(), radius=0.2)
    assert worst_mean(dro.Mixture(BOXES, ball)) == pytest.approx(0.8 * 1 + 0.2 * 3) == worst_mean(short)


def test_scenarios_with_known_probabilities_are_scenarios():
    known = dro.Mixture([dro.Scenarios([1, 2], [0.25, 0.75]), dro.Scenarios([7])], [0.8, 0.2])
    assert isinstance(known, dro.Scenarios)
    assert known.probabilities == pytest.approx([0.2, 0.6, 0.2])
    assert known.parts[0].probabilities == pytest.approx([0.25, 0.75])


def test_the_support_is_the_union_of_the_parts_that_can_occur():
    support = dro.Mixture([*BOXES, dro.Box(0, 99)], [0.5, 0.5, 0]).support
    assert support.contains([[0.5, 0.5], [2.5, 5], [1.5, 2], [0.5, 5]]).tolist() == [True, True, False, False]
    assert support.support_function([[2, -1], [1, 1]]) == pytest.approx([2, 9])
    assert support.worst_point([1, 1]) == pytest.approx([3, 6])
    assert support.marginal(np.array([1])).contains([[2], [4]]).tolist() == [False, True]


def test_draws_keep_the_weights_of_the_parts():
    known = dro.Mixture([dro.Gaussian(0, 1), dro.Gaussian(10, 4), dro.Scenarios([50])], [0.9, 0.08, 0.02])
    sample = drawn(known, 1024, 0)
    assert can_draw(known) and is_drawn(sample) and type(sample) is Draws
    assert sample.mean == pytest.approx([1.8], abs=2e-3)
    assert not can_draw(dro.Mixture(BOXES))


def test_it_survives_pickling():
    for known in dro.Mixture(BOXES, radius=0.1), dro.Mixture([dro.Scenarios([1]), dro.Scenarios([2])], lower=0.3):
        assert pickle.loads(pickle.dumps(known)) == known


@pytest.mark.parametrize(
    ("sets", "keywords", "message"),
    [
        ([], {}, "at least one"),
        (BOXES[0], {}, "a list or a dict"),
        ([BOXES[0], [1, 2]], {}, "part 1 must be"),
        ([BOXES[0], dro.Gaussian(0, 1)], {}, "part 1 has 1 entries"),
        ([dro.Box({"a": 0}, {"a": 1}), dro.Box({"b": 0}, {"b": 1})], {}, "labels"),
        ([dro.DivergencePenalty(dro.Scenarios([1]), dro.divergences.KL(), 1)], {}, "penalty"),
        (BOXES, {"probabilities": [0.5, 0.4]}, "sum to 0.9"),
        (BOXES, {"probabilities": [1]}, "1 entries, but there are 2"),
        (BOXES, {"probabilities": dro.ProbabilityBounds([1, 2, 3])}, "3 scenarios"),
        (BOXES, {"probabilities": dro.Box(0, 1)}, "must be numbers"),
        (BOXES, {"radius": 0.1, "upper": 0.6}, "one set"),
        (BOXES, {"divergence": dro.divergences.KL()}, "needs a radius"),
        (BOXES, {"upper": 0.4}, "empty"),
    ],
)
def test_bad_arguments_are_refused(sets, keywords, message):
    with pytest.raises(dro.DataError, match=message):
        dro.Mixture(sets, **keywords)
