import logging

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_dro as dro
from tests.support import Chance, cost, level_model, moment_set, optimum, printed, reformulated


def with_caps():
    m = level_model(moment_set(0))
    m.cap = Chance(m.N, rule=lambda m, j: m.z[j] * m.x[j] <= 0.5, alpha=0.2)
    return m


def test_mapping_both_ways():
    m = reformulated(with_caps())
    assert not m.safe.active and not m.cap.active
    for source in (m.safe, m.cap, m.cap[2]):
        assert dro.source_of(dro.counterpart_of(source)) is source
    for part in dro.counterpart_of(m.cap[1]).component_data_objects((pyo.Constraint, pyo.Var)):
        assert dro.source_of(part) is m.cap[1]
    for lookup in (dro.source_of, dro.counterpart_of):
        with pytest.raises(dro.ModelError, match="'total'"):
            lookup(m.total)


def test_targets_and_a_second_application():
    m = with_caps()
    reformulated(m, targets=[m.cap[1]])
    assert [member.active for member in m.cap.values()] == [True, False, True, True] and m.safe.active
    first = dro.counterpart_of(m.cap[1])
    before = printed(reformulated(m))
    assert dro.counterpart_of(m.cap[1]) is first
    assert printed(reformulated(m)) == before
    assert optimum(m, "clarabel") == pytest.approx(optimum(with_caps()), rel=1e-6)
    with pytest.raises(dro.ModelError, match="not a component"):
        reformulated(m, targets=[with_caps().safe])


def test_create_using_leaves_the_original():
    m = with_caps()
    before = printed(m)
    twin = pyo.TransformationFactory("dro.reformulate").create_using(m, targets=[m.safe])
    assert printed(m) == before and not twin.safe.active and twin.cap.active


@pytest.mark.parametrize("attempt", [reformulated, optimum])
def test_a_failure_changes_nothing(attempt):
    m = with_caps()
    m.bad = Chance(expr=m.z[0] * m.z[1] <= m.level, alpha=0.1)
    before = printed(m)
    with pytest.raises(dro.ModelError):
        attempt(m)
    assert printed(m) == before


def test_fixed_variables_can_be_freed_afterwards():
    m = level_model(moment_set(0))
    m.x[0].fix(1)
    fixed = optimum(m, "clarabel")
    m.x[0].unfix()
    assert optimum(m, "clarabel") == pytest.approx(optimum(level_model(moment_set(0))))
    assert pyo.value(m.obj) < fixed


def test_changed_parameters_are_reported_and_can_be_refreshed(caplog):
    m = level_model(dro.MomentSet([0], [[1]]))
    m.alpha = pyo.Param(initialize=0.1, mutable=True)
    m.safe.alpha = m.alpha
    assert optimum(m, "clarabel") == pytest.approx(3)
    m.alpha = 0.5
    with caplog.at_level(logging.WARNING):
        optimum(m, "clarabel")
    assert "'alpha' changed after 'safe'" in caplog.text
    m.safe.activate()
    assert optimum(m, "clarabel") == pytest.approx(1)
    assert len(list(m.component_objects(pyo.Block))) == 1


@pytest.mark.parametrize("suffix", ["lp", "nl", "mps"])
def test_files(suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    reformulated(level_model(moment_set(0))).write(str(path), io_options={"symbolic_solver_labels": True})
    assert "safe_counterpart" in path.read_text()


def test_disjunctions():
    m = level_model(moment_set(0))
    m.x.setub(1)
    m.either = Disjunction(expr=[[m.x[0] >= 0.9], [m.x[1] >= 0.9]])
    with pytest.raises(dro.UnsupportedError, match="gdp.bigm"):
        optimum(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    optimum(m)
    assert max(m.x[0].value, m.x[1].value) >= 0.9 - 1e-7
    m.branch = Disjunct()
    m.branch.safe = Chance(expr=cost(m) <= 1, alpha=0.1)
    with pytest.raises(dro.UnsupportedError, match="inside a Disjunct"):
        reformulated(m)


def test_nominal():
    ambiguity = moment_set(0)
    m = level_model(ambiguity)
    m.named = pyo.Expression(expr=cost(m))
    m.row = pyo.Constraint(expr=m.named <= 5)
    m.obj.set_value(m.level + m.z[1])
    m.level.setub(10 + m.z[0])
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    assert optimum(m, "highs") == pytest.approx(ambiguity.mean.min() + ambiguity.mean[1])
    assert m.safe.evaluate().value == pytest.approx(1)
    assert "z[0]" in str(m.named.expr)
    assert pyo.SolverFactory("dro").solve(m).solver.guarantee == "nominal"


def test_a_changed_set_is_reported_and_an_active_source_overrides_its_block(caplog):
    m = reformulated(level_model(dro.MomentSet([0], [[1]])))
    m.z.ambiguity, m.safe.alpha = dro.MomentSet([-5], [[1]]), 0.5
    optimum(m)
    assert "'z.ambiguity', 'safe.alpha' changed" in caplog.text
    m.safe.activate()
    assert optimum(m) == pytest.approx(-4)


def test_slices_and_references():
    m = with_caps()
    m.alias = pyo.Reference(m.z[:])
    reformulated(m, targets=m.cap[:])
    assert m.safe.active and not m.cap.active and "alias" in printed(m)
