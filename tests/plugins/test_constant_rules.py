import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import reformulated, solve

MOMENTS, HALF = dro.MomentSet([1, 1], np.eye(2)), dro.Box([0, 0], [np.inf, np.inf])


@pytest.mark.parametrize("action", [solve, reformulated])
@pytest.mark.parametrize(
    ("ambiguity", "bounds", "as_row", "effect"),
    [
        (MOMENTS, (0, None), False, "to be constant"),
        (MOMENTS, (0, None), True, "to be constant"),
        (HALF, (0, 5), False, "to be constant"),
        (dro.Box([0, 0], [1, np.inf]), (0, 5), False, "to ignore the entries that are unbounded"),
        (HALF, (0, None), False, None),
        (MOMENTS, (None, None), False, None),
        (dro.Box([0, 0], [1, 1]), (0, 5), False, None),
    ],
)
def test_warning(action, ambiguity, bounds, as_row, effect, caplog):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=ambiguity)
    m.y = dro.AdaptiveVar(range(2), depends_on=m.z, policy="affine", bounds=None if as_row else bounds)
    if as_row:
        m.c = dro.RobustConstraint(range(2), rule=lambda m, k: (bounds[0], m.y[k], bounds[1]))
    m.obj = dro.RiskObjective(cost=abs(m.y[0] - 1) + abs(m.y[1] - 1), measure=dro.CVaR(0.5))
    action(m)
    assert len(caplog.records) == (effect is not None)
    assert effect is None or (f"'y[0]', 'y[1]' {effect}" in caplog.text and "Bound the support" in caplog.text)
