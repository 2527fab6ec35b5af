"""The usual first mistakes each meet a message that shows the way out."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, cost, draws, level_model, moment_set

DATA = draws(0)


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
