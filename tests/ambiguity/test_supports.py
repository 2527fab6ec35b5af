"""The support of each ambiguity set."""

import pickle

import numpy as np
import pytest

import pyomo_dro as dro

INF, LINE = np.inf, [[1, 2, 0], [2, 4, 0], [0, 0, 0]]
SAMPLES = np.array([[0.0, 1, 5], [2, 3, 5], [9, 2, 5]])
SOME = dro.Scenarios(SAMPLES, [0.5, 0.5, 0])
FREE = [-INF, -INF, 5], [INF, INF, 5]


@pytest.mark.parametrize(
    "known, ranges, rank",
    [
        (SOME, ([0, 1, 5], [2, 3, 5]), 1),
        (dro.DivergenceBall(SOME, dro.divergences.KL(), 0.1), ([0, 1, 5], [2, 3, 5]), 1),
        (dro.DivergencePenalty(SOME, dro.divergences.KL(), 1), ([0, 1, 5], [2, 3, 5]), 1),
        (dro.DivergenceBall(SOME, dro.divergences.Hellinger(), 0.1), ([0, 1, 5], [9, 3, 5]), 2),
        (dro.DivergenceBall(SOME, dro.divergences.Hellinger(), 0), ([0, 1, 5], [2, 3, 5]), 1),
        (dro.WassersteinBall(SAMPLES, 1, lower=0, upper=[None, 4, 5]), ([0, 0, 0], [INF, 4, 5]), 3),
        (dro.Independent([dro.Normal(0, 1), dro.Uniform(1, 2), dro.Bounded(5, 5, 6)]), ([-INF, 1, 5], [INF, 2, 5]), 2),
        (dro.Independent([dro.Normal(1, 0), dro.Bounded(1, 0, 5)]), ([1, 0], [1, 5]), 1),
        (dro.MomentSet([0, 0, 5], LINE), FREE, 1),
        (dro.Gaussian([0, 0, 5], LINE), FREE, 1),
        (dro.DivergenceBall(dro.Gaussian([0, 0, 5], LINE), dro.divergences.KL(), 1), FREE, 1),
        (dro.MomentPolytope([[0, 0, 5], [1, 0, 5]], [LINE, LINE]), FREE, 2),
        (dro.MarginalMomentSet([0, 1, 5], [0, 2, 6], [1, 4, 25]), FREE, 2),
        (dro.KernelDensity(SAMPLES), FREE, 2),
        (dro.KernelDensity(SAMPLES, 0), ([0, 1, 5], [9, 3, 5]), 2),
        (dro.KernelDensity(SAMPLES, [0, 1, 0]), ([0, -INF, 5], [9, INF, 5]), 2),
    ],
)
def test_support(known, ranges, rank):
    support, axes = known.support, np.eye(known.dimension)
    assert np.array(support.ranges) == pytest.approx(np.array(ranges))
    assert support.support_function(np.vstack([-axes, axes])) == pytest.approx(
        np.append(np.negative(ranges[0]), ranges[1])
    )
    assert support.hull.basis.shape[1] == rank and support.contains(support.mean)
    assert known.support is support and pickle.loads(pickle.dumps(known)) == known
    assert known.marginal(np.array([1])).support.ranges[1] == pytest.approx([ranges[1][1]])


def test_labels_reach_the_support():
    data = {"b": [1, 2, 4], "a": [5, 7, 6]}
    for known in dro.Scenarios(data), dro.WassersteinBall(data, 1), dro.MomentSet.from_samples(data):
        assert known.support.labels == ("b", "a") and known.ordered_by(("a", "b")).support.labels == ("a", "b")


def test_a_user_s_set_may_lack_a_support_or_use_the_name():
    class Own(dro.AmbiguitySet):
        spread = np.ones(2)

        def __init__(self, **fields):
            self._set(mean=np.zeros(2), **fields)

        def _select(self, entries):
            return self._with(mean=self.mean[entries])

    assert Own(support="mine").marginal(np.array([1])).support == "mine"
    with pytest.raises(dro.UnsupportedError, match="Give its class a `support`"):
        _ = Own().support
