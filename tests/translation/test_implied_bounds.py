import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from pyomo.repn import generate_standard_repn

import pyomo_dro as dro
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from tests.support import Chance, optimum, reformulated


def stock(cap=72.0):
    """One of ten scenarios may fail, so `9 * x <= cap`. The big-M needs the bound that `room` implies."""
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=cap, mutable=True)
    m.shelf, m.x = pyo.Var(bounds=(0, 40)), pyo.Var(domain=pyo.NonNegativeReals)
    m.z = dro.RandomParam(ambiguity=dro.Scenarios(np.arange(1.0, 11)))
    m.room = pyo.Constraint(expr=m.x <= m.shelf)
    m.safe = Chance(expr=m.z * m.x <= m.cap, alpha=0.12)
    m.obj = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def state(m):
    variables = [
        (v.name, str(v._lb), str(v._ub), v.domain.name, v.fixed, v.fixed and repr(v.value))
        for v in m.component_data_objects(pyo.Var)
    ]
    return variables, [(c.name, c.active) for c in m.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block))]


def region(m, *variables, keep_fixed=False):
    free = np.full(len(variables), np.inf)
    return ImpliedBounds(m, keep_fixed).region(list(variables), -free, free, [])


def ends(m, variable, **keywords):
    found = region(m, variable, **keywords)
    return found.lower[0], found.upper[0]


def failed_transformation(m):
    with pytest.raises(dro.DROError):
        reformulated(m, targets=[m.safe, m.broken])


@pytest.mark.parametrize("action", [optimum, dro.explain, lambda m: m.safe.evaluate(), failed_transformation])
def test_the_model_is_left_alone(action):
    m = stock()
    m.top = pyo.Param(initialize=9, mutable=True)
    m.count, m.spare, m.y = pyo.Var(domain=pyo.Integers), pyo.Var(bounds=(0, m.top)), pyo.Var()
    m.curve = pyo.Constraint(expr=m.y**2 + m.count * m.spare <= m.shelf)
    m.pair = pyo.SOSConstraint(rule=lambda m: [m.count, m.spare], sos=1)
    m.shelf.fix(5)
    m.count.fix(2)
    m.x.value = 1
    if action is failed_transformation:
        m.broken = Chance(expr=m.z * m.z * m.z * m.x <= 1, alpha=0.1)
    before = state(m)
    action(m)
    assert state(m) == before


def test_a_variable_that_was_fixed_for_one_solve_is_free_in_the_next():
    m = stock()
    m.shelf.fix(2)
    assert optimum(m) == pytest.approx(2)
    m.shelf.unfix()
    assert optimum(m) == pytest.approx(8)


@pytest.mark.parametrize("again", [False, True])
def test_an_old_counterpart_bounds_nothing(again):
    m = reformulated(stock(18))
    m.cap = 180
    m.safe.activate()
    assert optimum(m, "highs" if again else "dro") == pytest.approx(20)


@pytest.mark.parametrize("again", [False, True])
def test_a_risk_that_is_active_again_is_read_with_its_users(again):
    m = stock(900)
    m.price = pyo.Param(initialize=2.0, mutable=True)
    m.risk = dro.Risk(cost=m.price * m.z * m.x, measure=dro.CVaR(0.1))
    m.limit = pyo.Constraint(expr=m.risk <= 100)
    reformulated(m, targets=[m.risk])
    m.price = 1.0
    m.risk.activate()
    assert optimum(m, "highs" if again else "dro") == pytest.approx(10)


def test_rows_that_are_not_in_force_bound_nothing():
    m = stock()
    m.off, m.maybe = pyo.Block(), Disjunct()
    m.off.inner = pyo.Block()
    m.off.inner.row, m.maybe.row, m.row = (pyo.Constraint(expr=m.x <= top) for top in (1, 2, 3))
    m.off.deactivate()
    m.row.deactivate()
    assert ends(m, m.x) == (0, 40)


def test_a_block_that_is_solved_alone_knows_no_rows_outside_it():
    outer = pyo.ConcreteModel()
    outer.part = stock()
    outer.tight = pyo.Constraint(expr=outer.part.x <= 1)
    assert optimum(outer.part) == pytest.approx(8)


@pytest.mark.parametrize(
    "row",
    [lambda m: m.x <= m.shelf, lambda m: (0, m.x, m.shelf), lambda m: m.x**2 <= 40 * m.shelf],
    ids=["linear", "range", "nonlinear"],
)
def test_fixed_values_count_only_where_they_are_read_as_numbers(row):
    m = stock()
    m.shelf.fix(10)
    m.room.set_value(row(m))
    assert ends(m, m.x, keep_fixed=True)[1] == pytest.approx(40)
    assert ends(m, m.x)[1] < 20.1


@pytest.mark.parametrize(
    "row",
    [
        lambda m: dro.maximum(m.x, m.y) <= 50,
        lambda m: pyo.log(m.y - 5) >= 0,
        lambda m: m.y**m.x <= 3,
        lambda m: pyo.exp(1000 * m.shelf) <= m.x,
        lambda m: pyo.tanh(m.y) + m.y**-0.5 <= 2,
        lambda m: m.x**2 <= -1,
        lambda m: m.y <= m.unset,
        lambda m: m.odd + m.y <= 1,
        lambda m: pyo.inequality(m.y, m.x, m.shelf),
    ],
)
def test_awkward_rows_raise_and_log_nothing(row, caplog):
    m = stock()
    m.unset = pyo.Param(mutable=True)
    m.y, m.odd = pyo.Var(bounds=(-2, -1)), pyo.Var(bounds=(m.unset, m.z))
    m.row = pyo.Constraint(expr=row(m))
    with caplog.at_level(logging.INFO):
        assert ends(m, m.x)[1] <= 40
    assert not caplog.records


def test_an_infeasible_model_is_called_so():
    m = stock()
    m.much = pyo.Constraint(expr=m.x >= 50)
    assert pyo.SolverFactory("dro").solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible


def test_rounding_cuts_off_no_point():
    m = pyo.ConcreteModel()
    m.n, m.x, m.y = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(-1e20, None)), pyo.Var(bounds=(0.25, 1))
    m.w, m.big, m.also = pyo.Var(), pyo.Var(bounds=(1e17, None)), pyo.Var(bounds=(None, 1e17))
    m.rows = pyo.ConstraintList()
    for row in (0.1 * m.n <= 0.3, m.x + m.y <= 1, m.w + m.big - m.y - m.also <= 0):
        m.rows.add(row)
    assert ends(m, m.n) == (0, 3)
    assert ends(m, m.x)[1] == 0.75
    assert ends(m, m.w)[1] >= 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_bound_travels_along_a_chain(order):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50))
    m.x[0].setub(1)
    m.step = pyo.Constraint(list(range(49))[::order], rule=lambda m, t: m.x[t + 1] <= m.x[t] + 1)
    assert ends(m, m.x[49])[1] == pytest.approx(50)


@pytest.mark.parametrize("seed", range(25))
def test_bounds_keep_a_feasible_point_and_are_as_tight_as_pyomos(seed):
    generator, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(5)), pyo.ConstraintList()
    for j, x in m.x.items():
        x.domain, x.value = (pyo.Reals, generator.uniform(0.5, 4)) if j else (pyo.Integers, 2)
        x.bounds = (0.1 if j else 0) if generator.random() < 0.8 else None, 9 if generator.random() < 0.3 else None
    forms = [
        lambda a, b: a + 2 * b,
        lambda a, b: a - 0.3 * b,
        lambda a, b: (a + 1) * (b + 2),
        lambda a, b: (a - 1) ** 2 + b,
        lambda a, b: pyo.exp(a) - b,
        lambda a, b: abs(a) + pyo.sqrt(b),
        lambda a, b: a / b,
    ]
    for k in generator.integers(len(forms), size=5):
        body = forms[k](*(m.x[j] for j in generator.permutation(5)[:2]))
        m.rows.add(body <= pyo.value(body) + generator.choice([0, 1]))
    found, point = region(m, *m.x.values()), np.array([x.value for x in m.x.values()])
    assert (found.lower <= point + 1e-11).all() and (point <= found.upper + 1e-11).all()
    for row in [*m.rows.values()] * 3:
        fbbt(row)
    for j, x in m.x.items():
        if any(v is x for row in m.rows.values() for v in identify_variables(row.body)):
            assert x.lb is None or found.lower[j] >= x.lb - 1e-7
            assert x.ub is None or found.upper[j] <= x.ub + 1e-7


def test_each_integer_variable_in_use_is_counted_once():
    m = pyo.ConcreteModel()
    m.outside, m.unused = pyo.Var(domain=pyo.Integers, bounds=(0, 4)), pyo.Var(domain=pyo.Integers)
    b = m.b = pyo.Block()
    b.pick, b.n = pyo.Var([0, 1], domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeIntegers)
    b.again = pyo.Reference(b.pick)
    b.z = dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    b.few = pyo.Constraint(expr=b.n <= 2)
    b.safe = Chance(expr=b.z * b.again[0] <= m.outside + b.pick[0], alpha=0.1)
    b.obj = dro.RiskObjective(cost=b.z * b.pick[1], measure=dro.CVaR(0.1))
    assert region(b).log_choices == pytest.approx(math.log(5 * 2 * 2 * 3))


def loose_stock(upper):
    m = stock()
    m.x.setub(upper)
    return reformulated(m)


def test_a_row_tightens_a_loose_bound_and_is_watched(caplog):
    def largest(m):
        rows = dro.counterpart_of(m.safe).component_data_objects(pyo.Constraint)
        return max(abs(c) for row in rows for c in generate_standard_repn(row.body).linear_coefs)

    assert largest(m := loose_stock(1e6)) == pytest.approx(largest(loose_stock(40)))
    assert optimum(m) == pytest.approx(8) and not caplog.text
    m.room.deactivate()
    optimum(m)
    assert "'room.active' changed" in caplog.text
