"""The exact chance constraint on scenarios beside the textbook model with one big-M, both in HiGHS."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults

import pyomo_dro as dro
from benchmarks.harness import Row, race, timed_or_gap
from benchmarks.moment import returns

ALPHA, RADIUS, FLOOR, LIMIT = 0.05, 0.02, -0.045, 120
KL = dro.divergences.KL()


def portfolio(data: np.ndarray) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, data.shape[1] - 1)
    m.x = pyo.Var(m.A, bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.obj = pyo.Objective(expr=sum(data[:, a].mean() * m.x[a] for a in m.A), sense=pyo.maximize)
    return m


def declared(data: np.ndarray) -> pyo.ConcreteModel:
    m = portfolio(data)
    m.r = dro.RandomParam(m.A, ambiguity=dro.DivergenceBall(dro.Scenarios(data), KL, RADIUS))
    m.floor = dro.DistributionallyRobustChanceConstraint(expr=sum(m.r[a] * m.x[a] for a in m.A) >= FLOOR, alpha=ALPHA)
    return m


def ours(data: np.ndarray) -> SolverResults:
    return pyo.SolverFactory("dro").solve(declared(data), engine="highs", tol=1e-4, time_limit=LIMIT)


def textbook(data: np.ndarray) -> SolverResults:
    m, big = portfolio(data), FLOOR - data.min()
    m.fails = pyo.Var(range(len(data)), domain=pyo.Binary)
    m.rows = pyo.Constraint(
        m.fails.index_set(), rule=lambda m, i: sum(data[i, a] * m.x[a] for a in m.A) + big * m.fails[i] >= FLOOR
    )
    m.risk = pyo.Constraint(expr=sum(m.fails.values()) <= int(KL.perturbed_risk(ALPHA, RADIUS) * len(data)))
    options = {"mip_rel_gap": 1e-4, "mip_abs_gap": 0}
    return pyo.SolverFactory("highs").solve(m, timelimit=LIMIT, options=options, load_solutions=False)


def run() -> Iterator[Row]:
    for size, target in ((200, None), (1000, 1 / 3)):
        data = returns(size, 10)
        found = race(lambda data=data: ours(data), lambda data=data: textbook(data))
        yield timed_or_gap(f"Chance constraint, {size:,} scenarios, 10 assets", *found, target, "one big-M in HiGHS")
