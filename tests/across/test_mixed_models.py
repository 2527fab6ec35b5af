"""Several uncertain components in one model, in each of the ways in which Pyomo models are written."""

import math
import pickle
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_dro as dro
from tests.support import Chance, draws, optimum, reformulated

PRICES, USE, WASTE = 2 + 3 * draws(1, 12, 3), 1 + draws(2, 30, 3) / 3, 1 + draws(3, 10, 3) / 2
USE_MEAN, USE_STD = USE.mean(axis=0), USE.std(axis=0)
ITEMS = range(3)
routes = pytest.mark.parametrize("solver", ["dro", "scip_direct"])


def by_hand(integer=False, extra=lambda x: []):
    """The model of `declare`, from the primal forms and the closed forms of its three parts."""
    x, threshold = cp.Variable(3, integer=integer), cp.Variable()
    waste = cp.sum(WASTE @ x) / len(WASTE) + 0.1 * cp.norm_inf(x)
    limits = [x >= 0, x <= 6, USE_MEAN @ x + 3 * cp.norm(cp.multiply(USE_STD, x)) <= 9.3, waste <= 9, *extra(x)]
    tail = threshold + cp.sum(cp.pos(-PRICES @ x - threshold)) / len(PRICES) / 0.5
    return cp.Problem(cp.Minimize(tail + 0.2 * waste), limits).solve(solver="SCIP" if integer else "CLARABEL")


def dot(random, x):
    return sum(random[j] * x[j] for j in ITEMS)


def declare(m, domain=pyo.Reals, inner=None):
    """A chance constraint, a risk in a constraint and two in the objective, on three random parameters."""
    inner = m if inner is None else inner
    m.x = pyo.Var(ITEMS, bounds=(0, 6), domain=domain)
    m.price = dro.RandomParam(ITEMS, ambiguity=dro.Scenarios(PRICES))
    m.use = dro.RandomParam(ITEMS, ambiguity=dro.MomentSet(USE_MEAN, np.diag(USE_STD**2)))
    inner.spoilage = dro.RandomParam(ITEMS, ambiguity=dro.WassersteinBall(WASTE, 0.1))
    inner.capacity = Chance(expr=dot(m.use, m.x) <= 9.3, alpha=0.1)
    inner.waste = dro.Risk(cost=dot(inner.spoilage, m.x), measure=dro.Expectation())
    m.permit = pyo.Constraint(expr=inner.waste <= 9)
    m.tail = dro.Risk(payoff=dot(m.price, m.x), measure=dro.CVaR(0.5))
    m.obj = pyo.Objective(expr=m.tail + 0.2 * inner.waste)
    return m


def test_every_part_of_the_reference_matters():
    m = declare(pyo.ConcreteModel())
    whole = optimum(m)
    assert m.capacity.evaluate().value == pytest.approx(0.1, rel=1e-4)
    m.capacity.deactivate()
    assert optimum(m) < whole - 0.01
    assert m.waste.evaluate().value == pytest.approx(9)


@routes
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_three_random_parameters(solver, domain):
    expected = by_hand(domain is pyo.Integers)
    assert optimum(declare(pyo.ConcreteModel(), domain), solver) == pytest.approx(expected, rel=1e-5)


@routes
def test_maximize(solver):
    m = declare(pyo.ConcreteModel())
    m.obj.set_value(-m.obj.expr)
    m.obj.sense = pyo.maximize
    assert optimum(m, solver) == pytest.approx(-by_hand(), rel=1e-5)


@routes
def test_nested_blocks(solver):
    m = pyo.ConcreteModel()
    m.site = pyo.Block([1, 2])
    m.site[2].plant = pyo.Block()
    assert optimum(declare(m, inner=m.site[2].plant), solver) == pytest.approx(by_hand(), rel=1e-5)


@routes
def test_named_expressions_and_a_risk_objective(solver):
    m = declare(pyo.ConcreteModel())
    for name in ("obj", "capacity", "tail"):
        m.del_component(name)
    m.loads = pyo.Expression(ITEMS, rule=lambda m, j: m.use[j] * m.x[j])
    m.revenue = pyo.Expression(expr=dot(m.price, m.x))
    m.charge = pyo.Expression(expr=m.waste - 9)
    m.permit.set_value(m.charge <= 0)
    m.capacity = Chance(expr=sum(m.loads.values()) <= 9.3, alpha=0.1)
    m.fee = pyo.Var()
    m.billed = pyo.Constraint(expr=m.fee >= 0.2 * m.waste)
    m.obj = dro.RiskObjective(payoff=m.revenue - m.fee, measure=dro.CVaR(0.5))
    assert optimum(m, solver) == pytest.approx(by_hand(), rel=1e-5)


@routes
def test_an_abstract_model_with_a_data_file(solver, tmp_path):
    m = pyo.AbstractModel()
    m.J = pyo.Set()
    m.mean, m.std, m.alpha = pyo.Param(m.J), pyo.Param(m.J), pyo.Param()
    m.x = pyo.Var(m.J, bounds=(0, 6))
    m.price = dro.RandomParam(m.J, ambiguity=dro.Scenarios(PRICES))
    m.spoilage = dro.RandomParam(m.J, ambiguity=dro.WassersteinBall(WASTE, 0.1))
    m.use = dro.RandomParam(
        m.J, ambiguity=lambda m: dro.MomentSet({j: m.mean[j] for j in m.J}, np.diag([m.std[j] ** 2 for j in m.J]))
    )
    m.capacity = Chance(rule=lambda m: dot(m.use, m.x) <= 9.3, alpha=m.alpha)
    m.waste = dro.Risk(cost=lambda m: dot(m.spoilage, m.x), measure=dro.Expectation())
    m.tail = dro.Risk(payoff=lambda m: dot(m.price, m.x), measure=dro.CVaR(0.5))
    m.permit = pyo.Constraint(rule=lambda m: m.waste <= 9)
    m.obj = pyo.Objective(rule=lambda m: m.tail + 0.2 * m.waste)
    table = " ".join(f"{j} {USE_MEAN[j]} {USE_STD[j]}" for j in ITEMS)
    (data := tmp_path / "plant.dat").write_text(f"set J := 0 1 2; param alpha := 0.1; param: mean std := {table};")
    assert optimum(m.create_instance(str(data)), solver) == pytest.approx(by_hand(), rel=1e-5)


@routes
@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_beside_a_disjunction(solver, transformation):
    m = declare(pyo.ConcreteModel())
    m.either = Disjunction(expr=[[m.x[j] <= 0.5] for j in (0, 2)])
    pyo.TransformationFactory(transformation).apply_to(m)
    expected = min(by_hand(extra=lambda x, j=j: [x[j] <= 0.5]) for j in (0, 2))
    assert expected > by_hand() + 0.01
    assert optimum(m, solver) == pytest.approx(expected, rel=1e-5)


def with_disjuncts(inside):
    m = declare(pyo.ConcreteModel())
    m.first, m.second = Disjunct(), Disjunct()
    m.first.limit = inside(m)
    m.second.limit = pyo.Constraint(expr=m.x[0] <= 0.5)
    m.either = Disjunction(expr=[m.first, m.second])
    return m


@pytest.mark.parametrize(
    "steps", [[], ["dro.reformulate"], ["gdp.bigm"], ["gdp.hull"], ["gdp.bigm", "dro.reformulate"]]
)
@pytest.mark.parametrize(
    "inside",
    [
        lambda m: Chance(expr=dot(m.use, m.x) <= 6, alpha=0.1),
        lambda m: dro.Risk(cost=dot(m.use, m.x), measure=dro.Expectation()),
    ],
)
def test_inside_a_disjunct_is_refused(inside, steps):
    m = with_disjuncts(inside)
    with pytest.raises(Exception, match="Disjunct|disjunct|dro.reformulate"):
        for step in steps:
            pyo.TransformationFactory(step).apply_to(m)
        pyo.SolverFactory("dro").solve(m)


@pytest.mark.parametrize("steps", [["dro.reformulate", "gdp.bigm"], ["gdp.bigm"], ["gdp.bigm", "dro.reformulate"]])
def test_a_limit_on_a_risk_inside_a_disjunct(steps):
    m = with_disjuncts(lambda m: pyo.Constraint(expr=m.waste <= 7))
    for step in steps:
        pyo.TransformationFactory(step).apply_to(m, **({"bigM": 100} if step == "gdp.bigm" else {}))
    first = by_hand(extra=lambda x: [cp.sum(WASTE @ x) / len(WASTE) + 0.1 * cp.norm_inf(x) <= 7])
    assert optimum(m) == pytest.approx(min(first, by_hand(extra=lambda x: [x[0] <= 0.5])), rel=1e-5)


def test_copies_are_independent_of_the_original():
    m = declare(pyo.ConcreteModel())
    written = pyo.TransformationFactory("dro.reformulate").create_using(m)
    assert m.capacity.active and not written.capacity.active
    for copy in (written, written.clone(), pickle.loads(pickle.dumps(written))):
        pyo.SolverFactory("clarabel").solve(copy)
        assert pyo.value(copy.obj) == pytest.approx(by_hand(), rel=1e-6)
        assert copy.capacity.evaluate().value == pytest.approx(0.1, rel=1e-4)
    assert m.x[0].value is None
    assert optimum(m) == pytest.approx(by_hand(), rel=1e-6)


@pytest.mark.parametrize("suffix", ["lp", "nl"])
def test_files(suffix, tmp_path):
    path = str(tmp_path / f"plant.{suffix}")
    m = declare(pyo.ConcreteModel(), pyo.Integers)
    with pytest.raises(Exception, match="dro.reformulate"):
        m.write(path)
    reformulated(m).write(path)
    if suffix == "lp":  # SCIP's reader takes no spaces in a square
        Path(path).write_text(Path(path).read_text().replace(" ^ 2", "^2"))
    reader = pyscipopt.Model()
    reader.hideOutput()
    reader.readProblem(path)
    reader.optimize()
    assert reader.getObjVal() == pytest.approx(by_hand(integer=True), rel=1e-5)


def test_a_linear_counterpart_in_an_lp_file(tmp_path):
    m, path = declare(pyo.ConcreteModel()), str(tmp_path / "plant.lp")
    m.capacity.deactivate()
    expected = optimum(m)
    reformulated(m).write(path)
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(path)
    reader.run()
    assert math.isclose(reader.getObjectiveValue(), expected, rel_tol=1e-7)
