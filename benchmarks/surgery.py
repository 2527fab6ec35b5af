"""Surgery allocation, 6 rooms and 32 cases, beside cone models in SCIP."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import in_scip
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

generator = np.random.RandomState(1)
LIMIT = generator.uniform(420, 540, 6)
OPENING, ASSIGNING = LIMIT**2 / 3600 + LIMIT / 20, generator.choice([6, 18, 30, 42], (6, 32))
MEAN, DEVIATION = np.repeat([50.0, 50, 25, 25], 8), np.repeat([50, 15, 25, 7.5], 8)


def rooms(budget: float | None, trial: Trial) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.RangeSet(0, 5), pyo.RangeSet(0, 31)
    m.open, m.y = pyo.Var(m.I, domain=pyo.Binary), pyo.Var(m.I, m.J, domain=pyo.Binary)
    m.once = pyo.Constraint(m.J, rule=lambda m, j: sum(m.y[:, j]) == 1)
    m.only_open = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.y[i, j] <= m.open[i])
    cost = sum(OPENING[i] * m.open[i] for i in m.I) + sum(int(ASSIGNING[key]) * m.y[key] for key in m.y)
    m.money = pyo.Objective(expr=cost) if budget is None else pyo.Constraint(expr=cost <= budget)
    return trial.extend(m, m.y[0, 0] + m.y[1, 0] + m.y[0, 8] <= 2)


def ours(data: np.ndarray, trial: Trial, alpha: float | None, budget: float | None) -> Answer:
    (mean, deviation), m = data, rooms(budget, trial)
    m.t = dro.RandomParam(m.J, ambiguity=dro.MomentSet(mean, np.diag(deviation**2)))
    spare = [LIMIT[i] - sum(m.t[j] * m.y[i, j] for j in m.J) for i in m.I]
    if alpha is None:
        m.obj = dro.CREMObjective(payoff=spare)
    else:
        m.safe = dro.DistributionallyRobustChanceConstraint(m.I, rule=lambda m, i: spare[i] >= 0, alpha=alpha)
    return solved(m, trial)


def by_hand(data: np.ndarray, trial: Trial, alpha: float | None, budget: float | None, linear: bool) -> Answer:
    """A binary is its own square, so the variance may be written as `linear`. That is tighter, but not convex."""
    (mean, deviation), m = data.tolist(), rooms(budget, trial)
    m.spare, m.k = pyo.Var(m.I, bounds=lambda m, i: (0, LIMIT[i])), pyo.Var(bounds=(0, None))
    m.mean = pyo.Constraint(m.I, rule=lambda m, i: m.spare[i] == LIMIT[i] - sum(mean[j] * m.y[i, j] for j in m.J))
    if linear:
        variance = [sum(deviation[j] ** 2 * m.y[i, j] for j in m.J) for i in m.I]
    else:
        m.w = pyo.Var(m.I, m.J)
        m.link = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.w[i, j] == deviation[j] * m.y[i, j])
        variance = [sum(m.w[i, j] ** 2 for j in m.J) for i in m.I]
    if alpha is None:
        m.cone = pyo.Constraint(m.I, rule=lambda m, i: variance[i] <= 4 * m.k * m.spare[i])
        m.obj = pyo.Objective(expr=m.k)
    elif linear:
        m.cone = pyo.Constraint(m.I, rule=lambda m, i: (1 / alpha - 1) * variance[i] <= m.spare[i] ** 2)
    else:
        m.cone = pyo.Constraint(m.I, rule=lambda m, i: (1 / alpha - 1) ** 0.5 * pyo.sqrt(variance[i]) <= m.spare[i])
    return in_scip(m, trial)


def run() -> Iterator[Row]:
    for case, alpha, budget, target in [
        ("CREM, tight budget", None, 581.6905, 1 / 2),
        ("CREM, loose budget", None, 732.3393, 1 / 5),
        ("chance, alpha 0.3", 0.3, None, 1 / 2),
        ("chance, alpha 0.1", 0.1, None, None),
    ]:
        own, peer = (partial(side, alpha=alpha, budget=budget) for side in (ours, by_hand))
        peers = {"cones in SCIP": partial(peer, linear=False)}
        if alpha:  # for a CREM this form is slower
            peers["linear variances in SCIP"] = partial(peer, linear=True)
        yield compare(f"Surgery, {case}", np.array([MEAN, DEVIATION]), own, peers, target, limit=15, tolerance=2e-4)
