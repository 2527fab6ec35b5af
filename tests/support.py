"""Small models and data that many tests share."""

import math
import os
from io import StringIO
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.engines import ipopt

ROOT = Path(__file__).parent.parent
Chance = dro.DistributionallyRobustChanceConstraint
IPOPT = [
    pytest.mark.ipopt,
    pytest.mark.skipif(not ipopt.is_installed() and not os.environ.get("REQUIRE_IPOPT"), reason="no cyipopt"),
]
"""The marks of a test that needs the optional cyipopt. `make test-ipopt` installs it, and runs just those."""


def needs_ipopt(test):
    return IPOPT[0](IPOPT[1](test))


def french(first, last):
    """Monthly returns of six portfolios from Kenneth R. French's Data Library, where the file is at hand."""
    path = ROOT.parent / "shared" / "data" / "french_six_portfolios.csv"
    if not path.exists():
        pytest.skip("the French returns are not beside the checkout")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[(table[:, 0] >= first) & (table[:, 0] <= last), 1:] / 100


def draws(seed, rows=40, size=4):
    generator = np.random.default_rng(seed)
    mixing = np.eye(size) + generator.normal(0, 0.4, (size, size))
    return generator.normal(0, 0.2, size) + generator.normal(0, 0.3, (rows, size)) @ mixing


def moment_set(seed, size=4, unit=1.0, **margins):
    data = draws(seed, size=size) * unit
    return dro.MomentSet(data.mean(axis=0), np.cov(data.T), **margins)


def polytope(seed, size=4, unit=1.0):
    vertices = [moment_set(seed + 100 * k, size, unit) for k in range(3)]
    return dro.MomentPolytope([v.mean for v in vertices], [v.cov for v in vertices])


def marginal_set(seed, size=4, unit=1.0):
    centre = moment_set(seed, size, unit)
    return dro.MarginalMomentSet(
        centre.mean - 0.1 * unit, centre.mean + 0.1 * unit, centre.mean**2 + np.diag(centre.cov)
    )


def allocation(ambiguity, choose=None):
    """Weights `x` on the simplex, or `choose` items, and their random costs `z`."""
    m = pyo.ConcreteModel()
    m.N = pyo.RangeSet(0, ambiguity.dimension - 1)
    m.x = pyo.Var(m.N, domain=pyo.Binary if choose else pyo.NonNegativeReals)
    m.z = dro.RandomParam(m.N, ambiguity=ambiguity)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == (choose or 1))
    return m


def cost(m, part=None):
    return sum(m.z[j] * m.x[j] for j in part or m.N)


def level_model(ambiguity, alpha=0.1, choose=None, segments=None, bounds=None, **keywords):
    """The lowest level that the cost, or every segment's, stays under with probability 1 - alpha."""
    m = allocation(ambiguity, choose)
    m.level = pyo.Var(bounds=bounds)
    m.safe = Chance(expr=[cost(m, part) <= m.level for part in segments or [m.N]], alpha=alpha, **keywords)
    m.obj = pyo.Objective(expr=m.level)
    return m


def isolate_rules(monkeypatch):
    """Rules that are registered from now on are forgotten after the test."""
    monkeypatch.setattr("pyomo_dro.counterparts.registry._RULES", list(dro.rules()))


def reformulated(m, **keywords):
    pyo.TransformationFactory("dro.reformulate").apply_to(m, **keywords)
    return m


def solve(m, **keywords):
    return pyo.SolverFactory("dro").solve(m, **keywords)


def knapsack(size, enumerated=True):
    """Items with values in the thousands under four capacities, and the optimum by enumeration."""
    generator = np.random.default_rng(size)
    loads = generator.integers(10, 90, (4, size))
    values, room = 1000 * (loads.sum(axis=0) + generator.integers(0, 40, size)), loads.sum(axis=1) * 2 // 5
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Binary)
    m.rows = pyo.Constraint(range(4), rule=lambda m, i: sum(int(loads[i, j]) * m.x[j] for j in m.x) <= int(room[i]))
    m.obj = pyo.Objective(expr=sum(int(values[j]) * m.x[j] for j in m.x), sense=pyo.maximize)
    if not enumerated:
        return m, None
    choices = np.arange(2**size)[:, None] >> np.arange(size) & 1
    return m, float((choices @ values)[(choices @ loads.T <= room).all(axis=1)].max())


def optimum(m, solver="dro", **keywords):
    """Solve by the `dro` solver, or reformulate for another, and return the objective's value."""
    results = pyo.SolverFactory(solver).solve(m if solver == "dro" else reformulated(m), **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return pyo.value(m.obj)


def weights(m):
    return np.array([variable.value for variable in m.x.values()])


def printed(m):
    stream = StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()


def risk_model(ambiguity, measure, choose=None, **keywords):
    """The least risk of the cost less 3, which keeps the payoff positive."""
    m = allocation(ambiguity, choose)
    m.obj = dro.RiskObjective(cost=cost(m) - 3, measure=measure, **keywords)
    return m


def weighted_scenarios(seed, rows=5, size=3):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(rows, 3.0))
    data = draws(seed, rows, size)
    return dro.Scenarios(data - probabilities @ data, probabilities)


PHI = {
    dro.divergences.KL(): lambda q, p: cp.sum(cp.kl_div(q, p)),
    dro.divergences.Burg(): lambda q, p: cp.sum(cp.kl_div(p, q)),
    dro.divergences.ChiSquared(): lambda q, p: p**2 @ cp.inv_pos(q) - 1,
    dro.divergences.ModifiedChiSquared(): lambda q, p: cp.sum(cp.square(q - p) / p),
    dro.divergences.Variation(): lambda q, p: cp.norm1(q - p),
    dro.divergences.Hellinger(): lambda q, p: 2 - 2 * np.sqrt(p) @ cp.sqrt(q),
    dro.divergences.ChiOrder(3): lambda q, p: p @ cp.abs(q / p - 1) ** 3,
    dro.divergences.ChiOrder(1.5): lambda q, p: p @ cp.abs(q / p - 1) ** 1.5,
    dro.divergences.CressieRead(0.25): lambda q, p: (1 - p**0.75 @ q**0.25) / (0.25 * 0.75),
    dro.divergences.CressieRead(3): lambda q, p: (p @ (q / p) ** 3 - 1) / 6,
    dro.divergences.CressieRead(-2): lambda q, p: (p @ (q / p) ** -2 - 1) / 6,
}
"""Each divergence, and its value between probability vectors in CVXPY."""

CONCAVE = {
    dro.distortions.Identity(): lambda t: t,
    dro.distortions.CVaR(0.6): lambda t: cp.minimum(t / 0.6, 1),
    dro.distortions.PiecewiseLinear([(0, 0), (0.2, 0.5), (0.6, 0.9), (1, 1)]): lambda t: cp.minimum(
        2.5 * t, t + 0.3, t / 4 + 0.75
    ),
    dro.distortions.ProportionalHazard(0.25): lambda t: t**0.25,
    dro.distortions.Gini(0.6): lambda t: 1.6 * t - 0.6 * t**2,
    dro.distortions.DualPower(3): lambda t: 1 - (1 - t) ** 3,
    dro.distortions.MaxMinVar(2): lambda t: cp.sqrt(1 - (1 - t) ** 2),
    dro.distortions.Lookback(0.5): None,
    dro.distortions.Wang(0.5): None,
    dro.distortions.Custom(math.sqrt): cp.sqrt,
}
"""Each concave distortion, and itself in CVXPY where that has a rule for it."""


def label(value):
    """A test id that is the same in every process."""
    return repr(value).split("(function")[0].split("(points")[0]
