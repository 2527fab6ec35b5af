import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, optimum, solve


@pytest.fixture(scope="module")
def m():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(["b", "a", "c"], ambiguity=dro.Box([0] * 3, [1] * 3))
    m.y = dro.AdaptiveVar(depends_on=[m.z["a"], m.z["b"]], policy="affine")
    m.now, m.idle = dro.AdaptiveVar(depends_on=[]), dro.AdaptiveVar(depends_on=m.z)
    m.c = dro.RobustConstraint(expr=[m.y == 1 + 10 * m.z["a"] + 100 * m.z["b"], m.now == 7])
    solve(m)
    return m


@pytest.mark.parametrize(
    "outcome", [[2, 3, 4], np.array([2, 3, np.nan]), {"a": 3, "b": 2}, pd.Series({"c": 0, "a": 3, "b": 2})]
)
def test_one_outcome(m, outcome):
    assert isinstance(m.y.at(outcome), float) and m.y.at(outcome) == pytest.approx(231) and m.now.at(outcome) == 7


@pytest.mark.parametrize(
    "table",
    [
        [[2, 3, 4], [0, 1, 0]],
        {"a": [3, 1], "b": [2, 0]},
        pd.DataFrame({"a": [3, 1], "b": [2, 0]}),
        [{"a": 3, "b": 2}, {"b": 0, "a": 1}],
    ],
)
def test_a_table(m, table):
    assert m.y.at(table) == pytest.approx([231, 11]) and m.now.at(table).tolist() == [7, 7]


def test_coefficients_follow_the_index(m):
    assert m.y.intercept == pytest.approx(1) and m.y.slopes == pytest.approx([100, 10, 0])
    assert m.now.slopes.tolist() == [0, 0, 0] and pyo.value(m.now) == 7


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: pyo.value(m.y), r"no single value.*at\(outcome\)"),
        (lambda m: m.y.at({"a": 1}), r"sees 'z\[b\]'"),
        (lambda m: m.y.at({"a": 1, "B": 2}), "did you mean 'b'"),
        (lambda m: m.y.at([1, 2]), "has 3 entries"),
        (lambda m: m.y.at([1, "x", 2]), "must hold numbers"),
        (lambda m: m.idle.at([1, 2, 3]), "has no value"),
        (lambda m: m.y.fix(1), "equal bounds"),
    ],
)
def test_errors(m, ask, message):
    with pytest.raises(dro.DROError, match=message):
        ask(m)


def test_two_indices_are_matched_by_label():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam([1, 2], ["u", "v"], ambiguity=dro.Box([0] * 4, [1] * 4))
    m.y = dro.AdaptiveVar(depends_on=m.z[1, :])
    m.c = dro.RobustConstraint(expr=m.y == m.z[1, "u"] - m.z[1, "v"])
    solve(m)
    assert m.y.at({(1, "v"): 1, (1, "u"): 5}) == m.y.at({1: {"v": 1, "u": 5}}) == pytest.approx(4)


def shortage(ball):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(ambiguity=ball)
    m.short = dro.AdaptiveVar(depends_on=m.d, policy="lifted", domain=pyo.NonNegativeReals)
    m.covers = dro.RobustConstraint(expr=m.short >= m.d - 5)
    m.obj = dro.RiskObjective(cost=m.short, measure=dro.Expectation())
    return m


def test_of_the_rules_for_the_samples_the_cheapest_is_taken():
    m, grid = shortage(dro.WassersteinBall([2, 4, 7], 0.5, lower=0, upper=10)), np.linspace(0, 10, 41)
    assert optimum(m) == pytest.approx(2 / 3 + 0.5)
    decisions = m.short.at(grid)
    assert (decisions >= np.maximum(grid - 5, 0) - 1e-6).all()
    # Moving any sample anywhere gains at most 1 for each unit of distance, so the bound holds for this policy.
    gains = [(decisions - np.abs(grid - sample)).max() for sample in (2, 4, 7)]
    assert np.mean(gains) + 0.5 <= pyo.value(m.obj) + 1e-6
    with pytest.raises(dro.ModelError, match="not affine"):
        _ = m.short.slopes


@pytest.mark.parametrize("second", ["risk", "chance"])
def test_rules_for_the_samples_serve_only_one_risk(second):
    m = shortage(dro.WassersteinBall([2, 4, 7], 0.5, lower=0, upper=10))
    m.risk = dro.Risk(cost=-m.short, measure=dro.CVaR(0.5))
    m.c = pyo.Constraint(expr=m.risk <= 1) if second == "risk" else Chance(expr=m.short <= 9, alpha=0.3)
    with pytest.raises(dro.UnsupportedError, match="a rule for each sample"):
        solve(m)


def test_an_outcome_by_entry(m):
    assert m.y.at(pyo.ComponentMap([(m.z["a"], 3), (m.z["b"], 2)])) == pytest.approx(231)
    with pytest.raises(dro.DataError, match="'now', which is no entry"):
        m.y.at(pyo.ComponentMap([(m.now, 3)]))
