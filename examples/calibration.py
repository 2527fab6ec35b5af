"""Did robustness help? A calibrated Wasserstein portfolio beside the sample-average one, over many data sets."""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

ASSETS, SAMPLES, SEEDS = 10, 30, 20
RADII = [0, 0.003, 0.01, 0.03, 0.1]


def returns(size, seed):
    generator, rank = np.random.default_rng(seed), np.arange(1, ASSETS + 1)
    return generator.normal(0, 0.02, (size, 1)) + generator.normal(0.03 * rank, 0.025 * rank, (size, ASSETS))


def portfolio(samples, radius):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(ASSETS), bounds=(0, 1))
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.WassersteinBall(samples, radius))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(payoff=sum(m.r[j] * m.x[j] for j in m.x), measure=dro.CVaR(0.2))
    return m


future, outcomes = returns(20_000, seed=SEEDS), {"sample average": [], "calibrated": []}
for seed in range(SEEDS):
    past = returns(SAMPLES, seed)
    chosen = dro.calibrate(portfolio, past, RADII, folds=3, seed=seed).best
    for name, radius in (("sample average", 0), ("calibrated", chosen)):
        m = portfolio(past, radius)
        pyo.SolverFactory("dro").solve(m)
        outcomes[name].append((pyo.value(m.obj), dro.out_of_sample(m, future).objective))

print(f"CVaR of the loss over {SEEDS} data sets of {SAMPLES} samples; lower is better")
print(f"{'':16}{'promised':>10}{'realised':>10}{'worst':>10}")
for name, pairs in outcomes.items():
    promised, realised = np.transpose(pairs)
    print(f"{name:16}{promised.mean():10.4f}{realised.mean():10.4f}{realised.max():10.4f}")
