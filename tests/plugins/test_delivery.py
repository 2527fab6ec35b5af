import json
import pickle
from io import StringIO

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import yaml

import pyomo_dro as dro
from tests.support import Chance, level_model, moment_set, optimum, reformulated


def kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=4) for _ in range(3))
    m.total = pmo.constraint(sum(m.x) <= 6)
    m.obj = pmo.objective(3 * m.x[0] + m.x[1] + 2 * m.x[2], sense=pmo.maximize)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


@pytest.mark.parametrize(
    ("sos", "expected"),
    [
        (lambda x: pmo.sos1(x), 12),
        (lambda x: pmo.sos2(x), 14),
        (lambda x: pmo.sos2(x, weights=[pmo.parameter(1), 3, 2]), 16),
    ],
)
def test_a_kernel_model_with_sos_constraints(sos, expected):
    m = kernel_model()
    m.inner = pmo.block()
    m.inner.sos = sos(m.x)
    assert optimum(m) == pytest.approx(expected)


def test_a_piecewise_function_in_a_kernel_model():
    m = pmo.block()
    m.x, m.y = pmo.variable(lb=0.5, ub=2.5), pmo.variable()
    m.f = pmo.piecewise([0, 1, 2, 3], [0, 4, 1, 5], input=m.x, output=m.y, repn="sos2")
    m.obj = pmo.objective(m.y)
    assert optimum(m) == pytest.approx(1)


@pytest.mark.parametrize("name", ["dro", "clarabel"])
def test_a_kernel_model_loads_a_stored_solution(name):
    m = kernel_model()
    results = pyo.SolverFactory(name).solve(m, load_solutions=False)
    assert m.x[0].value is None and "x[0]" in str(results)
    m.load_solution(results.solution(0))
    assert (m.obj(), m.dual[m.total]) == pytest.approx((16, 2))


def test_a_fixed_member_of_an_sos_constraint_is_not_stored():
    m = kernel_model()
    m.sos = pmo.sos2(m.x)
    m.x[2].fix(1)
    m.load_solution(pyo.SolverFactory("dro").solve(m, load_solutions=False).solution(0))
    assert m.obj() == pytest.approx(6)


@pytest.mark.parametrize("load", [False, True])
@pytest.mark.parametrize(("form", "read"), [("json", json.loads), ("yaml", yaml.safe_load)])
def test_results_are_written_and_loaded_into_another_model(load, form, read):
    m, twin, text = level_model(moment_set(0)), level_model(moment_set(0)), StringIO()
    results = pyo.SolverFactory("dro").solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    m.solutions.store_to(results)
    results.write(ostream=text, format=form)
    assert read(text.getvalue())["Solution"][1]["Variable"]["level"]["Value"] == m.level.value
    twin.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert twin.level.value == m.level.value


def test_the_model_keeps_only_its_last_solution():
    m = reformulated(level_model(moment_set(0)))
    optimum(m)
    m.safe.activate()
    reformulated(m)  # the solution now names variables that are gone
    assert len(m.solutions) == len(m.clone().solutions) == len(pickle.loads(pickle.dumps(m)).solutions) == 1
    m.level.setub(-9)
    pyo.SolverFactory("dro").solve(m)
    assert len(m.solutions) == 0


def test_suffixes_that_are_asked_for_by_keyword():
    m = kernel_model()
    del m.dual
    stored = pyo.SolverFactory("dro").solve(m, load_solutions=False, suffixes=["dual", "rc"]).solution(0)
    assert (stored.constraint["total"]["Dual"], stored.variable["x[0]"]["Rc"]) == pytest.approx((2, 1))


def test_the_sizes_are_those_of_the_model_as_written():
    m = pyo.ConcreteModel()
    m.x, m.pick = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    m.n, m.held, m.unused = pyo.Var(domain=pyo.Integers, bounds=(0, 5)), pyo.Var(), pyo.Var()
    m.held.fix(0)
    m.z = dro.RandomParam(ambiguity=dro.Scenarios([1.0, 2.0, 3.0]))
    m.risk = dro.Risk(cost=m.z * m.x[0] - m.n, measure=dro.CVaR(0.5))
    m.band = pyo.Constraint(expr=(0, m.x[0] + m.pick + m.held, 2))
    m.limit = pyo.Constraint(expr=m.risk + m.n + m.x[1] <= 9)
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[0] * m.x[1] + m.x[1] ** 2 <= 4)
    m.safe = Chance(expr=m.z * m.x[1] <= m.n, alpha=0.4)
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    m.obj = dro.RiskObjective(cost=m.z * m.n, measure=dro.CVaR(0.5))
    problem = pyo.SolverFactory("dro").solve(m).problem
    expected = {"objectives": 1, "constraints": 5, "nonzeros": 2 + 3 + 2 + 2 + 2, "variables": 4}
    expected |= {"binary_variables": 1, "integer_variables": 1, "continuous_variables": 2}
    assert {name: getattr(problem, f"number_of_{name}") for name in expected} == expected
