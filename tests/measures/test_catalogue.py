import math

import numpy as np
import pytest
from scipy import stats

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities
from tests.support import CONCAVE, PHI, label

GRID = np.linspace(0, 1, 20_001)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (divergences.KL(), lambda t: t * math.log(t) - t + 1),
        (divergences.Burg(), lambda t: -math.log(t) + t - 1),
        (divergences.ChiSquared(), lambda t: (t - 1) ** 2 / t),
        (divergences.Hellinger(), lambda t: (math.sqrt(t) - 1) ** 2),
        (divergences.CressieRead(0.4), lambda t: (0.6 + 0.4 * t - t**0.4) / 0.24),
        (distortions.MaxMinVar(3), lambda p: (1 - (1 - p) ** 3) ** (1 / 3)),
        (distortions.Lookback(0.7), lambda p: p**0.7 * (1 - math.log(p**0.7))),
        (distortions.Wang(0.5), lambda p: stats.norm.cdf(stats.norm.ppf(p) + 0.5)),
        (utilities.Exponential(2), lambda x: 1 - math.exp(-x / 2)),
        (utilities.PiecewiseLinear([2, 1], [-0.5, 0]), lambda x: min(2 * x - 0.5, x)),
    ],
)
def test_values(function, formula):
    assert function([0.3, 0.8]) == pytest.approx([formula(0.3), formula(0.8)])


@pytest.mark.parametrize("divergence", PHI, ids=label)
def test_radius_from_a_confidence_level(divergence):
    centre = dro.Scenarios(np.arange(7))
    if divergence.curvature is None:
        with pytest.raises(dro.DataError, match="second derivative"):
            dro.DivergenceBall(centre, divergence, confidence=0.95)
        return
    second = (divergence(1 + 1e-4) + divergence(1 - 1e-4)) / 1e-8
    ball = dro.DivergenceBall(centre, divergence, confidence=0.95, sample_size=50)
    assert ball.radius == pytest.approx(second / 100 * stats.chi2.ppf(0.95, 6), rel=1e-5)


@pytest.mark.parametrize("distortion", CONCAVE, ids=label)
def test_chords_stay_within_their_error(distortion):
    distance = distortion(GRID) - distortion.chords(1e-3)(GRID)
    assert distance.min() >= -1e-12 and distance.max() <= 1e-3 * (1 + 1e-5)
    assert (distortion(0), distortion(1)) == (0, 1)


def test_chords_are_fewest():
    """A chord of 1 - (1 - p)^2 over a length d is d^2 / 4 below it."""
    assert len(distortions.DualPower(2).chords(1e-3)) == math.ceil(1 / math.sqrt(4e-3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: distortions.Custom(lambda p: p / 2), r"to \(1, 0.5\)"),
        (lambda: distortions.Custom(lambda p: 3 * p - 2 * p**2), "decreases"),
        (lambda: distortions.Custom(lambda p: float(p > 0)), "jumps"),
        (lambda: distortions.Custom(lambda p: p * (1 - math.log(p))), "both ends"),
        (lambda: distortions.PiecewiseLinear([(0, 0), (0.6, 0.7), (0.5, 0.8), (1, 1)]), "increasing p"),
        (lambda: distortions.ProportionalHazard(2), "at most 1"),
        (lambda: utilities.PiecewiseLinear([1, -1], [0, 0]), "increases"),
        (lambda: divergences.CressieRead(1), r"KL\(\)"),
        (lambda: dro.RDU(dro.CVaR(0.1)), "dro.distortions"),
        (lambda: dro.Scenarios([1, 2], [0.5, 0.6]), "sum to 1.1"),
        (lambda: dro.Scenarios([1, 2], [1.5, -0.5]), "negative"),
        (lambda: dro.DivergenceBall(dro.Scenarios([1]), divergences.KL, 0.1), "call it"),
        (lambda: dro.DivergenceBall(dro.Scenarios([1]), divergences.KL()), "exactly one"),
        (lambda: dro.Choquet(lambda event: (len(event) / 4) ** 2).check(4), "submodular"),
        (lambda: dro.Choquet(lambda event: (len(event) / 40) ** 2).check(40), "submodular"),
        (lambda: dro.Choquet(len).check(4), "1 on all 4"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(dro.DataError, match=message):
        make()
