"""Portfolios for an investor who overweights both the worst and the best outcomes.

After section 7.3.1 of Jin, Laeven and den Hertog, Robust Optimization of Rank-Dependent Models with Uncertain
Probabilities. Pass --all for the nine rows of their Table 3.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_dro as dro

GAP = 0.002


def radius(center):
    return stats.chi2.ppf(0.95, len(center) - 1) / len(center)


SETS = {
    "nominal": lambda center: center,
    "variation": lambda center: dro.DivergenceBall(center, dro.divergences.Variation(), radius(center)),
    "modified chi-squared": lambda c: dro.DivergenceBall(c, dro.divergences.ModifiedChiSquared(), radius(c)),
}


def returns(scenarios=100, assets=5):
    """A common factor, and a risk of its own for each asset that grows with its mean."""
    generator, rank = np.random.default_rng(0), np.arange(1, assets + 1)
    return generator.normal(0, 0.02, (scenarios, 1)) + generator.normal(0.03 * rank, 0.025 * rank, (scenarios, assets))


def portfolio(ambiguity, a):
    m = pyo.ConcreteModel()
    m.assets = pyo.RangeSet(ambiguity.dimension)
    m.x = pyo.Var(m.assets, bounds=(0, 1))
    m.r = dro.RandomParam(m.assets, ambiguity=ambiguity)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RobustRDUObjective(
        payoff=1 + sum(m.r[j] * m.x[j] for j in m.assets), distortion=dro.distortions.Prelec(a)
    )
    return m


if __name__ == "__main__":
    everything = "--all" in sys.argv
    print(f"{'a':>5} {'set':22}{'lower':>9}{'upper':>9}{'seconds':>9}  weights")
    for a in (0.6, 0.65, 0.75) if everything else (0.65,):
        for name, around in SETS.items():
            m = portfolio(around(dro.Scenarios(returns(100 if everything else 20))), a)
            results = pyo.SolverFactory("dro").solve(m, tol=GAP)
            bounds = f"{results.problem.lower_bound:9.4f}{results.problem.upper_bound:9.4f}"
            print(
                f"{a:5} {name:22}{bounds}{results.solver.wallclock_time:9.1f} ",
                np.round([x.value for x in m.x.values()], 2),
            )
