"""The portfolio of Bertsimas and Sim, "The price of robustness", beside RSOME."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, has_rsome, optimum, race, require_agreement

ASSETS, BUDGET = 150, 5
RANK = np.arange(1, ASSETS + 1)
MEAN, DEVIATION = 1.15 + 0.05 * RANK / ASSETS, 0.05 / 450 * np.sqrt(2 * RANK * ASSETS * (ASSETS + 1))


def model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(ASSETS), domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.Budget(MEAN, DEVIATION, BUDGET))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(cost=-(m.r @ m.x), measure=dro.WorstCase())
    return m


def ours() -> float:
    return -optimum(model())


def in_rsome() -> float:
    from rsome import norm, ro

    m = ro.Model()
    x, z = m.dvar(ASSETS), m.rvar(ASSETS)
    m.maxmin((MEAN + DEVIATION * z) @ x, (z >= -1, z <= 1, norm(z, 1) <= BUDGET))
    m.st(x.sum() == 1, x >= 0)
    m.solve(display=False)
    return m.get()


def run() -> Iterator[Row]:
    if has_rsome():
        own, peer = race(ours, in_rsome, repeats=20)
        require_agreement(own[1], peer[1])
        yield Row(f"Portfolio on a budget set, {ASSETS} assets", own[0], peer[0], 1, "RSOME")
