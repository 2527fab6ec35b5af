import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_dro as dro
from benchmarks.families import Case
from pyomo_dro import envelopes, utilities

CAPPED = utilities.PiecewiseLinear([3, 1, 0.4, 0], [1, 0, 0.3, 1])
MEASURES = [
    dro.CREM(),
    dro.CREM(CAPPED),
    dro.CREM(utilities.Exponential(1)),
    dro.CREM(envelope=envelopes.Exponential()),
    dro.PEM(envelopes.Reciprocal()),
]


def evaluation(ambiguity, measure):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=ambiguity if isinstance(ambiguity, dro.AmbiguitySet) else dro.Scenarios(ambiguity))
    m.risk = dro.Risk(payoff=m.z, measure=measure)
    return m.risk.evaluate()


def payoffs(seed):
    x = np.random.default_rng(seed).normal(0, 1, 15)
    return x - x.mean() + 0.5


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_definition_3_and_convexity(measure, seed):
    def rho(x):
        return evaluation(x, measure).value

    x, y = payoffs(seed), payoffs(seed + 10)
    assert 0 < rho(x + np.abs(y) / 10) <= rho(x) < math.inf
    assert [rho(k * x) / k for k in (1e-4, 3, 1e6)] == pytest.approx([rho(x)] * 3, rel=1e-6)
    assert (rho(np.abs(x)), rho(x - x.min()), rho(-np.abs(x))) == (0, 0, math.inf)
    assert rho(x + 1e-7) == pytest.approx(rho(x), rel=1e-4)
    assert isinstance(measure, dro.PEM) or rho(0.3 * x + 0.7 * y) <= 0.3 * rho(x) + 0.7 * rho(y) + 1e-9


@pytest.mark.parametrize("utility", [CAPPED, utilities.Exponential(1), dro.CREM().utility], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_proposition_1_and_corollary_1(utility, seed):
    x, envelope = payoffs(seed), envelopes.Custom(lambda theta: 1 / (1 - np.maximum(utility(-theta), -1e300)))
    found = [evaluation(x, measure) for measure in (dro.CREM(utility), dro.CREM(envelope=envelope), dro.PEM(envelope))]
    assert found[0].value >= found[1].value - 1e-7 >= found[2].value - 2e-7
    shortfalls = np.linspace(0.01, 3, 200)
    for one in found:
        assert ((-x[:, None] > shortfalls).mean(axis=0) <= one.tail_bound(shortfalls) + 1e-9).all()


def test_values_from_first_principles():
    x = payoffs(0)
    index = optimize.brentq(lambda k: np.mean(np.exp(-x / k)) - 1, 0.01, 100)
    assert evaluation(x, MEASURES[2]).value == pytest.approx(index)
    assert evaluation([-2, 5, 5, 5], dro.PEM(envelopes.Exponential())).value == pytest.approx(2 / math.log(4))
    assert evaluation(x, dro.CREM(envelope=envelopes.Reciprocal())).value == pytest.approx(
        evaluation(x, dro.CREM()).value
    )
    for measure in (dro.CREM(), dro.CREM(envelope=envelopes.Reciprocal()), dro.PEM(envelopes.Reciprocal())):
        assert evaluation(dro.MomentSet(2, 9), measure).value == pytest.approx(9 / 8, rel=1e-6)
        assert evaluation(dro.MomentSet(0, 9), measure).value == math.inf
    assert evaluation(dro.MomentSet(2, 9), MEASURES[3]).value == math.inf


def test_the_underlying_coherent_risk_and_the_tail_bound():
    found = evaluation(dro.MomentSet(2, 9), dro.CREM(envelope=envelopes.Reciprocal()))
    assert [found.coherent_risk(theta) for theta in (0.5, 4)] == pytest.approx([-2 + math.sqrt(4.5), 4], abs=1e-5)
    tall = evaluation(payoffs(0), dro.CREM(utilities.PiecewiseLinear([1, 0], [0, 3])))
    assert tall.tail_bound(2.0) == pytest.approx(3 / (3 + 2 / tall.value))
    assert evaluation(payoffs(0), dro.CREM(utilities.PiecewiseLinear([4, 1], [0, 0]))).tail_bound is None


def test_the_highest_of_several_narrow_peaks():
    case = Case("weighted KL ball", "CVaR CREM", "pieces", seed=402, alpha=7e-4, rows=15, size=6)
    m, thetas = case.build(), np.linspace(1.5, 5, 200)
    m.x.set_values(dict(enumerate([0.401806, 0.202942, 0.090722, 0.190123, 0, 0.114407])))
    value, ratios = m.obj.evaluate().value, []
    for theta in thetas:
        m.obj.measure = dro.CVaR(np.exp(-theta))
        ratios.append(m.obj.evaluate().value / theta)
    assert max(ratios) <= value <= 1.003 * max(ratios)


def test_a_mean_of_0_is_within_the_domain_despite_rounding():
    """With a mean of 0, the capped utility breaks even once no payoff reaches the cap."""
    measure = dro.CREM(utilities.PiecewiseLinear([1, 0], [0, 1]))
    assert evaluation([-3 - 1e-9, 1, 2], measure).value == pytest.approx(2, rel=1e-5)
    assert evaluation([-3 - 1e-4, 1, 2], measure).value == math.inf
    assert evaluation([-3 - 1e-9, 1, 2], dro.CREM(utilities.Exponential(1))).value == math.inf
