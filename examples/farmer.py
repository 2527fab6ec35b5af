"""A farmer sows before the weather is known, and trades once the harvest is in.

The data are those of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1, where the best mean
profit is 108,390. The same model then takes other attitudes to risk, and doubts about the odds of the weather.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

CROPS, LAND = ["wheat", "corn", "beets"], 500
SOWING = {"wheat": 150, "corn": 230, "beets": 260}  # for an acre
SELLING, BUYING = {"wheat": 170, "corn": 150, "beets": 36}, {"wheat": 238, "corn": 210}  # for a ton
FEED = {"wheat": 200, "corn": 240, "beets": 0}
QUOTA, SURPLUS_PRICE = 6000, 10  # beets beyond the quota fetch less
YIELDS = np.outer([0.8, 1.0, 1.2], [2.5, 3, 20])  # tons from an acre in a bad, a fair and a good year


def farm(weather, measure):
    m = pyo.ConcreteModel()
    m.acres = pyo.Var(CROPS, domain=pyo.NonNegativeReals)
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= LAND)
    m.tons = dro.RandomParam(CROPS, ambiguity=weather)
    later = {"depends_on": m.tons, "policy": "full", "domain": pyo.NonNegativeReals}
    m.sell, m.buy = dro.AdaptiveVar(CROPS, **later), dro.AdaptiveVar(list(BUYING), **later)
    m.surplus = dro.AdaptiveVar(**later)
    m.sell["beets"].setub(QUOTA)

    @m.RobustConstraint(CROPS)
    def barn(m, crop):
        extra = m.buy[crop] if crop in BUYING else -m.surplus
        return m.tons[crop] * m.acres[crop] + extra - m.sell[crop] >= FEED[crop]

    income = sum(SELLING[c] * m.sell[c] for c in CROPS) + SURPLUS_PRICE * m.surplus
    outlay = sum(SOWING[c] * m.acres[c] for c in CROPS) + sum(BUYING[c] * m.buy[c] for c in BUYING)
    m.obj = dro.RiskObjective(payoff=income - outlay, measure=measure)
    return m


years = dro.Scenarios(YIELDS)
doubted = dro.DivergenceBall(years, dro.divergences.KL(), radius=0.05)
wary = dro.RDU(dro.distortions.DualPower(1.2))  # which gives the bad years a little more than their weight
attitudes = {
    "mean": (years, dro.Expectation()),
    "CVaR, worst half": (years, dro.CVaR(1 / 2)),
    "CVaR, worst third": (years, dro.CVaR(1 / 3)),
    "rank-dependent": (years, wary),
    "robust rank-dependent": (doubted, wary),
}

print(f"{'':22}{'acres':>21}{'':11}{'profit in a year that is':>30}")
print(f"{'':22}{''.join(f'{crop:>7}' for crop in CROPS)}{'valued at':>11}{'bad':>10}{'fair':>10}{'good':>10}")
plans = {name: farm(*attitude) for name, attitude in attitudes.items()}
for name, m in plans.items():
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    acres = "".join(f"{own.value:7.0f}" for own in m.acres.values())
    profits = "".join(f"{-cost:10,.0f}" for cost in dro.out_of_sample(m, YIELDS).costs["obj"])
    print(f"{name:22}{acres}{-pyo.value(m.obj):11,.0f}{profits}")

m = plans["mean"]
planning, foresight = dro.value_of_stochastic_solution(m), dro.value_of_perfect_information(m)
print(f"\nOn average, planning for all three years earns {planning:,.2f} more than planning for a fair one.")
print(f"A perfect forecast would earn another {foresight:,.2f}.")
drought = {"wheat": 1.5, "corn": 2, "beets": 12}
print(f"In a drought that is none of the scenarios, the first plan buys {m.buy['corn'].at(drought):.0f} tons of corn.")
