import numpy as np
import pytest
from scipy import stats

import pyomo_dro as dro
from pyomo_dro import divergences


@pytest.mark.parametrize(
    ("divergence", "centre"),
    [
        (divergences.KL(), [0.6, 0.3, 0.1]),
        (divergences.Variation(), [0.6, 0.3, 0.1]),
        (divergences.Burg(), [0.7, 0.3, 0]),
    ],
)
def test_samples_match_rejection_sampling(divergence, centre):
    ball = dro.DivergenceBall(dro.Scenarios([1, 2, 3], centre), divergence, 0.3)
    found = ball.sample(2000, seed=1)
    uniform = np.random.default_rng(0).dirichlet([1, 1, 1], 20_000)
    expected = uniform[[divergence.between(q, centre) <= 0.3 for q in uniform]]
    assert found.sum(axis=1) == pytest.approx(1) and max(divergence.between(q, centre) for q in found) <= 0.3
    assert all(stats.ks_2samp(found[:, k], expected[:, k]).pvalue > 0.001 for k in range(3))
    assert (found == ball.sample(2000, seed=1)).all()
