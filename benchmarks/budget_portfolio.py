"""The portfolio of Bertsimas and Sim, "The price of robustness", beside its LP by hand and RSOME."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import installed, least, on_lp_solvers
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ASSETS, BUDGET = 150, 5
RANK = np.arange(1, ASSETS + 1)
MEAN, DEVIATION = 1.15 + 0.05 * RANK / ASSETS, 0.05 / 450 * np.sqrt(2 * RANK * ASSETS * (ASSETS + 1))


def ours(data: np.ndarray, trial: Trial) -> Answer:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(ASSETS), domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.Budget(*data, BUDGET))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(cost=-(m.r @ m.x), measure=dro.WorstCase())
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial)


def by_hand(data: np.ndarray, trial: Trial, solver: str) -> float:
    (mean, deviation), price = data, cp.Variable(nonneg=True)
    x, excess = (cp.Variable(ASSETS, nonneg=True) for _ in range(2))
    rows = [cp.sum(x) == 1, price + excess >= cp.multiply(deviation, x), *trial.extra(x[0] + x[1] <= 1.5)]
    return least(BUDGET * price + cp.sum(excess) - mean @ x, rows, solver)


def in_rsome(data: np.ndarray, trial: Trial) -> float:
    from rsome import norm, ro

    (mean, deviation), m = data, ro.Model()
    x, z = m.dvar(ASSETS), m.rvar(ASSETS)
    m.maxmin((mean + deviation * z) @ x, (z >= -1, z <= 1, norm(z, 1) <= BUDGET))
    m.st(x.sum() == 1, x >= 0, *trial.extra(x[0] + x[1] <= 1.5))
    m.solve(display=False)
    return -m.get()


def run() -> Iterator[Row]:
    peers = on_lp_solvers("the LP in CVXPY", by_hand) | {"RSOME": installed("rsome.ro", in_rsome)}
    yield compare(f"Portfolio on a budget set, {ASSETS} assets", np.array([MEAN, DEVIATION]), ours, peers, 1)
