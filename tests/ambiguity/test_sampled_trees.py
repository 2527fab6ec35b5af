"""Scenario trees that are drawn by conditioning have the distribution that they were drawn from."""

import numpy as np
import pytest
from scipy import stats

import pyomo_dro as dro
from pyomo_dro.ambiguity.draws import drawn
from pyomo_dro.ambiguity.sampling import Sampling

_ROOT = np.array([[1.0, 0.5, -0.5, 0.2], [0, 1, 0.7, 0.1], [0, 0, 1, -0.6], [0, 0, 0, 1]]) * [1, 1e-4, 1e6, 1]
_BLOCKS = (1,), (0, 3), (2,)


@pytest.mark.parametrize(
    "known",
    [
        dro.Gaussian([1, 0, 3, 4], _ROOT.T @ _ROOT),
        dro.Gaussian([1, 0, 3, 4], _ROOT[:2].T @ _ROOT[:2]),
        dro.KernelDensity(np.random.default_rng(0).normal(size=(6, 4)) @ _ROOT),
        dro.KernelDensity(np.random.default_rng(0).normal(size=(6, 4)), bandwidth=[0.5, 0, 0.5, 0]),
    ],
)
def test_the_paths_have_the_moments_of_the_density(known):
    paths, units = Sampling(known, _BLOCKS, 8, 0).continued(known.mean, 0, [1024, 8, 4], 0), known.spread
    assert (paths.mean(axis=0) - known.mean) / units == pytest.approx(0, abs=0.01)
    assert (np.cov(paths.T) - known.cov) / np.outer(units, units) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("size", "branching"), [(64, [4, 4, 4]), (100, [5, 5, 4]), (4096, [64, 8, 8]), (9, [2, 2, 2])])
def test_the_children_of_each_node_cover_its_distribution(size, branching):
    law = stats.gamma(2)
    sampling = Sampling(dro.Independent([law] * 4), _BLOCKS, size, 3)
    assert sampling.branching(size) == branching
    levels = law.cdf(drawn(sampling, size, 3).samples).reshape(*branching, 4)
    assert not np.ptp(levels[..., 1], axis=(1, 2)).any() and not np.ptp(levels[..., [0, 3]], axis=2).any()
    assert (np.sort((levels[..., 2] * branching[2]).astype(int)) == np.arange(branching[2])).all()
