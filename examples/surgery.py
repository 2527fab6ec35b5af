"""Which operating rooms to open, and which case goes where, when durations are known by mean and variance.

After Chow, Cui and Long, Target Oriented Distributionally Robust Optimization and Its Applications to Surgery
Allocation, section 5. The cheapest plan under chance constraints sets a budget, and the CREM plans make the best of it.
"""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_dro as dro

ROOMS, CASES, ALPHA = 6, 32, 0.3
generator = np.random.default_rng(1)
LIMIT = generator.uniform(420, 540, ROOMS)
OPENING, ASSIGNING = LIMIT**2 / 3600 + LIMIT / 20, generator.choice([6, 18, 30, 42], (ROOMS, CASES))
MEAN, DEVIATION = np.repeat([50, 50, 25, 25], 8), np.repeat([50, 15, 25, 7.5], 8)


def durations(family, size):
    if family == "truncated normal":
        return stats.truncnorm.rvs(
            -MEAN / DEVIATION, np.inf, MEAN, DEVIATION, size=(size, CASES), random_state=generator
        )
    variance = np.log1p((DEVIATION / MEAN) ** 2)
    return generator.lognormal(np.log(MEAN) - variance / 2, np.sqrt(variance), (size, CASES))


def plan(known, measure=None, budget=None):
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.RangeSet(0, ROOMS - 1), pyo.RangeSet(0, CASES - 1)
    m.open, m.assign = pyo.Var(m.I, domain=pyo.Binary), pyo.Var(m.I, m.J, domain=pyo.Binary)
    m.once = pyo.Constraint(m.J, rule=lambda m, j: sum(m.assign[i, j] for i in m.I) == 1)
    m.only_open = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: m.assign[i, j] <= m.open[i])
    m.cost = pyo.Expression(
        expr=sum(OPENING[i] * m.open[i] + sum(ASSIGNING[i, j] * m.assign[i, j] for j in m.J) for i in m.I)
    )
    m.time = dro.RandomParam(m.J, ambiguity=known)
    spare = [LIMIT[i] - sum(m.time[j] * m.assign[i, j] for j in m.J) for i in m.I]
    if measure is None:
        m.on_time = dro.DistributionallyRobustChanceConstraint(m.I, rule=lambda m, i: spare[i] >= 0, alpha=ALPHA)
        m.obj = pyo.Objective(expr=m.cost)
    else:
        m.budget = pyo.Constraint(expr=m.cost <= budget)
        m.obj = dro.RiskObjective(payoff=spare, measure=measure)
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m, tol=1e-3))
    return np.array([[m.assign[i, j].value for j in m.J] for i in m.I]), pyo.value(m.cost)


def overtime_measures(assignment, future):
    overtime = np.maximum(future @ assignment.T - LIMIT, 0)[:, assignment.any(axis=1)]
    late = overtime > 0
    return (
        overtime.mean(),
        overtime.std(),
        100 * late.mean(),
        100 * late.any(axis=1).mean(),
        overtime[late].mean(),
        overtime.max(),
    )


HEADINGS = ["cost", "mean", "deviation", "% of rooms", "% of days", "if late", "worst"]
for family in ("truncated normal", "lognormal"):
    past, future = durations(family, 10_000), durations(family, 100_000)
    known = dro.MomentSet(past.mean(axis=0), np.diag(past.var(axis=0)))  # cases are taken as uncorrelated
    plans = {"chance": plan(known)}
    budget = plans["chance"][1]
    plans["utility CREM"] = plan(known, dro.CREM(), budget)
    plans["CVaR CREM"] = plan(known, dro.CREM(envelope=dro.envelopes.Reciprocal()), budget)
    print(f"\nOvertime in minutes, {family} durations\n{'':13}" + "".join(f"{heading:>11}" for heading in HEADINGS))
    for name, (assignment, cost) in plans.items():
        print(f"{name:13}" + "".join(f"{figure:11.2f}" for figure in (cost, *overtime_measures(assignment, future))))
print("\nThe two CREMs are one measure: with this envelope both are the variance over four times the mean spare time.")
