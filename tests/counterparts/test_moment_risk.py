import itertools

import numpy as np
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, utilities
from tests.support import allocation, cost, level_model, marginal_set, moment_set, optimum, polytope, risk_model

SETS = [moment_set(0), moment_set(0, gamma1=0.05, gamma2=1.5), polytope(0), marginal_set(0)]
every_set = pytest.mark.parametrize("ambiguity", SETS, ids=type)


@every_set
def test_var_and_cvar_equal_the_level_of_the_chance_constraint(ambiguity):
    level = optimum(level_model(ambiguity, 0.2)) - 3
    cases = [(dro.VaR(0.2), "auto"), (dro.CVaR(0.2), "auto"), (dro.CVaR(0.2), "conic")]
    for (measure, method), solver in itertools.product(cases, ["dro", "clarabel"]):
        assert optimum(risk_model(ambiguity, measure, method=method), solver) == pytest.approx(level, rel=1e-6)


def test_expectation():
    assert optimum(risk_model(SETS[0], dro.Expectation())) == pytest.approx(SETS[0].mean.min() - 3)
    assert optimum(risk_model(SETS[3], dro.Expectation())) == pytest.approx(SETS[3].mean_upper.min() - 3)


@every_set
@pytest.mark.parametrize(
    "measure",
    [
        dro.Expectation(),
        dro.CVaR(0.01),
        dro.RDU(
            distortions.PiecewiseLinear([(0, 0), (0.2, 0.5), (0.6, 0.9), (1, 1)]),
            utilities.PiecewiseLinear([2, 1], [0, 0]),
        ),
    ],
    ids=type,
)
@pytest.mark.parametrize(
    "shape", [cost, lambda m: dro.maximum(cost(m), m.z[0] - m.x[1]) + dro.maximum(m.z[2], 0)], ids=["affine", "maxima"]
)
def test_the_dual_meets_the_primal(ambiguity, measure, shape):
    m = allocation(ambiguity)
    m.obj = dro.RiskObjective(cost=shape(m), measure=measure)
    assert optimum(m, "clarabel") == pytest.approx(dro.counterpart_of(m.obj).bound.value, rel=1e-5, abs=1e-6)


def test_scarfs_newsvendor():
    mean, deviation, overage, underage = 100, 20, 1, 4
    m = allocation(dro.MomentSet([mean], [[deviation**2]]))
    m.total.deactivate()
    m.obj = dro.RiskObjective(
        cost=dro.maximum(overage * (m.x[0] - m.z[0]), underage * (m.z[0] - m.x[0])), measure=dro.Expectation()
    )
    assert optimum(m) == pytest.approx(deviation * np.sqrt(overage * underage))
    assert m.x[0].value == pytest.approx(mean + deviation / 2 * (2 - 1 / 2), rel=1e-4)
    points, probabilities = m.obj.evaluate().distribution
    assert probabilities @ points[:, 0] == pytest.approx(mean, rel=1e-6)


def test_what_is_not_supported_says_what_is():
    with pytest.raises(dro.UnsupportedError, match="'obj'.*needs a concave distortion"):
        optimum(risk_model(SETS[0], dro.RDU(distortions.PiecewiseLinear([(0, 0), (0.5, 0.2), (1, 1)]))))
    with pytest.raises(dro.UnsupportedError, match="Choquet on MomentSet is not supported.*Scenarios"):
        optimum(risk_model(SETS[0], dro.Choquet(len)))
    with pytest.raises(dro.SizeLimitError, match="1,073,741,824 pieces.*'decision_rule'"):
        m = allocation(moment_set(0, 30))
        total = sum(dro.maximum(m.z[j], m.x[j]) for j in m.N)
        m.obj = dro.RiskObjective(cost=total, measure=dro.Expectation(), method="conic")
        optimum(m)
