"""A portfolio with joint targets for the whole and for two segments, rebalanced as new returns arrive.

After Jiang and Guan, Data-driven Chance Constrained Stochastic Program, section 4, on generated returns.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

WINDOW, HOLD, PERIODS, MARKETS = 250, 30, 6, 3
TARGETS = [((0, 1, 2, 3), -0.035), ((0, 1), -0.05), ((2, 3), -0.09)]  # assets, and the least daily return on them
SETS = {
    "moment": dro.MomentSet.from_samples,
    "density": lambda past: dro.DivergenceBall(dro.KernelDensity(past), dro.divergences.KL(), 0.15),
    "myopic": None,
}


def weights(past, make_set):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = pyo.Objective(expr=sum(past[:, a].mean() * m.x[a] for a in m.x), sense=pyo.maximize)
    if make_set is not None:
        m.r = dro.RandomParam(range(4), ambiguity=make_set(past))
        rows = [sum((m.r[a] - target) * m.x[a] for a in assets) >= 0 for assets, target in TARGETS]
        m.targets = dro.DistributionallyRobustChanceConstraint(expr=rows, alpha=0.2)
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m, tol=1e-3))
    return np.array([x.value for x in m.x.values()])


def market(seed):
    generator, days, risk = np.random.default_rng(seed), WINDOW + HOLD * PERIODS, np.array([0.005, 0.012, 0.025, 0.04])
    return 0.03 * risk + risk * (0.5 * generator.standard_t(6, (days, 1)) + 0.7 * generator.standard_t(6, (days, 4)))


print(f"{'':9}{'mean end wealth':>16}{'its deviation':>15}{'days with a missed target':>27}")
for name, make_set in SETS.items():
    wealth, misses = [], []
    for returns in map(market, range(MARKETS)):
        wealth.append(1.0)
        for today in range(WINDOW, len(returns), HOLD):
            x, ahead = weights(returns[today - WINDOW : today], make_set), returns[today : today + HOLD]
            wealth[-1] *= np.prod(1 + ahead, axis=0) @ x
            surpluses = [(ahead[:, assets] - target) @ x[list(assets)] for assets, target in TARGETS]
            misses.append(np.mean(np.min(surpluses, axis=0) < -1e-8))
    print(f"{name:9}{np.mean(wealth):16.3f}{np.std(wealth):15.3f}{np.mean(misses):27.1%}")
