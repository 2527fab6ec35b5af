import math

import numpy as np
import pytest
from scipy import optimize, stats

import pyomo_dro as dro
from pyomo_dro import divergences
from tests.support import PHI, label

KL, CHI = divergences.KL(), divergences.ModifiedChiSquared()


@pytest.mark.parametrize(("alpha", "d"), [(0.1, 0.03), (0.4, 0.5), (1e-4, 1e-5)])
def test_propositions_5_to_7(alpha, d):
    fifth = alpha - (math.sqrt(d**2 + 4 * d * (alpha - alpha**2)) - (1 - 2 * alpha) * d) / (2 * d + 2)
    seventh = optimize.minimize_scalar(
        lambda x: (math.exp(-d) * x ** (1 - alpha) - 1) / (x - 1), bounds=(0, 1), options={"xatol": 1e-10}
    )
    found = [phi.perturbed_risk(alpha, d) for phi in (CHI, divergences.Variation(), KL)]
    assert found == pytest.approx([fifth, alpha - d / 2, 1 - seventh.fun], rel=1e-7)


@pytest.mark.parametrize("divergence", PHI, ids=label)
def test_theorem_2s_own_formula(divergence):
    """With the conjugate taken on a grid, and the formula's two variables as s = z0 + z and r = z0."""
    alpha, d, t = 0.2, 0.05, np.linspace(1e-4, 30, 30_001)
    t = np.append(t, 1.0)
    slopes = np.linspace(-3, min(8, divergence.slope_at_infinity), 441 if divergence.slope_at_infinity > 1 else 401)
    conjugate = (np.outer(slopes, t) - divergence(t)).max(axis=1)
    s, r = np.triu_indices(len(slopes), 1)[::-1]
    rise = conjugate[s] - conjugate[r]
    ratios = (conjugate[s] - slopes[r] - alpha * (slopes[s] - slopes[r]) + d)[rise > 1e-3] / rise[rise > 1e-3]
    assert divergence.perturbed_risk(alpha, d) == pytest.approx(1 - ratios.min(), abs=5e-4)
    assert divergence.worst_probability(divergence.perturbed_risk(alpha, d), d) == pytest.approx(alpha)
    assert divergence.perturbed_risk(alpha, 0) == alpha


@pytest.mark.parametrize("divergence", [phi for phi in PHI if phi.curvature], ids=label)
def test_the_value_of_data_is_the_derivative_and_has_an_inverse(divergence):
    def level(size):
        return divergence.perturbed_risk(0.1, divergence.curvature * stats.chi2.ppf(0.95, 29) / (2 * size))

    assert dro.value_of_data(divergence, 0.1, 2000, 30, 0.95) == pytest.approx(
        (level(2001) - level(1999)) / 2, rel=1e-5
    )
    for wanted in (0, 0.08):
        size = dro.required_sample_size(divergence, 0.1, wanted, 30, 0.95)
        assert level(size) > wanted and (size == 1 or level(size - 1) <= wanted)
