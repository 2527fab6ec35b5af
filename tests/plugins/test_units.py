import pyomo.environ as pyo
import pytest
from pyomo.core.base.units_container import UnitsError
from pyomo.util.check_units import assert_units_consistent, identify_inconsistent_units

import pyomo_dro as dro
from tests.support import Chance

u = pyo.units
MEAN = dro.Expectation()


def plant():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100), units=u.kW)
    m.t = pyo.Var(bounds=(1, 2), units=u.hour)
    m.d = dro.RandomParam([1, 2], ambiguity=dro.MomentSet([10e3, 5e3], [[4e6, 0], [0, 1e6]]), units=u.W)
    m.need = pyo.Expression(expr=u.convert(m.d[1], u.kW))
    return m


def test_units_of_entries_and_risks():
    m = plant().clone()
    m.plain = dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    m.risk = dro.Risk(cost=dro.maximum(0, m.need - m.x), measure=MEAN)
    m.loss = dro.Risk(cost=m.need, measure=dro.RDU(dro.distortions.Identity(), dro.utilities.Exponential(10)))
    m.obj = dro.RiskObjective(cost=m.d[2], measure=MEAN)
    found = [str(u.get_units(item)) for item in (m.d, m.d[1], m.need, m.risk, m.obj, m.plain, m.loss)]
    assert found == ["W", "W", "kW", "kW", "W", "dimensionless", "dimensionless"]


CASES = {
    "single": lambda m, load: Chance(expr=load <= m.x, alpha=0.1),
    "against 0": lambda m, load: Chance(expr=load - m.x <= 0, alpha=0.1),
    "joint": lambda m, load: Chance(expr=[m.need <= m.x, load <= 2 * m.x], alpha=0.1),
    "band": lambda m, load: Chance(expr=(0, load, 50 * u.kW), alpha=0.1),
    "indexed": lambda m, load: Chance([1, 2], rule=lambda m, i: i * load <= m.x, alpha=0.1),
    "risk": lambda m, load: dro.Risk(cost=load - m.x, measure=MEAN),
    "indexed risk": lambda m, load: dro.Risk([1, 2], cost=lambda m, i: i * load - m.x, measure=MEAN),
    "entries": lambda m, load: dro.Risk(cost=[load, m.x], measure=MEAN),
    "maximum": lambda m, load: dro.RiskObjective(cost=dro.maximum(load, m.x, 0), measure=MEAN),
    "minimum": lambda m, load: dro.RiskObjective(payoff=dro.minimum(load, m.x), measure=MEAN),
    "objective": lambda m, load: dro.RiskObjective(cost=m.x + load, measure=dro.CVaR(0.1)),
}


@pytest.mark.parametrize("case", CASES)
def test_check_of_units(case):
    m = plant()
    m.good = CASES[case](m, m.need)
    assert_units_consistent(m)
    m.bad = CASES[case](m, m.d[1])
    with pytest.raises(UnitsError):
        assert_units_consistent(m)


def test_limits_matrices_and_oracles():
    m = plant()
    m.risk = dro.Risk(cost=m.need, measure=MEAN)
    m.limit = pyo.Constraint(expr=m.risk <= m.x)
    m.lmi = dro.LMIConstraint(expr=[[m.x * u.kW, m.t * u.kW], [m.t * u.kW, 4 * u.hour**2]])
    m.lazy = dro.LazyConstraint(variables=[m.x, m.t], oracle=lambda values: None)
    assert_units_consistent(m)
    m.bad_limit = pyo.Constraint(expr=m.risk <= m.t)
    m.bad_lmi = dro.LMIConstraint(expr=[[m.x, m.t], [m.t, m.x]])
    m.bad_entry = dro.LMIConstraint(expr=[[m.x + m.t, 0], [0, 1]])
    assert {own.name for own in identify_inconsistent_units(m)} == {"bad_limit", "bad_lmi", "bad_entry"}


@pytest.mark.parametrize("solver", ["dro", "clarabel", "highs"])
def test_both_routes(solver):
    m = plant()
    m.met = Chance(expr=m.need <= m.x, alpha=0.1)
    m.risk = dro.Risk(cost=m.need, measure=MEAN)
    m.obj = pyo.Objective(expr=m.x + m.risk + 2 * u.kW)
    if solver != "dro":
        pyo.TransformationFactory("dro.reformulate").apply_to(m)
    pyo.SolverFactory(solver).solve(m)
    assert (m.x.value, pyo.value(m.obj)) == pytest.approx((10 + 3 * 2, 28), rel=1e-6)
    assert_units_consistent(m)


def test_a_counterpart_is_checked_through_its_source():
    m = plant()
    m.met = Chance(expr=m.d[1] <= m.x, alpha=0.1)
    pyo.TransformationFactory("dro.reformulate").apply_to(m)
    with pytest.raises(UnitsError, match="'met'"):
        assert_units_consistent(m)
