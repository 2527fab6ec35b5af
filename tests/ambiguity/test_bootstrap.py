import numpy as np
import pytest
from scipy.linalg import eigh

import pyomo_dro as dro
from tests.support import draws


@pytest.mark.parametrize("family", ["normal", "uniform"])
@pytest.mark.slow
def test_coverage_by_simulation(family):
    """300 trials estimate a coverage of 0.9 to within 0.05, at three standard errors."""
    generator, mixing, covered = np.random.default_rng(1), np.array([[1, 0.5, 0], [0, 2, 1], [0, 0, 0.1]]), 0
    for trial in range(300):
        noise = (
            generator.normal(size=(100, 3)) if family == "normal" else generator.uniform(-(3**0.5), 3**0.5, (100, 3))
        )
        found = dro.MomentSet.from_samples(noise @ mixing, confidence=0.9, resamples=100, seed=trial)
        second = mixing.T @ mixing + np.outer(found.mean, found.mean)
        mean_fits = found.mean @ np.linalg.solve(found.cov, found.mean) <= found.gamma1
        covered += mean_fits and eigh(second, found.cov)[0][-1] <= found.gamma2
    assert 0.85 <= covered / 300 <= 0.96


def test_margins_are_seeded_and_ignore_units_and_redundant_columns():
    data = draws(0, rows=80)
    first = dro.MomentSet.from_samples(data, 0.9)
    wider = np.column_stack([data * [1e6, 1, 1e-4, 1], data[:, 1] + data[:, 3], np.full(80, 0.1)])
    second = dro.MomentSet.from_samples(wider, 0.9)
    assert (second.gamma1, second.gamma2) == pytest.approx((first.gamma1, first.gamma2))
    assert dro.MomentSet.from_samples(data, 0.99).gamma2 > first.gamma2 > 1
