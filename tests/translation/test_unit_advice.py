import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, draws, level_model, reformulated


def fund(size, unit, budget=True):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(4), bounds=(0, size)), dro.RandomParam(range(4), ambiguity=dro.Scenarios(draws(0, 8)))
    if budget:
        m.total = pyo.Constraint(expr=sum(m.x.values()) == size)
    m.obj = dro.RiskObjective(cost=unit / size * (m.z @ m.x), measure=dro.CVaR(0.3))
    return m


@pytest.mark.parametrize(
    ("size", "unit", "words"),
    [
        (1e-8, 1, "which other solvers cannot tell from 0"),
        (1, 1e-9, "a risk of about"),
        (1e9, 1, "one unit of which changes the objective"),
        (1e16, 1e16, "so large"),
    ],
)
def test_units_that_no_scaling_saves(size, unit, words, caplog):
    reformulated(fund(size, unit))
    (record,) = caplog.records
    assert record.name == "pyomo_dro" and "'obj'" in record.message and "'dro'" in record.message
    assert words in record.message and ("'x[0]'" in record.message) is (size != 1)


@pytest.mark.parametrize(("size", "unit"), [(1, 1), (1e-4, 1e-4), (1e9, 1e9), (1, 1e9), (1e9, 1e4), (1e-4, 1e6)])
@pytest.mark.parametrize("budget", [True, False])
def test_no_false_alarms(size, unit, budget, caplog):
    reformulated(fund(size, unit, budget))
    assert not caplog.text


def test_one_warning_for_all_members(caplog):
    m = fund(1e-8, 1)
    m.del_component(m.obj)
    m.each = Chance(range(4), rule=lambda m, j: m.z[j] * m.x[j] <= 1e-9, alpha=0.3, method="cvar")
    reformulated(m)
    assert len(caplog.records) == 1 and "'each[0]'" in caplog.text


@pytest.mark.parametrize(("least", "warns"), [(1, True), (1e8, False)])
def test_a_big_m_is_judged_beside_the_variables(least, warns, caplog):
    m = level_model(dro.WassersteinBall(draws(0, 12), 0.01), 0.2, bounds=(-1e9, 1e9))
    m.total.set_value(sum(m.x.values()) >= least)
    m.x.setub(1e9)
    reformulated(m)
    assert ("Tighten the bounds of '" in caplog.text) is warns
