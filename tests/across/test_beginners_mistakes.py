"""The usual first mistakes each meet a message that shows the way out."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, draws, level_model, moment_set, reformulated

DATA, MEAN = draws(0), dro.Expectation()


def solve(m, **keywords):
    return pyo.SolverFactory("dro").solve(m, **keywords)


def with_loose_risk(m):
    m.cap = pyo.Constraint(expr=dro.Risk(cost=cost(m), measure=dro.CVaR(0.1)) <= 3)
    solve(m)


MISTAKES = [
    (lambda m: dro.RandomParam(m.N, DATA), "ambiguity=dro.Scenarios"),
    (lambda m: dro.RandomParam(m.N, dro.Scenarios(DATA)), "ambiguity=dro.Scenarios"),
    (lambda m: dro.RandomParam(m.N, initialize=DATA), "ambiguity=dro.Scenarios"),
    (lambda m: dro.RandomParam(4, ambiguity=moment_set(0)), "range"),
    (lambda m: m.add_component("w", dro.RandomParam(ambiguity=moment_set(0))), r"range\(4\)"),
    (lambda m: m.add_component("w", dro.RandomParam(m.N, ambiguity=dro.MomentSet.from_samples)), "Call it"),
    (lambda m: Chance(cost(m) <= 1, alpha=0.1), "expr="),
    (lambda m: dro.RiskObjective(cost(m), measure=dro.CVaR(0.1)), "cost="),
    (lambda m: dro.CVaR(cost(m)), "dro.Risk"),
    (with_loose_risk, "m.risk = dro.Risk"),
    (lambda m: dro.MomentSet(DATA.mean(axis=0), np.cov(DATA)), "rowvar=False"),
    (lambda m: dro.Scenarios("returns.csv"), "read_csv"),
    (lambda m: dro.WassersteinBall(dro.Scenarios(DATA), 0.1), r"\.samples"),
    (lambda m: dro.RDU(dro.CVaR(0.1)), "not dro.CVaR"),
    (lambda m: dro.Risk(cost=cost(m), measure=dro.distortions.CVaR(0.1)), "not dro.distortions.CVaR"),
    (lambda m: dro.RDU(lambda p: p**0.5), "Custom"),
    (lambda m: solve(m, solver="scip"), "engine="),
    (lambda m: solve(m, method="lmi"), "to the component"),
    (lambda m: pyo.value(m.safe), r"evaluate\(\)"),
]


@pytest.mark.parametrize(("mistake", "way_out"), MISTAKES)
def test_the_message_shows_the_way_out(mistake, way_out):
    with pytest.raises(dro.DROError, match=way_out):
        mistake(level_model(moment_set(0)))


@pytest.mark.parametrize(
    ("name", "meant"),
    [("Prelec", "dro.distortions.Prelec"), ("ChanceConstraint", "RobustChanceConstraint"), ("CVAR", "'CVaR'")],
)
def test_a_wrong_name(name, meant):
    with pytest.raises(AttributeError, match=meant):
        getattr(dro, name)


@pytest.mark.parametrize(
    "declare",
    [
        lambda m: Chance(expr=cost(m) <= 1, alpha=0.95),
        lambda m: dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.95)),
    ],
)
def test_a_reliability_given_as_alpha_warns_at_the_users_line(declare):
    with pytest.warns(UserWarning, match="pass 0.05") as caught:
        declare(level_model(moment_set(0)))
    assert [warning.filename for warning in caught] == [__file__]


def test_an_evaluation_formats_as_its_value():
    solve(m := level_model(moment_set(0)))
    assert f"{m.safe.evaluate():.0%}" == "10%"


def test_a_failed_solve_says_that_the_values_are_old(caplog):
    solve(m := level_model(moment_set(0)))
    m.level.setub(-100)
    solve(m)
    assert "keep their old values. Infeasible" in caplog.text and m.x[0].stale


@pytest.mark.parametrize("step", [solve, reformulated])
def test_data_in_place_of_the_random_parameter(step, caplog):
    m = level_model(moment_set(0))
    m.mixed = Chance([0, 1], rule=lambda m, i: (cost(m) if i else m.x[0]) <= 9, alpha=0.1)
    m.plain = Chance(expr=sum(DATA[:, j].mean() * m.x[j] for j in m.N) <= 9, alpha=0.1)
    step(m)
    assert "'plain' holds no RandomParam" in caplog.text and "mixed" not in caplog.text


def test_a_risk_in_place_of_an_objective(caplog):
    m = allocation(moment_set(0))
    m.risk = dro.Risk(cost=cost(m), measure=dro.CVaR(0.1))
    solve(m)
    assert "RiskObjective" in caplog.text
    with pytest.raises(dro.ModelError, match="risk.measure ="):
        m.risk.alpha = 0.01


def test_a_new_alpha_for_a_nominal_model(caplog):
    pyo.TransformationFactory("dro.nominal").apply_to(m := level_model(moment_set(0)))
    m.safe.alpha = 0.01
    solve(m)
    assert "still nominal" in caplog.text


def test_the_inner_product_goes_by_index():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(["a", "b"], ambiguity=dro.Scenarios([[1, 10]]))
    m.x, m.y = pyo.Var(["b", "a"], initialize={"a": 2, "b": 3}), pyo.Var(["a", "c"])
    m.risks = dro.Risk(range(4), cost=dict(enumerate([m.z @ m.x, m.x @ m.z, m.z @ [2, 3], [2, 3] @ m.z])), measure=MEAN)
    assert [pyo.value(risk) for risk in m.risks.values()] == [32] * 4
    with pytest.raises(dro.DataError, match="'c'"):
        m.z @ m.y


def test_a_set_that_depends_on_decisions():
    m = pyo.ConcreteModel()
    m.swing = pyo.Var(range(2), initialize=1)
    with pytest.raises(dro.DataError, match="deviation is the variable 'swing'.*extract_values"):
        dro.Budget([0, 0], m.swing, 2)
    m.swing.fix()
    assert dro.Budget([0, 0], m.swing, 2).support_function([1, 1]) == 2
