"""A model that changes after its transformation."""

import pickle

import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import cost, draws, level_model, moment_set, optimum, reformulated, risk_model


def with_big_ms():
    m = level_model(dro.Scenarios(draws(0, 12)), 0.2, bounds=(-10, 10))
    m.money = pyo.Param(initialize=1, mutable=True)
    m.total.set_value(sum(m.x.values()) == m.money)
    return m


def with_risk():
    return risk_model(moment_set(0), dro.CVaR(0.2))


@pytest.mark.parametrize(
    ("build", "change", "named"),
    [
        (with_big_ms, lambda m: m.safe.set_value(2 * cost(m) <= m.level), "'safe.expr' changed"),
        (with_big_ms, lambda m: setattr(m.safe, "method", "cvar"), "'safe.method' changed"),
        (with_big_ms, lambda m: m.level.setlb(-20), "'level.lb' changed"),
        (with_big_ms, lambda m: m.money.set_value(2), "'total.ub' changed"),
        (with_big_ms, lambda m: m.total.set_value(sum(m.x.values()) / 2 == 1), "'total.expr' changed"),
        (with_big_ms, lambda m: m.del_component(m.total), "'a deleted constraint' changed"),
        (with_big_ms, lambda m: m.del_component(m.safe), "'safe_counterpart' is still active"),
        (with_risk, lambda m: m.obj.set_value(2 * cost(m)), "'obj.entries' changed"),
    ],
)
def test_a_counterpart_that_is_out_of_date_says_so(build, change, named, caplog):
    m = reformulated(build())
    change(m)
    pyo.SolverFactory("dro").solve(m)
    assert named in caplog.text


@pytest.mark.parametrize("build", [with_big_ms, with_risk])
@pytest.mark.parametrize("copied", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_and_tighter_bounds_leave_it_current(build, copied, caplog):
    m = copied(reformulated(build()))
    m.x.setub(0.9)
    optimum(m)
    assert not caplog.text


def test_a_second_transformation_notices_the_block_of_a_deleted_member(caplog):
    m = level_model(moment_set(0))
    m.each = dro.DistributionallyRobustChanceConstraint(m.N, rule=lambda m, j: m.z[j] * m.x[j] <= 1, alpha=0.1)
    del reformulated(m).each[1]
    reformulated(m)
    assert "'each_counterpart[1]' is still active" in caplog.text


def test_nominal_names_what_it_leaves_robust(caplog):
    pyo.TransformationFactory("dro.nominal").apply_to(reformulated(level_model(moment_set(0))))
    assert "leaves 'safe' robust" in caplog.text


@pytest.mark.parametrize(("bound", "warns"), [(10, False), (1e9, True)])
def test_huge_big_ms_warn(bound, warns, caplog):
    m = level_model(dro.WassersteinBall(draws(0, 12), 0.01), 0.2, bounds=(-bound, bound))
    m.total.deactivate()
    m.x.setub(bound)
    reformulated(m)
    assert ("big-Ms" in caplog.text) is warns
