"""A portfolio under rank-dependent utility, with the scenarios' probabilities in doubt.

After Jin, Laeven and den Hertog, Robust Optimization of Rank-Dependent Models with Uncertain Probabilities,
section 7.3, on generated returns.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro

generator, risk = np.random.default_rng(1), np.linspace(0.02, 0.07, 6)
returns = 0.3 * risk + risk * (0.6 * generator.normal(size=(360, 1)) + 0.8 * generator.normal(size=(360, 6)))
centre = dro.Scenarios(returns)
ball = dro.DivergenceBall(centre, dro.divergences.ModifiedChiSquared(), confidence=0.95)


def portfolio(ambiguity, method):
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, 5)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=ambiguity)
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.obj = dro.RobustRDUObjective(
        payoff=1 + sum(m.r[a] * m.x[a] for a in m.A),
        distortion=dro.distortions.DualPower(2),
        utility=dro.utilities.Exponential(10),
        method=method,
    )
    return m


print(f"{'':8}{'method':15}{'lower bound':>12}{'upper bound':>12}{'iterations':>11}  weights")
for name, ambiguity in (("robust", ball), ("nominal", centre)):
    for method, tol in (("cutting_plane", 1e-6), ("piecewise", 3e-4)):
        m = portfolio(ambiguity, method)
        results = pyo.SolverFactory("dro").solve(m, tol=tol)
        pyo.assert_optimal_termination(results)
        bounds = f"{results.problem.lower_bound:12.6f}{results.problem.upper_bound:12.6f}"
        weights = " ".join(f"{x.value:.2f}" for x in m.x.values())
        print(f"{name:8}{method:15}{bounds}{len(results.solver.history):11}  {weights}")
