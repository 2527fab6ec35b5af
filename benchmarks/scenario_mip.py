"""The exact chance constraint on scenarios beside the model with quantile big-Ms, and the textbook's with one."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.moment import returns
from benchmarks.peers import least
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ALPHA, RADIUS, FLOOR, GAP = 0.05, 0.02, -0.045, 1e-4
KL = dro.divergences.KL()


def portfolio(data: np.ndarray, trial: Trial) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, data.shape[1] - 1)
    m.x = pyo.Var(m.A, bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.obj = pyo.Objective(expr=sum(data[:, a].mean() * m.x[a] for a in m.A), sense=pyo.maximize)
    return trial.extend(m, m.x[0] + m.x[1] <= 1.5)


def declared(data: np.ndarray, trial: Trial) -> pyo.ConcreteModel:
    m = portfolio(data, trial)
    m.r = dro.RandomParam(m.A, ambiguity=dro.DivergenceBall(dro.Scenarios(data), KL, RADIUS))
    m.floor = dro.DistributionallyRobustChanceConstraint(expr=sum(m.r[a] * m.x[a] for a in m.A) >= FLOOR, alpha=ALPHA)
    return m


def ours(data: np.ndarray, trial: Trial) -> Answer:
    return solved(declared(data, trial), trial, tol=GAP)


def quantile_big_ms(data: np.ndarray, allowed: int) -> np.ndarray:
    """Of any `allowed + 1` scenarios one holds, and each that holds limits the shortfall in all the others."""
    spare, shortfalls = data - FLOOR, np.full((len(data), len(data)), -np.inf)
    for held, own in enumerate(spare):
        # The corners of the simplex where it holds: single assets, and pairs that just meet the floor.
        good, bad = own >= 0, own < 0
        share = own[good, None] / (own[good, None] - own[bad])
        pairs = (1 - share) * spare[:, good, None] + share * spare[:, None, bad]
        if good.any():
            shortfalls[held] = -np.minimum(spare[:, good].min(axis=1), pairs.min(axis=(1, 2), initial=np.inf))
    # A scenario that cannot hold counts among the failures, which its place at the front of the order does.
    return np.partition(shortfalls, allowed, axis=0)[allowed]


def by_hand(data: np.ndarray, trial: Trial, solver: str = cp.HIGHS, tight: bool = True) -> float:
    allowed = int(KL.perturbed_risk(ALPHA, RADIUS) * len(data))
    big = quantile_big_ms(data, allowed) if tight else np.full(len(data), FLOOR - data.min())
    can_fail = data.min(axis=1) < FLOOR
    kept, firm = can_fail & (big > 0), can_fail & (big <= 0)
    x, fails = cp.Variable(data.shape[1], nonneg=True), cp.Variable(kept.sum(), boolean=True)
    rows = [cp.sum(x) == 1, data[kept] @ x + cp.multiply(big[kept], fails) >= FLOOR, cp.sum(fails) <= allowed]
    rows += [data[firm] @ x >= FLOOR] if firm.any() else []
    settings = {"mip_rel_gap": GAP, "mip_abs_gap": 0} if solver == cp.HIGHS else {"scip_params": {"limits/gap": GAP}}
    return -least(-data.mean(axis=0) @ x, rows + trial.extra(x[0] + x[1] <= 1.5), solver, **settings)


def run() -> Iterator[Row]:
    peers = {
        "quantile big-Ms in CVXPY, SCIP": partial(by_hand, solver=cp.SCIP),
        "quantile big-Ms in CVXPY, HiGHS": by_hand,
        "the textbook's one big-M, HiGHS": partial(by_hand, tight=False),
    }
    case = "Chance constraint on a KL ball, 500 scenarios, 10 assets"
    yield compare(case, returns(500, 10), ours, peers, 1, tolerance=2 * GAP)
