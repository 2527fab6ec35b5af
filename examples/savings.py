"""Savings for a goal that is fifteen years away, moved between stocks and bonds every five years.

The data are those of Birge and Louveaux, Introduction to Stochastic Programming, section 1.2, in thousands. The
scenarios are the eight paths of the market. Paths that agree so far share a decision, which makes them a tree.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

ASSETS, PERIODS = ["stocks", "bonds"], 3
GROWTH = {"up": [1.25, 1.14], "down": [1.06, 1.12]}
START, GOAL, PENALTY = 55, 80, 4  # a unit short of the goal hurts four times as much as one beyond it helps
HISTORIES = list(itertools.product(GROWTH, repeat=PERIODS))
PATHS = np.array([np.concatenate([GROWTH[move] for move in history]) for history in HISTORIES])


def savings(market):
    m = pyo.ConcreteModel()
    m.T, m.A = pyo.RangeSet(0, PERIODS - 1), pyo.Set(initialize=ASSETS)
    m.growth = dro.RandomParam(m.T, m.A, ambiguity=market)

    def past(m, t, asset):
        return [m.growth[s, a] for s in range(t) for a in m.A]

    def wealth(t):
        return sum(m.growth[t - 1, a] * m.hold[t - 1, a] for a in m.A) if t else START

    m.hold = dro.AdaptiveVar(m.T, m.A, depends_on=past, policy="full", domain=pyo.NonNegativeReals)
    m.short, m.spare = (dro.AdaptiveVar(depends_on=m.growth, policy="full", bounds=(0, None)) for _ in range(2))
    m.invested = dro.RobustConstraint(m.T, rule=lambda m, t: sum(m.hold[t, :]) == wealth(t))
    m.final = dro.RobustConstraint(expr=wealth(PERIODS) + m.short - m.spare == GOAL)
    m.obj = dro.RiskObjective(payoff=m.spare - PENALTY * m.short, measure=dro.Expectation())
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return m


even = dro.Scenarios(PATHS)
trusting, doubting = savings(even), savings(dro.DivergenceBall(even, dro.divergences.KL(), radius=0.1))
held = [m.hold.at(PATHS) for m in (trusting, doubting)]

print(f"{'':24}{'even odds':>16}{'odds in doubt':>20}\n{'after':24}{'stocks':>8}{'bonds':>8}{'stocks':>12}{'bonds':>8}")
for t in range(PERIODS):
    for k in range(0, len(PATHS), 2 ** (PERIODS - t)):  # one path through each node
        amounts = "    ".join("".join(f"{abs(own[t, a][k]):8.1f}" for a in ASSETS) for own in held)
        print(f"{', '.join(HISTORIES[k][:t]) or 'the start':24}{amounts}")

print()
for name, m in (("Even odds", trusting), ("Odds in doubt", doubting)):
    short = m.short.at(PATHS)
    misses = f"misses the goal on {np.sum(short > 1e-4)} of the {len(PATHS)} paths, by at most {short.max():.1f}"
    print(f"{name}: the plan is valued at {-pyo.value(m.obj):.3f}, and {misses}.")
