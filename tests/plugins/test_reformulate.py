"""Route 2 in the solvers that users hand it to, at their default settings."""

import math
from itertools import combinations

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_dro as dro
from tests.support import PHI, Chance, allocation, cost, draws, label, level_model, moment_set, reformulated

DATA = 1 + draws(3, 7, 3)
MIXED = [((1, 1, 1), 1), ((1e-4, 1e-4, 1e-4), 1e-3), ((1e9, 1e9, 1e9), 1e9), ((1e9, 1, 1e4), 1e8), ((0.01, 1, 1), 1e9)]
"""The units of three variables, and that of the cost."""


def solved(m, name):
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    assert pyo.check_optimal_termination(solver.solve(m))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def shares(ambiguity, units, unit):
    """Amounts in their own units, whose shares sum to 1, and their cost. Only the budget tells their sizes."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(3), domain=pyo.NonNegativeReals), dro.RandomParam(range(3), ambiguity=ambiguity)
    m.total = pyo.Constraint(expr=sum(max(units) / units[j] * m.x[j] for j in m.x) == max(units))
    return m, sum(unit / units[j] * m.z[j] * m.x[j] for j in m.x)


def worst_cvar(data, alpha, divergence=None, radius=0.0, choices=None):
    """The least over the simplex, or over the choices, by the maximum over probabilities q and tail weights w."""
    p, (q, w) = np.full(len(data), 1 / len(data)), (cp.Variable(len(data), nonneg=True) for _ in range(2))
    rows = [cp.sum(q) == 1, cp.sum(w) == 1, alpha * w <= q, PHI[divergence](q, p) <= radius if divergence else q == p]
    goals = [cp.min(data.T @ w)] if choices is None else [data @ x @ w for x in choices]
    return min(cp.Problem(cp.Maximize(goal), rows).solve(solver=cp.CLARABEL) for goal in goals)


def coefficients(block):
    rows = block.component_data_objects(pyo.Constraint)
    return np.abs([c for row in rows for c in generate_standard_repn(row.body).linear_coefs])


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct", "clarabel", "cbc"])
@pytest.mark.parametrize(("units", "unit"), MIXED)
def test_a_linear_risk_in_mixed_units(units, unit, solver, caplog):
    m, total = shares(dro.Scenarios(DATA), units, unit)
    m.obj = dro.RiskObjective(cost=total, measure=dro.CVaR(0.3))
    assert solved(reformulated(m), solver) == pytest.approx(unit * worst_cvar(DATA, 0.3), rel=1e-6)
    block = dro.counterpart_of(m.obj)
    assert block.bound.value == pytest.approx(m.obj.evaluate().value, rel=1e-6)
    assert coefficients(block).min() > 1e-7 and coefficients(block).max() < 1e9 and not caplog.text


@pytest.mark.parametrize("solver", ["highs", "scip_direct"])
@pytest.mark.parametrize(("units", "unit"), MIXED)
def test_big_ms_in_mixed_units(units, unit, solver, caplog):
    """HiGHS drops a coefficient that is 1e-9 of its row's largest, whatever the row's scale."""
    m, total = shares(dro.Scenarios(DATA), units, unit)
    m.level = pyo.Var(bounds=(-10 * unit, 10 * unit))
    m.safe, m.obj = Chance(expr=total <= m.level, alpha=0.3, method="mip"), pyo.Objective(expr=m.level)
    best = min(worst_cvar(DATA[list(kept)], 0.01) for kept in combinations(range(7), 5))
    assert solved(reformulated(m), solver) == pytest.approx(unit * best, rel=1e-5)
    assert not caplog.text


@pytest.mark.parametrize(("price", "best"), [(0.1, 3e7), (0.01, 1.2e7)])
def test_a_small_rate_beside_a_large_lump_sum(price, best):
    """Each entry can be at its upper end with a probability above alpha."""
    m = pyo.ConcreteModel()
    m.litres, m.well = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.Binary)
    m.z = dro.RandomParam(range(2), ambiguity=dro.LiftedSet.from_range([0.2, 2e7], [0.1, 1e7], [0.6, 3e7]))
    m.need = pyo.Constraint(expr=m.litres >= 2e9 * (1 - m.well))
    m.obj = dro.RiskObjective(cost=price * m.z[0] * m.litres + m.z[1] * m.well, measure=dro.CVaR(0.05))
    assert solved(reformulated(m), "highs") == pytest.approx(best)


@pytest.mark.parametrize("loose", ["bound", "row", "switch"])
def test_a_loose_limit_does_not_set_the_units(loose):
    demands = np.array([[2.0], [3.0], [7.0], [9.0]]) * 1e-3
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(bounds=(0, 1e9 if loose == "bound" else None)), dro.RandomParam(ambiguity=dro.Scenarios(demands))
    m.open = pyo.Var(domain=pyo.Binary)
    if loose != "bound":
        m.cap = pyo.Constraint(expr=m.x <= 1e9 * (m.open if loose == "switch" else 1))
    m.obj = dro.RiskObjective(cost=dro.maximum(m.x - m.d, 2 * (m.d - m.x)), measure=dro.Expectation())
    block = dro.counterpart_of(reformulated(m).obj)
    assert coefficients(block).min() > 0.01
    assert solved(m, "highs") == pytest.approx(3.25e-3)


@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.parametrize("stop", ["cap", "chance", "objective"])
def test_loose_bounds_do_not_shrink_a_cone(stop, count):
    """The deviation of the sum is 1 at the optimum, far inside the bounds."""
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(count), bounds=(0, 1e7)), pyo.Var(bounds=(0, 1e7))
    m.z = dro.RandomParam(range(count), ambiguity=dro.MomentSet(np.full(count, 1e-3), np.eye(count)))
    gain = sum(m.x.values()) / math.sqrt(count)
    if stop == "cap":
        m.risk = dro.Risk(cost=m.z @ m.x, measure=dro.CVaR(0.5))
        m.cap = pyo.Constraint(expr=m.risk <= 1)
    else:
        m.safe = Chance(expr=m.z @ m.x <= (1 if stop == "chance" else m.t), alpha=0.5)
    m.obj = pyo.Objective(expr=gain - (m.t**2 / 2 if stop == "objective" else 0), sense=pyo.maximize)
    solved(reformulated(m), "clarabel")
    assert 1 < dro.counterpart_of(m.risk if stop == "cap" else m.safe).deviation_argument[0].value < 1000


@pytest.mark.parametrize("engine", ["appsi_highs", "glpk"])
@pytest.mark.parametrize(("units", "unit"), MIXED)
def test_a_pyomo_engine_gets_every_variable_scaled(units, unit, engine):
    if not pyo.SolverFactory(engine).available(exception_flag=False):
        pytest.skip(f"{engine} is not installed")
    m, total = shares(dro.Scenarios(DATA), units, unit)
    m.obj = dro.RiskObjective(cost=total, measure=dro.CVaR(0.3))
    assert pyo.check_optimal_termination(pyo.SolverFactory("dro").solve(m, engine=engine))
    assert pyo.value(m.obj) == pytest.approx(unit * worst_cvar(DATA, 0.3), rel=1e-6)


def test_ordinary_units_stay_as_they_are():
    m = allocation(dro.Scenarios(draws(0, 10) * 3))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.2))
    row = generate_standard_repn(dro.counterpart_of(reformulated(m).obj).tail[0].body)
    assert np.abs(row.linear_coefs[-2:]).tolist() == [1, 1]


@pytest.mark.parametrize("radius", [0.05, 3], ids=["inside", "apex"])
@pytest.mark.parametrize("divergence", [d for d in PHI if getattr(d, "theta", 0) not in (1.5, -2)], ids=label)
def test_cones_keep_their_tolerance_in_scip(divergence, radius):
    """In a large ball the worst case is the largest loss, and each cone of the dual is at its apex."""
    data = 0.05 * draws(1, 6, 3)
    m, total = shares(dro.DivergenceBall(dro.Scenarios(data), divergence, radius), (1, 1, 1), 1)
    m.obj = dro.RiskObjective(cost=total, measure=dro.CVaR(0.5))
    best = worst_cvar(data, 0.5, divergence, radius)
    assert solved(reformulated(m), "scip_direct") == pytest.approx(best, abs=2e-6)
    assert solved(m, "clarabel") == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"nlp/disable": True}], ids=["default", "no NLP"])
@pytest.mark.parametrize("alpha", [0.5, 0.01])
def test_exponential_cones_with_integers(alpha, options):
    data, choices = draws(2, 8), [np.isin(range(4), pair) for pair in combinations(range(4), 2)]
    m = allocation(dro.Scenarios(data), choose=2)
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(alpha))
    results = pyo.SolverFactory("scip_direct").solve(reformulated(m), options=options, timelimit=60)
    best = worst_cvar(data, 1, dro.divergences.KL(), -math.log(alpha), choices)
    assert pyo.check_optimal_termination(results) and results.problem.upper_bound == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("units", "unit"), [((0.01, 0.01, 0.01), 1e-3), MIXED[0], *MIXED[2:]])
@pytest.mark.parametrize("solver", ["scip_direct", "clarabel"])
def test_a_norm_in_mixed_units(units, unit, solver):
    known, x = moment_set(0, size=3), cp.Variable(3, nonneg=True)
    m, total = shares(known, units, unit)
    m.risk = dro.Risk(cost=total, measure=dro.CVaR(0.2))
    risk = known.mean @ x + 2 * cp.norm(np.linalg.cholesky(known.cov).T @ x)
    x.value = np.full(3, 1 / 3)
    m.cap = pyo.Constraint(expr=m.risk <= float(risk.value) * unit)
    m.obj = pyo.Objective(expr=unit / units[0] * m.x[0], sense=pyo.maximize)
    rows = [cp.sum(x) == 1, risk <= float(risk.value)]
    best = cp.Problem(cp.Maximize(x[0]), rows).solve(solver=cp.CLARABEL)
    assert 0.01 < best < 0.99 and solved(reformulated(m), solver) == pytest.approx(unit * best, rel=1e-5)


@pytest.mark.parametrize(("units", "unit"), MIXED[::2])
def test_products_in_mixed_units(units, unit):
    """The distortion gives the best of three outcomes all the weight."""
    m, total = shares(dro.Scenarios(DATA[:3]), units, unit)
    hopeful = dro.distortions.PiecewiseLinear([(0, 0), (2 / 3, 0), (1, 1)])
    m.obj = dro.RiskObjective(cost=total, measure=dro.RDU(hopeful), method="bilinear")
    assert solved(reformulated(m), "scip_direct") == pytest.approx(unit * DATA[:3].min(), rel=1e-5)


@pytest.mark.parametrize("solver", ["gurobi_direct", "cplex_direct"])
@pytest.mark.parametrize("divergence", [dro.divergences.ChiSquared(), dro.divergences.Hellinger()], ids=label)
def test_commercial_solvers_recognise_the_cones(divergence, solver):
    m, total = shares(dro.DivergenceBall(dro.Scenarios(DATA), divergence, 0.05), (1, 1, 1), 1)
    m.obj = dro.RiskObjective(cost=total, measure=dro.CVaR(0.5))
    assert solved(reformulated(m), solver) == pytest.approx(worst_cvar(DATA, 0.5, divergence, 0.05), rel=1e-5)


@pytest.mark.parametrize(
    ("size", "asked", "given"), [(9, None, True), (9, False, False), (500, None, False), (500, True, True)]
)
def test_implied_rows_are_for_small_models(size, asked, given):
    m = allocation(dro.DivergenceBall(dro.Scenarios(draws(0, size)), dro.divergences.ChiSquared(), 0.1))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.5))
    assert hasattr(dro.counterpart_of(reformulated(m, implied_rows=asked).obj), "implied") is given


def test_a_clone_keeps_what_our_solvers_pass_over():
    m = allocation(dro.Scenarios(draws(2, 8)))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.3))
    twin = reformulated(m).clone()
    assert solved(twin, "clarabel") == solved(m, "clarabel")
    assert {v.value for v in dro.counterpart_of(twin.obj).implied.component_data_objects(pyo.Var)} == {None}


def test_rows_that_cannot_be_read_are_left_to_the_solver():
    m = level_model(moment_set(0))
    m.later = pyo.Param(mutable=True)
    m.odd = pyo.Constraint(expr=m.later * m.x[0] <= m.later)
    m.obj.set_value(m.later * m.level)
    assert not reformulated(m).safe.active


@pytest.mark.parametrize("number", [np.float64, np.int64])
def test_ordinary_rows_whose_bounds_are_numpys(number):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var([0, 1], bounds=(0, 9)), dro.RandomParam([0, 1], ambiguity=dro.Box(0, [1, 2]))
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == number(5))
    m.band = pyo.Constraint(expr=(number(1), m.x[0], number(3)))
    m.obj = dro.RiskObjective(cost=m.z @ m.x, measure=dro.WorstCase())
    pyo.SolverFactory("highs").solve(reformulated(m))
    assert pyo.value(m.obj) == pytest.approx(7)
