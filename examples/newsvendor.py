"""Newsvendors who trust their demand probabilities only as far as the data behind them allows.

After Jin, Laeven and den Hertog, Robust Optimization of Rank-Dependent Models with Uncertain Probabilities,
sections 7.1 and 7.2.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

DEMANDS, KL = [4, 8, 10], dro.divergences.KL()
# Cost, price, salvage value, penalty for a lost sale, and the probabilities of the three demands.
ITEMS = [(4, 6, 2, 4, [0.375, 0.375, 0.25]), (5, 8, 2.5, 3, [0.25, 0.25, 0.5]), (4, 5, 1.5, 4, [0.127, 0.786, 0.087])]


def scenarios(items):
    outcomes = list(itertools.product(DEMANDS, repeat=len(items)))
    return dro.Scenarios(outcomes, np.prod(list(itertools.product(*(item[4] for item in items))), axis=1))


def newsvendor(items, ambiguity, alpha):
    m = pyo.ConcreteModel()
    m.J = pyo.RangeSet(0, len(items) - 1)
    m.order = pyo.Var(m.J, bounds=(0, 10))
    m.demand = dro.RandomParam(m.J, ambiguity=ambiguity)
    profit = 0
    for j, (cost, price, salvage, penalty, _) in enumerate(items):
        left_over = m.order[j] - m.demand[j]
        profit += (price - cost) * m.order[j] + dro.minimum((salvage - price) * left_over, penalty * left_over)
    m.obj = dro.RiskObjective(payoff=profit, measure=dro.CVaR(alpha))
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return m


def orders(m):
    return " ".join(f"{order.value:5.2f}" for order in m.order.values())


for items in (ITEMS[:1], ITEMS):
    centre = scenarios(items)
    nominal = newsvendor(items, centre, alpha=0.6)
    print(f"\n{len(items)} item(s), CVaR of the worst 60%. The nominal order is {orders(nominal)}.")
    print(f"{'observations':>12}  {'robust order':18}{'its worst risk':>15}{'that of the nominal order':>27}")
    for observations in (10, 50, 200):
        ball = dro.DivergenceBall(centre, KL, KL.radius(0.95, observations, bins=3))
        robust, nominal.demand.ambiguity = newsvendor(items, ball, alpha=0.6), ball
        print(f"{observations:12}  {orders(robust):18}{pyo.value(robust.obj):15.3f}{pyo.value(nominal.obj):27.3f}")

centre = scenarios(ITEMS[:1])
ball = dro.DivergenceBall(centre, KL, confidence=0.95, sample_size=50)
print("\nOne item: the risk under 200 distributions drawn from the ball for 50 observations.")
for name, ambiguity in (("robust", ball), ("nominal", centre)):
    m, risks = newsvendor(ITEMS[:1], ambiguity, alpha=0.6), []
    for probabilities in ball.sample(200):
        m.demand.ambiguity = dro.Scenarios(centre.samples, probabilities)
        risks.append(pyo.value(m.obj))
    print(f"{name:8} from {min(risks):6.2f} to {max(risks):6.2f}, with a deviation of {np.std(risks):.2f}")
