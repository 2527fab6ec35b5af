"""Branching on the decisions within polytopes, against grids and against the general method."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro

PRELEC = dro.distortions.Prelec(0.6)
RETURNS = np.random.default_rng(4).normal([0.02, 0.05, 0.07], [0.06, 0.12, 0.2], (30, 3))
MEANS, START = RETURNS.mean(axis=0), np.array([0.2, 0.5, 0.3])
GRID = np.array(list(itertools.product(np.arange(-50, 151) / 100, repeat=2)))
GRID = np.column_stack([GRID, 1 - GRID.sum(axis=1)])

# The bounds, rows that are at most 0, and a term beside the risk. Each serves variables and columns of the grid.
REGIONS = {
    "slack": ((0, 1), lambda x: [x[0] + x[1] - 2], None),
    "box": ((0.1, 0.4), lambda x: [], None),
    "long-short": ((-0.5, 1.5), lambda x: [], None),
    "least return": ((0, 1), lambda x: [MEANS @ START - sum(MEANS[j] * x[j] for j in range(3))], None),
    "two inequalities as one equality": ((0, 1), lambda x: [x[0] - x[1], x[1] - x[0]], None),
    "one point": ((0, 1), lambda x: [START[j] - x[j] for j in range(3)], None),
    "turnover": ((-0.5, 1.5), lambda x: [sum(abs(x[j] - START[j]) for j in range(3)) - 0.3], None),
    "ball": ((0, 1), lambda x: [sum((x[j] - START[j]) ** 2 for j in range(3)) - 0.02], None),
    "linear term": ((0, 0.7), lambda x: [], lambda x: 0.1 * x[0] - 0.05 * x[2] + 1),
    "fees": ((-0.5, 1.5), lambda x: [], lambda x: 0.03 * sum(abs(x[j] - START[j]) for j in range(3))),
    "squares": ((0, 1), lambda x: [], lambda x: 0.2 * x[0] ** 2),
}


def risks(payoffs, utility=lambda payoffs: payoffs):
    return -utility(np.sort(payoffs)) @ np.diff(PRELEC(np.linspace(0, 1, payoffs.shape[-1] + 1)))


def portfolio(bounds, rows, term=None, unit=1.0, utility=None, returns=RETURNS):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(unit * bounds[0], unit * bounds[1]))
    m.r = dro.RandomParam(range(3), ambiguity=dro.Scenarios(1 + returns))
    x = [m.x[j] / unit for j in m.x]
    m.rows = pyo.ConstraintList()
    for row in [sum(x) == 1, *(row <= 0 for row in rows(x))]:
        m.rows.add(row)
    m.risk = dro.Risk(payoff=m.r @ m.x, measure=dro.RDU(PRELEC, utility or dro.utilities.Linear()))
    m.obj = pyo.Objective(expr=2 * m.risk + (unit * term(x) if term else 0))
    return m


def branched(m):
    results = pyo.SolverFactory("dro").solve(m)
    assert results.solver.engine == "branching" and pyo.check_optimal_termination(results)
    return np.array([results.problem.lower_bound, results.problem.upper_bound])


@pytest.mark.parametrize(
    ("name", "unit"), [*((name, 1) for name in REGIONS), ("fees", 1e-4), ("turnover", 1e6), ("box", 1e6)]
)
def test_against_a_grid(name, unit):
    bounds, rows, term = REGIONS[name]
    lower, upper = branched(m := portfolio(bounds, rows, term, unit)) / unit
    x = np.array([own.value for own in m.x.values()]) / unit

    def values(points):
        misses = np.max([*rows(points.T), *(bounds[0] - points.T), *(points.T - bounds[1])], axis=0)
        return np.where(misses < 1e-7, 2 * risks(points @ (1 + RETURNS).T) + (term(points.T) if term else 0), np.inf)

    assert upper == pytest.approx(values(x[None])[0], abs=1e-6)
    assert lower - 1e-9 <= values(GRID).min() < np.inf and upper - lower <= 1e-4 * abs(upper)


def test_a_logarithm_need_have_no_value_outside_the_region():
    returns = np.vstack([RETURNS, [-0.1, 0.1, -0.7]])
    lower, upper = branched(m := portfolio((-0.5, 0.8), lambda x: [], utility=dro.utilities.Log(), returns=returns))
    inside = GRID[((GRID >= -0.5) & (GRID <= 0.8)).all(axis=1)]
    best = 2 * risks(inside @ (1 + returns).T, np.log).min()
    assert lower - 1e-9 <= best and upper <= best + 1e-5
    assert upper == pytest.approx(2 * risks((1 + returns) @ [own.value for own in m.x.values()], np.log), abs=1e-7)


@pytest.mark.parametrize("defined", [False, True])
def test_many_variables_that_act_through_few_entries(defined):
    rng = np.random.default_rng(1)
    loadings, m = rng.normal(0.5, 1, (2, 20)), pyo.ConcreteModel()
    m.x, m.exposure = pyo.Var(range(20), bounds=(0, 0.2)), pyo.Var(range(2), bounds=(-9, 9))
    m.r = dro.RandomParam(range(2), ambiguity=dro.Scenarios(RETURNS[:8, 1:]))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    exposures = [sum(row[j] * m.x[j] for j in m.x) for row in loadings]
    m.defined = pyo.Constraint(range(2), rule=lambda m, k: m.exposure[k] == exposures[k])
    m.x[3].fix(0.1)
    payoff = sum(m.r[k] * (m.exposure if defined else exposures)[k] for k in range(2))
    m.risk = dro.Risk(payoff=payoff, measure=dro.RDU(PRELEC))
    m.obj = pyo.Objective(expr=1 + m.risk + sum(0.003 * j * m.x[j] for j in m.x))
    assert branched(m) == pytest.approx(pyo.SolverFactory("dro").solve(m, engine="scip").problem.upper_bound, rel=2e-4)


def test_an_empty_region_is_infeasible():
    results = pyo.SolverFactory("dro").solve(portfolio((0, 0.3), lambda x: []))
    assert results.solver.termination_condition == "infeasible"
