import logging
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_dro as dro
from pyomo_dro.translation.prices import prices_from
from tests.plugins.test_pyomo_engine import installed
from tests.support import isolate_rules

SAMPLES = np.random.default_rng(3).normal([1, 2], [0.2, 0.4], (12, 2))
MEAN, COV = [1, 2], [[0.04, 0.01], [0.01, 0.16]]
Chance = dro.DistributionallyRobustChanceConstraint


def moments():
    return dro.MomentSet(MEAN, COV)


def ball():
    return dro.WassersteinBall(SAMPLES, 0.01, norm=1)


def at_least(m, row):
    return row >= m.b


def base(ambiguity, sense=pyo.minimize, unit=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2), bounds=(0, 20 * unit)), pyo.Var(bounds=(0, unit))
    m.b = pyo.Param(initialize=5 * unit, mutable=True)
    m.z = dro.RandomParam(range(2), ambiguity=ambiguity)
    m.obj = pyo.Objective(expr=sense * (3 * m.x[0] + 6 * m.x[1] + m.y), sense=sense)
    return m, m.z[0] * m.x[0] + m.z[1] * m.x[1] + m.y


def supply(ambiguity, method="auto", relation=at_least, **keywords):
    m, row = base(ambiguity, **keywords)
    m.c = Chance(expr=relation(m, row), alpha=0.2, method=method)
    return m


def ask(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def reformulated(m, name="dro.reformulate"):
    pyo.TransformationFactory(name).apply_to(m)
    return m


def difference(m, name="dro.reformulate"):
    """The derivative of the optimum by `m.b`, from two solves without any duals."""
    values, step = [], m.b.value / 100
    for side in (1, -1):
        twin = m.clone()
        twin.b.value += side * step
        pyo.SolverFactory("dro").solve(reformulated(twin, name), tol=1e-8)
        values.append(pyo.value(twin.obj))
    assert abs(values[0] - values[1]) > step / 10
    return pytest.approx((values[0] - values[1]) / (2 * step), rel=2e-3)


def price(m, solver="clarabel"):
    pyo.SolverFactory(solver).solve(m)
    return m.dual[m.c]


@pytest.fixture(scope="module")
def linear_price():
    return difference(supply(ball(), "cvar"))


@pytest.mark.parametrize(
    ("ambiguity", "method"),
    [
        (moments, "auto"),
        (lambda: dro.Gaussian(MEAN, COV), "auto"),
        (moments, "cvar"),
        (moments, "lmi"),
        (lambda: dro.Independent([dro.Bounded(1, 0, 1.2), dro.Bounded(2, 0, 2.3)]), "bernstein"),
        (lambda: dro.WassersteinBall(SAMPLES, 0.01, norm=2), "cvar"),
        (lambda: dro.Scenarios(SAMPLES), "cvar"),
    ],
)
@pytest.mark.parametrize("unit", [1e-4, pytest.param(1e6, marks=pytest.mark.slow)])
def test_prices_are_derivatives_in_any_units(ambiguity, method, unit):
    m = supply(ambiguity(), method, unit=unit)
    assert difference(m) == price(reformulated(ask(m)))


RELATIONS = {
    "lower bound": lambda m, row: row >= 5,
    "upper bound": lambda m, row: -row <= -5,
    "variables on both sides": lambda m, row: row - m.y >= 5 - m.y,
    "random bound": lambda m, row: m.x[0] + m.y >= m.z[1],
    "tuple with a lower bound": lambda m, row: (5, row, None),
    "range with an upper bound": lambda m, row: pyo.inequality(-np.inf, -row, -5),
}


@pytest.mark.parametrize(
    ("name", "sense"),
    [("dro.reformulate", pyo.minimize), ("dro.reformulate", pyo.maximize), ("dro.nominal", pyo.minimize)],
)
@pytest.mark.parametrize("relation", RELATIONS)
def test_the_sign_is_that_of_an_ordinary_constraint(relation, sense, name):
    m = supply(dro.MomentSet(MEAN, 1e-10 * np.eye(2)), relation=RELATIONS[relation], sense=sense)
    plain = ask(base(moments(), sense)[0])
    plain.del_component("z")
    plain.z = pyo.Param(range(2), initialize=dict(enumerate(MEAN)), mutable=True)
    plain.c = pyo.Constraint(expr=RELATIONS[relation](plain, plain.x[0] + 2 * plain.x[1] + plain.y))
    assert price(reformulated(ask(m), name)) == pytest.approx(price(plain, "highs"), rel=1e-3)


@pytest.mark.parametrize("solver", ["dro", "clarabel", "highs", "appsi_highs", "glpk", "cbc"])
def test_any_solver_fills_in_the_price(solver, linear_price):
    m = ask(reformulated(supply(ball(), "cvar")))
    assert price(m, installed(solver)) == linear_price
    m.dual.clear()
    results = pyo.SolverFactory(solver).solve(m, load_solutions=False)
    assert m.c not in m.dual
    m.solutions.load_from(results)
    assert m.dual[m.c] == linear_price


@pytest.mark.parametrize("engine", ["glpk", "appsi_highs"])
def test_an_outside_engine_gives_the_same_price_without_the_transformation(engine, linear_price):
    m = ask(supply(ball(), "cvar"))
    pyo.SolverFactory("dro").solve(m, engine=installed(engine))
    assert m.dual[m.c] == linear_price


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_the_newer_interface_fills_in_the_price(solver, linear_price):
    m = reformulated(ask(supply(ball(), "cvar")))
    loader = NewSolverFactory(solver).solve(m, load_solutions=False).solution_loader
    assert prices_from(loader.get_duals()) == {m.c: linear_price}
    loader.load_solution()
    assert m.dual[m.c] == linear_price


def test_ipopt_gives_the_price_of_a_cone():
    pytest.importorskip("cyipopt")
    m = supply(moments())
    expected = difference(m)
    pyo.SolverFactory("dro").solve(reformulated(ask(m)), engine="ipopt")
    assert m.dual[m.c] == expected


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_prices_of_its_own(copy):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(), dro.RandomParam(range(2), ambiguity=moments())
    m.c, m.obj = Chance(expr=m.x >= m.z[0], alpha=0.1), pyo.Objective(expr=5 * m.x)
    assert price(reformulated(ask(m))) == pytest.approx(5)
    twin = copy(m)
    twin.obj.expr = 7 * twin.x
    assert (price(twin), m.dual[m.c]) == pytest.approx((7, 5))
    assert m.c not in twin.dual


def members(count):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), bounds=(0, None)), pyo.Var(range(count), bounds=(0, 1))
    m.z, m.b = dro.RandomParam(range(2), ambiguity=moments()), pyo.Param(initialize=5, mutable=True)

    def rule(m, i):
        row = m.z[0] * m.x[i] + m.z[1] * m.y[i] if i % 3 else m.x[i] - m.z[0]
        return row >= m.b if i % 2 else -row <= -m.b

    m.c = Chance(range(count), rule=rule, alpha=lambda m, i: 0.1 + i / 100)
    m.obj = pyo.Objective(expr=sum((i + 1) * (m.x[i] + m.y[i] / 10) for i in range(count)))
    return m


def test_each_member_has_its_own_price():
    m, moved = reformulated(ask(members(12))), members(12)
    moved.b.value += 0.01
    for model in (m, reformulated(moved)):
        pyo.SolverFactory("clarabel").solve(model)
    rises = [(i + 1) * (moved.x[i].value - m.x[i].value) / 0.01 for i in m.c]
    assert [m.dual[m.c[i]] * (1 if i % 2 else -1) for i in m.c] == pytest.approx(rises, rel=2e-3)


@pytest.mark.parametrize(("solver", "form"), [("clarabel", "upper"), ("glpk", "lower"), ("appsi_highs", "named")])
def test_a_limit_on_a_risk_has_a_price(solver, form):
    m, row = base(dro.Scenarios(SAMPLES))
    m.risk, m.named = dro.Risk(payoff=row, measure=dro.CVaR(0.25)), pyo.Expression(expr=m.b)
    m.c = pyo.Constraint(expr={"upper": m.risk <= -m.b, "lower": -m.risk >= m.b, "named": m.named <= -m.risk}[form])
    expected = difference(m)
    # A named expression counts as a variable to Pyomo, which then takes `named + risk <= 0`.
    assert price(reformulated(ask(m)), installed(solver)) * (1 if form == "lower" else -1) == expected


@pytest.mark.parametrize("name", ["appsi_highs", "highs", "dro"])
def test_no_price_outlives_its_solve(name, linear_price):
    m, solver = reformulated(ask(supply(ball(), "cvar"))), pyo.SolverFactory(name)
    m.floor = pyo.Constraint(expr=m.x[1] >= 0)
    solver.solve(m)
    assert m.dual[m.c] == linear_price
    m.floor.set_value(m.x[1] >= 15)
    solver.solve(m)
    assert m.dual[m.c] == pytest.approx(0, abs=1e-12)
    dro.counterpart_of(m.c).deactivate()
    solver.solve(m)
    assert m.floor in m.dual and m.c not in m.dual


def test_a_new_counterpart_replaces_the_price(linear_price):
    m = reformulated(ask(supply(ball(), "cvar")))
    assert price(m, "appsi_highs") == linear_price
    m.c.activate()
    m.c.set_value(m.x[0] >= m.z[0] + 1)
    assert m.c not in reformulated(m).dual
    assert price(m, "appsi_highs") == pytest.approx(3)


def test_a_constraint_without_variables_has_the_price_0():
    m = supply(moments())
    m.idle = Chance(expr=m.z[0] <= 50, alpha=0.1)
    price(reformulated(ask(m)))
    assert m.dual[m.idle] == pytest.approx(0, abs=1e-7)


class Squared(dro.Rule):
    """`x^2 <= -row` at the mean for the first decision, with the row as a cone's constant factor."""

    method, measures, sets, guarantee = "squared", (dro.measures.Chance,), (dro.MomentSet,), dro.Guarantee.RELAXATION

    def build(self, problem, program):
        x = dro.conic.Affine.variables([0, 1])
        program.rotated(x[1], -problem.rows.given(problem.ambiguity.mean).holding(np.arange(3) < 2, np.zeros(3)), x[0])


class Matrix(Squared):
    """The same as an LMI, with the row off the diagonal too."""

    def build(self, problem, program):
        x = dro.conic.Affine.variables([0, 1])
        room = -problem.rows.given(problem.ambiguity.mean).holding(np.arange(3) < 2, np.zeros(3))
        program.semidefinite(dro.conic.stack([x[1], x[0] + room / 9, x[0] + room / 9, room]))


class ConstantsOnly(Squared):
    def obstacle(self, problem):
        return None if problem.rows.intercepts.is_constant else "needs a constant"

    def build(self, problem, program):
        program.nonnegative(-problem.rows.given(problem.ambiguity.mean))


def user_model(rule, monkeypatch):
    isolate_rules(monkeypatch)
    dro.register_rule(rule)
    m = base(moments())[0]
    m.x[0].setlb(4)
    m.c = Chance(expr=m.z[0] * m.x[0] + m.z[1] * m.x[1] <= m.b, alpha=0.1, method="squared")
    return m


@pytest.mark.parametrize("rule", [Squared, Matrix])
def test_a_rule_of_the_user_has_a_price(rule, monkeypatch):
    m = user_model(rule, monkeypatch)
    expected = difference(m)
    assert price(reformulated(ask(m))) == expected
    results = pyo.SolverFactory("clarabel").solve(m, load_solutions=False)
    m.dual.clear()
    m.solutions.load_from(results)
    assert m.dual[m.c] == expected


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if "no shadow price" in record.getMessage()]


def test_a_rule_that_takes_no_variable_there_still_works(monkeypatch, caplog):
    m = user_model(ConstantsOnly, monkeypatch)
    pyo.SolverFactory("highs").solve(reformulated(ask(m)))
    assert m.c not in m.dual and "method 'squared'" in warnings_in(caplog)[0]


@pytest.mark.parametrize("early", [True, False])
def test_one_warning_says_why_there_is_no_price(early, caplog):
    m, row = base(dro.Scenarios(SAMPLES))
    m.joint = Chance(range(3), rule=lambda m, i: [row >= i, m.x[0] >= m.z[0]], alpha=0.2, method="cvar")
    m.exact = Chance(expr=row >= 5, alpha=0.2)
    m.risk = dro.Risk(payoff=row, measure=dro.VaR(0.2))
    m.limit = pyo.Constraint(expr=m.risk <= -4)
    with caplog.at_level(logging.WARNING):
        reformulated(ask(m) if early else m)
        assert len(warnings_in(caplog)) == 3 * early
        for _ in range(2):
            pyo.SolverFactory(installed("glpk")).solve(m if m.component("dual") is not None else ask(m))
    joint, exact, limit = warnings_in(caplog)
    assert "'joint[0]'" in joint and "joint constraint" in joint and "2 more" in joint
    assert "'exact'" in exact and "integer" in exact
    assert "'limit'" in limit and "'risk'" in limit
    assert not any(member in m.dual for member in (m.joint[0], m.exact, m.limit))


@pytest.mark.parametrize("ambiguity", [dro.Scenarios(SAMPLES), ball()])
def test_an_integer_counterpart_is_built_once(ambiguity, monkeypatch):
    built, counterpart = [], dro.Rule.counterpart
    monkeypatch.setattr(dro.Rule, "counterpart", lambda *given: built.append(given[0].method) or counterpart(*given))
    reformulated(supply(ambiguity, "mip"))
    assert built == ["mip"]


def test_an_integer_method_has_a_price_if_no_scenario_may_fail():
    m = supply(dro.Scenarios(SAMPLES[:4]), "mip")
    expected = difference(m)
    assert price(reformulated(ask(m))) == expected


def test_other_suffixes_are_left_alone():
    m = reformulated(supply(moments()))
    m.dual, m.other = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    written = list(dro.counterpart_of(m.c).component_data_objects(pyo.Constraint))
    for suffix in (m.dual, m.other):
        suffix.update(dict.fromkeys(written, 1.0))
        assert list(suffix) == written
