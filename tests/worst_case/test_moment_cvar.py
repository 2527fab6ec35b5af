import numpy as np
import pytest

import pyomo_dro as dro
from pyomo_dro.worst_case import split_risk
from tests.support import cost, moment_set, risk_model


@pytest.mark.parametrize("alpha", [0.02, 0.3, 0.8])
@pytest.mark.parametrize("margins", [{}, {"gamma1": 0.05, "gamma2": 1.3}, {"gamma1": 2, "gamma2": 1.3}])
def test_two_points_in_the_set_attain_the_optimum_of_the_moment_problem(alpha, margins):
    known, x = moment_set(0, **margins), np.array([1, -2, 0, 0.5])
    m = risk_model(known, dro.CVaR(alpha))
    m.obj.set_value(cost(m, [0, 1, 3]))
    m.x.set_values(dict(enumerate(x)), skip_validation=True)
    found, reading = m.obj.evaluate(), m.obj.read()
    assert found.value == pytest.approx(
        split_risk.risk(reading.problem, reading.problem.costs[0], reading.point()).value
    )
    points, p = found.distribution
    steps, inverse = points - known.mean, np.linalg.inv(known.cov)
    assert p[0] == alpha and (points @ x).argmax() == 0 and points[0] @ x == pytest.approx(found.value)
    assert p @ steps @ inverse @ (p @ steps) <= known.gamma1 + 1e-12
    assert np.linalg.eigvalsh(known.gamma2 * known.cov - steps.T * p @ steps).min() > -1e-12
