import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, level_model, moment_set, optimum, printed, reformulated


def stock_rule(m, i):
    return Chance.Skip if i == "c" else m.stock[i] >= m.demand[i]


def demand_rule(m):
    return dro.MomentSet({i: m.mu[i] for i in m.I}, [[1, 0, 0], [0, 4, 0], [0, 0, 9]])


def total_stock(m):
    return sum(m.stock.values())


@pytest.fixture
def instance(tmp_path):
    m = pyo.AbstractModel()
    m.I = pyo.Set()
    m.mu, m.alpha = pyo.Param(m.I), pyo.Param(m.I, mutable=True, default=0.1)
    m.stock = pyo.Var(m.I, bounds=(0, None))
    m.demand = dro.RandomParam(m.I, ambiguity=demand_rule)
    m.safe = Chance(m.I, rule=stock_rule, alpha=m.alpha)
    m.obj = pyo.Objective(rule=total_stock)
    (tmp_path / "data.dat").write_text("set I := a b c; param mu := a 10 b 20 c 30;")
    return m.create_instance(str(tmp_path / "data.dat"))


def test_abstract_indexed_and_mutable(instance):
    assert list(instance.safe) == ["a", "b"]
    assert optimum(instance) == pytest.approx(13 + 26)
    instance.alpha["b"] = 0.5
    assert optimum(instance) == pytest.approx(13 + 22)
    assert {i: found.value for i, found in instance.safe.evaluate().items()} == pytest.approx({"a": 0.1, "b": 0.5})
    instance.safe["a"].deactivate()
    assert optimum(instance) == pytest.approx(22)
    instance.alpha["b"] = 2
    with pytest.raises(dro.DataError, match=r"safe\[b\].*alpha"):
        optimum(instance)


@pytest.mark.parametrize(
    "duplicate", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_copies_stand_alone(instance, duplicate):
    twin = duplicate(instance)
    twin.alpha["b"] = 0.5
    assert optimum(twin) == pytest.approx(35)
    assert instance.stock["a"].value is None
    twin = duplicate(reformulated(instance))
    assert optimum(twin, "highs") == pytest.approx(39)
    assert dro.source_of(dro.counterpart_of(twin.safe["a"])) is twin.safe["a"]
    scalar = duplicate(reformulated(level_model(moment_set(0), method="lmi")))
    assert optimum(scalar, "clarabel") == pytest.approx(optimum(duplicate(level_model(moment_set(0)))), rel=1e-5)


def test_printing(instance, capsys):
    assert "demand[a]  <=  stock[a] : alpha[a] :   True" in printed(instance)
    assert "MomentSet(mean=[10, 20, 30]" in printed(instance)
    optimum(instance)
    instance.display()
    assert "safe" in capsys.readouterr().out


def test_nested_blocks_and_named_expressions():
    expected = optimum(level_model(moment_set(0)))
    m = allocation(moment_set(0))
    m.level = pyo.Var(bounds=(-9, None))
    m.obj = pyo.Objective(expr=m.level)
    m.outer = pyo.Block([1])
    inner = m.outer[1].inner = pyo.Block()
    inner.cost = pyo.Expression(expr=cost(m))
    inner.safe = Chance(expr=(None, inner.cost - m.level, 0), alpha=0.1)
    assert optimum(m) == pytest.approx(expected)
    assert optimum(m, "clarabel") == pytest.approx(expected)
    m.outer.deactivate()
    assert optimum(m) == pytest.approx(-9)


def test_mutable_coefficients_and_rows_without_randomness():
    m = level_model(dro.MomentSet([1], [[1]]))
    m.weight = pyo.Param(initialize=2, mutable=True)
    m.safe.set_value(m.weight * cost(m) + 1 <= m.level)
    assert optimum(m) == pytest.approx(9)
    m.weight = 0
    assert optimum(m) == pytest.approx(1)
    assert m.safe.evaluate().value == 0
    m.level = 0.9
    assert m.safe.evaluate().value == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda m: cost(m) == 1, "equality"),
        (lambda m: cost(m) < 1, "strict"),
        (lambda m: cost(m), "Expected an inequality"),
        (lambda m: None, "Expected an inequality"),
        (lambda m: [], "empty"),
        (lambda m: m.z[0] * m.z[1] <= m.level, r"product of random parameters, 'z\[.\]\*z\[.\]'"),
        (lambda m: m.z[0] ** 2 >= m.level, "not convex"),
        (lambda m: m.level * m.z[0] ** 2 <= 1, "lower bound of 0"),
        (lambda m: m.z[0] * m.x[0] * m.x[1] <= 1, "affine in the variables"),
        (lambda m: pyo.exp(m.z[0]) * m.x[0] <= 1, r"z\[0\].*affine in the random"),
        (lambda m: m.x[0] / m.z[0] <= 1, r"z\[0\]"),
        (lambda m: m.z[0] + m.other <= m.level, "two RandomParams, 'z' and 'other'"),
        (lambda m: float("nan") * m.z[0] <= m.level, "NaN"),
    ],
)
def test_errors_name_the_component_and_the_cause(row, message):
    m = level_model(moment_set(0))
    m.other = dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    with pytest.raises(dro.DROError, match=f"'bad'.*{message}") as caught:
        m.bad = Chance(rule=row, alpha=0.1)
        optimum(m)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 95, float("nan"), "0.1", None])
def test_bad_alpha(alpha):
    with pytest.raises(dro.DROError, match="alpha"):
        level_model(moment_set(0), alpha)


def test_evaluate_needs_values():
    with pytest.raises(dro.ModelError, match=r"'safe'.*'x\[0\]' has no value"):
        level_model(moment_set(0)).safe.evaluate()


def test_a_scalar_constraint_in_an_abstract_model():
    m = pyo.AbstractModel()
    m.x, m.z = pyo.Var(), dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    m.alpha = pyo.Param(default=0.1)
    m.safe, m.obj = Chance(rule=lambda m: m.z <= m.x, alpha=m.alpha), pyo.Objective(rule=lambda m: m.x)
    assert optimum(m.create_instance()) == pytest.approx(3)


def test_alpha_may_be_assigned_to_all_members():
    m = allocation(moment_set(0, 2))
    m.each = Chance(m.N, rule=lambda m, j: m.z[j] * m.x[j] <= 1, alpha=0.1)
    m.each.alpha = 0.01
    assert [member.alpha for member in m.each.values()] == [0.01, 0.01]
    m.each.alpha = {0: 0.2, 1: 0.3}
    with pytest.raises(dro.DataError, match="index 1"):
        m.each.alpha = {0: 0.4}
    assert m.each.alpha == {0: 0.2, 1: 0.3}


@pytest.mark.parametrize("convert", [pd.Series, lambda alphas: xr.DataArray(pd.Series(alphas))])
def test_alpha_is_matched_by_label(convert):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    m.c = Chance([0, 1], rule=lambda m, i: m.z <= i, alpha=convert({1: 0.2, 0: 0.1}))
    assert m.c.alpha == {0: 0.1, 1: 0.2}
    with pytest.raises(dro.DataError, match="did you mean 'North'"):
        m.d = Chance(["north"], rule=lambda m, i: m.z <= 1, alpha=convert({"North": 0.1}))
