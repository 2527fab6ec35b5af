import copy
import pickle

import numpy as np
import pytest

import pyomo_dro as dro
from tests.support import draws, marginal_set, moment_set, polytope


def test_sample_moments_divide_by_n():
    data = draws(0)
    found = dro.MomentSet.from_samples(data)
    np.testing.assert_allclose(found.cov, np.cov(data.T, bias=True))
    np.testing.assert_allclose(found.mean, data.mean(axis=0))
    assert (found.gamma1, found.gamma2) == (0, 1)


@pytest.mark.parametrize("ambiguity", [moment_set(0), polytope(0), marginal_set(0)], ids=type)
def test_sets_are_plain_values(ambiguity):
    with pytest.raises(AttributeError, match="immutable"):
        ambiguity.mean = 0
    twin = pickle.loads(pickle.dumps(ambiguity))
    with pytest.raises(ValueError, match="read-only"):
        twin.mean[0] = 0
    assert twin == ambiguity != ambiguity.marginal(np.array([1, 0, 2, 3]))
    assert hash(twin) == hash(ambiguity)
    assert copy.deepcopy(ambiguity) is ambiguity
    assert repr(ambiguity).startswith(type(ambiguity).__name__ + "(")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dro.MomentSet([0, 0], [[1, 2], [2, 1]]), "not positive semidefinite.*-1"),
        (lambda: dro.MomentSet([0, 0], [[1e12, 0], [0, -1e-8]]), "not positive semidefinite"),
        (lambda: dro.MomentSet([0, 0], [[1, 0.1], [0.1, 0]]), "not positive semidefinite"),
        (lambda: dro.MomentSet([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: dro.MomentSet([0, 0], np.eye(3)), "2 entries"),
        (lambda: dro.MomentSet([0, 0], [1, 1]), "numpy.diag"),
        (lambda: dro.MomentSet(0, 1, gamma1=-1), "gamma1"),
        (lambda: dro.MomentSet(0, 1, gamma2=0.5), "gamma2"),
        (lambda: dro.MomentSet.from_samples(draws(0), confidence=95), "0.95"),
        (lambda: dro.MomentSet.from_samples(draws(0, rows=3), confidence=0.9), "too few"),
        (lambda: dro.MomentPolytope([[0], [1]], [[[1]]]), "one covariance for each"),
        (lambda: dro.MarginalMomentSet([1], [0], [4]), "above mean_upper"),
        (lambda: dro.MarginalMomentSet({"a": 2}, {"a": 3}, {"a": 1}), "entry 'a'.*empty"),
    ],
)
def test_bad_sets(make, message):
    with pytest.raises(dro.DataError, match=message):
        make()
