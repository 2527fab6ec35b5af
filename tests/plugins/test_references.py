from io import StringIO

import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, printed, reformulated


def sites():
    """The worst CVaR of `d` is 16, as is its quantile. So x is 2 and y is t, and the LMI holds w to 3."""
    m = pyo.ConcreteModel()
    m.site = pyo.Block([1, 2])
    for t, b in m.site.items():
        b.x, b.y, b.w = (pyo.Var(bounds=(0, 10)) for _ in range(3))
        b.d = dro.RandomParam(ambiguity=dro.MomentSet(10, 4))
        b.risk = dro.Risk(cost=b.d * b.x, measure=dro.CVaR(0.1))
        b.limit = pyo.Constraint(expr=b.risk <= 32)
        b.safe = Chance(expr=b.d * b.y <= 16 * t, alpha=0.1)
        b.lmi = dro.LMIConstraint(expr=[[3, b.w], [b.w, 3]])
    gain = sum(b.x + b.y + b.w for b in m.site.values())
    for b in m.site.values():
        b.obj = dro.RiskObjective(cost=b.d - gain, measure=dro.CVaR(0.1))
    m.site[2].obj.deactivate()
    return m


FORMS = {
    "slice": lambda m, name: m.site[:].component(name),
    "scalar": lambda m, name: m.site[1].component(name),
    "list": lambda m, name: [m.site[1].component(name)] * 2,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["d", "risk", "limit", "safe", "lmi", "obj"])
def test_a_reference_changes_nothing_by_either_route(name, form):
    m = sites()
    m.alias = pyo.Reference(FORMS[form](m, name))
    results = pyo.SolverFactory("dro").solve(m)
    assert results.problem.upper_bound == pytest.approx(16 - 13, abs=1e-5)
    assert (results.problem.number_of_constraints, len(results.solver.components)) == (6, 5)
    assert dro.explain(m) == dro.explain(sites())
    shown = StringIO()
    m.display(ostream=shown)
    assert "alias" in printed(m) and "site[2]" in shown.getvalue()

    m, plain = reformulated(m.clone()), reformulated(sites())
    assert len(list(m.block_data_objects())) == len(list(plain.block_data_objects()))
    assert pyo.SolverFactory("clarabel").solve(m).problem.upper_bound == pytest.approx(3, abs=1e-5)


def test_a_reference_to_risks_stands_for_them():
    m = sites()
    m.risks = pyo.Reference(m.site[:].risk)
    m.site[1].x.value, m.site[2].x.value = 1, 2
    assert {t: found.value for t, found in m.risks.evaluate().items()} == pytest.approx({1: 16, 2: 32})
    m.risks.measure = dro.CVaR(0.5)
    assert m.risks.measure == m.site[2].risk.measure and pyo.value(m.risks[2]) == pytest.approx(24)
    m.site[1].risk.measure = dro.CVaR(0.2)
    with pytest.raises(dro.ModelError, match="different measures"):
        _ = m.risks.measure


@pytest.mark.parametrize("name", ["risk", "safe"])
def test_a_reference_as_a_target(name):
    m = sites()
    m.alias = pyo.Reference(m.site[:].component(name))
    reformulated(m, targets=[m.alias, m.site[1].component(name)])
    blocks = dro.counterpart_of(m.alias)
    assert [dro.source_of(blocks[t]) is m.alias[t] for t in (1, 2)] == [True, True]
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("name", ["safe", "limit"])
def test_a_reference_into_a_deactivated_block_is_never_dropped(name):
    m = sites()
    m.alias = pyo.Reference(m.site[2].component(name))
    m.site[2].deactivate()
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(16 - 6 - 22, abs=1e-5)
    before = printed(m)
    with pytest.raises(dro.ModelError, match=r"deactivated block 'site\[2\]'"):
        reformulated(m)
    assert printed(m) == before


def test_a_reference_to_blocks():
    m = sites()
    m.alias = pyo.Reference(m.site)
    assert pyo.SolverFactory("dro").solve(m).problem.number_of_constraints == 6
    assert pyo.SolverFactory("clarabel").solve(reformulated(m)).problem.upper_bound == pytest.approx(3, abs=1e-5)


def test_a_reference_to_ordinary_constraints_prints_their_bodies():
    m = sites()
    m.alias, shown = pyo.Reference(m.site[:].limit), StringIO()
    m.alias.pprint(ostream=shown)
    assert "Body" in shown.getvalue()
