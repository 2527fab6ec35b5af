"""Small models and data that many tests share."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro

ROOT = Path(__file__).parent.parent
Chance = dro.DistributionallyRobustChanceConstraint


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


def reformulated(m, **keywords):
    pyo.TransformationFactory("dro.reformulate").apply_to(m, **keywords)
    return m


def optimum(m, solver="dro", **keywords):
    """Solve by the `dro` solver, or reformulate for another, and return the objective's value."""
    results = pyo.SolverFactory(solver).solve(m if solver == "dro" else reformulated(m), **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return pyo.value(m.obj)


def weights(m):
    return np.array([variable.value for variable in m.x.values()])


def printed(m):
    from io import StringIO

    stream = StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()
