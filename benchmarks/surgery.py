"""Surgery allocation, 6 rooms and 32 cases, beside the textbook cone models in SCIP."""

import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults

import pyomo_dro as dro
from benchmarks.harness import QUIET_SCIP, Row, race, timed_or_gap

PATIENCE = 60
generator = np.random.RandomState(1)
LIMIT = generator.uniform(420, 540, 6)
OPENING, ASSIGNING = LIMIT**2 / 3600 + LIMIT / 20, generator.choice([6, 18, 30, 42], (6, 32))
MEAN, DEVIATION = np.repeat([50.0, 50, 25, 25], 8), np.repeat([50, 15, 25, 7.5], 8)


def rooms(budget: float | None) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.RangeSet(0, 5), pyo.RangeSet(0, 31)
    m.open, m.y = pyo.Var(m.I, domain=pyo.Binary), pyo.Var(m.I, m.J, domain=pyo.Binary)
    m.once = pyo.Constraint(m.J, rule=lambda m, j: sum(m.y[:, j]) == 1)
    m.only_open = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.y[i, j] <= m.open[i])
    cost = sum(OPENING[i] * m.open[i] for i in m.I) + sum(int(ASSIGNING[key]) * m.y[key] for key in m.y)
    m.money = pyo.Objective(expr=cost) if budget is None else pyo.Constraint(expr=cost <= budget)
    return m


def ours(alpha: float | None, budget: float | None) -> SolverResults:
    m = rooms(budget)
    m.t = dro.RandomParam(m.J, ambiguity=dro.MomentSet(MEAN, np.diag(DEVIATION**2)))
    spare = [LIMIT[i] - sum(m.t[j] * m.y[i, j] for j in m.J) for i in m.I]
    if alpha is None:
        m.obj = dro.CREMObjective(payoff=spare)
    else:
        m.safe = dro.DistributionallyRobustChanceConstraint(m.I, rule=lambda m, i: spare[i] >= 0, alpha=alpha)
    return pyo.SolverFactory("dro").solve(m, time_limit=PATIENCE)


def textbook(alpha: float | None, budget: float | None) -> SolverResults:
    m = rooms(budget)
    m.spare, m.k, m.w = pyo.Var(m.I, bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var(m.I, m.J)
    m.mean = pyo.Constraint(m.I, rule=lambda m, i: m.spare[i] == LIMIT[i] - sum(MEAN[j] * m.y[i, j] for j in m.J))
    m.link = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.w[i, j] == DEVIATION[j] * m.y[i, j])
    variance = [sum(m.w[i, j] ** 2 for j in m.J) for i in m.I]
    if alpha is None:
        m.cone = pyo.Constraint(m.I, rule=lambda m, i: variance[i] <= 4 * m.k * m.spare[i])
        m.obj = pyo.Objective(expr=m.k)
    else:
        m.cone = pyo.Constraint(
            m.I, rule=lambda m, i: math.sqrt((1 - alpha) / alpha) * pyo.sqrt(variance[i]) <= m.spare[i]
        )
    return pyo.SolverFactory("scip_direct").solve(m, timelimit=PATIENCE, options=QUIET_SCIP, load_solutions=False)


def run() -> Iterator[Row]:
    for case, alpha, budget, target in [
        ("CREM, tight budget", None, 581.6905, 1 / 2),
        ("CREM, loose budget", None, 732.3393, 1 / 5),
        ("chance, alpha 0.3", 0.3, None, 1 / 2),
        ("chance, alpha 0.1", 0.1, None, None),
    ]:
        found = race(lambda a=alpha, b=budget: ours(a, b), lambda a=alpha, b=budget: textbook(a, b))
        yield timed_or_gap(f"Surgery, {case}", *found, target, "cone model in SCIP")
