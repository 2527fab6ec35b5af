"""Where to build plants, and how large, when the goods are shipped only on seeing the demand.

Demand that goes unserved costs nothing but its sale. An affine rule for the shipments understates what the plants can
earn, and so builds the wrong ones. The exact second stage is solved as in Zeng and Zhao, Solving Two-Stage Robust
Optimization Problems Using a Column-and-Constraint Generation Method.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

SITES = ["west", "middle", "east"]
FORECAST = np.array([200.0, 120, 160, 140, 100, 180])  # for six towns, from west to east
FARES = {"west": [1, 2, 4, 6, 9, 11], "middle": [6, 5, 2, 1, 4, 6], "east": [11, 9, 7, 5, 2, 1]}
PRICE, OPENING, BUILDING = 16, 900, 8  # of a unit sold, of a plant, and of a unit of its size


def plants(budget, policy):
    """Up to `budget` towns miss their forecast by half."""
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.Set(initialize=SITES), pyo.RangeSet(0, len(FORECAST) - 1)
    m.open, m.size = pyo.Var(m.I, domain=pyo.Binary), pyo.Var(m.I, domain=pyo.NonNegativeReals)
    m.built = pyo.Constraint(m.I, rule=lambda m, i: m.size[i] <= 1.5 * FORECAST.sum() * m.open[i])
    m.demand = dro.RandomParam(m.J, ambiguity=dro.Budget(FORECAST, FORECAST / 2, budget=budget))
    m.ship = dro.AdaptiveVar(m.I, m.J, depends_on=m.demand, policy=policy, domain=pyo.NonNegativeReals)
    m.supply = dro.RobustConstraint(m.I, rule=lambda m, i: sum(m.ship[i, :]) <= m.size[i])
    m.market = dro.RobustConstraint(m.J, rule=lambda m, j: sum(m.ship[:, j]) <= m.demand[j])
    income = sum((PRICE - FARES[i][j]) * m.ship[i, j] for i, j in m.ship)
    outlay = sum(OPENING * m.open[i] + BUILDING * m.size[i] for i in m.I)
    m.obj = dro.RiskObjective(payoff=income - outlay, measure=dro.WorstCase())
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return m


plans = {(budget, policy): plants(budget, policy) for budget in (1, 2, 3) for policy in ("affine", "full")}
print(f"{'budget':8}{'policy':8}{''.join(f'{site:>8}' for site in SITES)}{'sure profit':>13}")
for (budget, policy), m in plans.items():
    sizes = "".join(f"{abs(size.value):8.0f}" for size in m.size.values())
    print(f"{budget:<8}{policy:8}{sizes}{-pyo.value(m.obj):13,.0f}")

exact = plans[3, "full"]
worst = exact.obj.evaluate().point
print(f"\nWith a budget of 3, a worst demand for the exact plan is {worst.round().astype(int)}. It then ships:")
for (site, town), amount in exact.ship.at(worst).items():
    if amount > 0.5:
        print(f"  {site:7}to town {town}{amount:6.0f}")
