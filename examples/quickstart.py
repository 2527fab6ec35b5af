"""A portfolio that loses more than 8% in at most one month in ten, whatever the shape of the returns."""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

FLOOR, ALPHA = -0.08, 0.1


def portfolio(returns, floor=FLOOR):
    """`returns` has one row for each month and one column for each asset."""
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, returns.shape[1] - 1)
    m.x = pyo.Var(m.A, bounds=(0, 1))
    m.r = dro.RandomParam(m.A, ambiguity=dro.MomentSet.from_samples(returns, confidence=0.95))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.floor = dro.DistributionallyRobustChanceConstraint(expr=sum(m.r[a] * m.x[a] for a in m.A) >= floor, alpha=ALPHA)
    m.obj = pyo.Objective(expr=sum(returns[:, a].mean() * m.x[a] for a in m.A), sense=pyo.maximize)
    return m


def weights(m, transformation):
    pyo.TransformationFactory(transformation).apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("clarabel").solve(m))
    return np.array([m.x[a].value for a in m.A])


def draw(generator, months):
    """Five assets, from safe to risky, that share a market factor."""
    risk = np.array([0.005, 0.02, 0.04, 0.07, 0.11])
    market, own = generator.normal(size=(months, 1)), generator.normal(size=(months, 5))
    return 0.002 + 0.2 * risk + risk * (0.6 * market + 0.8 * own)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    past, future = draw(generator, 240), draw(generator, 100_000)
    print(f"Wanted: a return below {FLOOR:.0%} with probability at most {ALPHA:.0%}.\n")
    print(f"{'':8}{'weights':32}{'mean return':>12}{'worst-case violation':>22}{'out-of-sample violation':>25}")
    for name, transformation in [("robust", "dro.reformulate"), ("nominal", "dro.nominal")]:
        m = portfolio(past)
        x = weights(m, transformation)
        shown = " ".join(f"{weight:5.2f}" for weight in x)
        worst, observed = m.floor.evaluate().value, np.mean(future @ x < FLOOR)
        print(f"{name:8}{shown:32}{pyo.value(m.obj):12.2%}{worst:22.2%}{observed:25.2%}")
    print()
    print(dro.explain(portfolio(past)))
