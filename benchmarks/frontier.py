"""Twenty solves that differ in one mutable Param, beside a CVXPY problem with a Parameter."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, race, require_agreement
from benchmarks.moment import ALPHA, returns

ASSETS, POINTS, CAP = 100, 20, 0.15


def ours(mean: np.ndarray, cov: np.ndarray, targets: np.ndarray, reuse: bool) -> float:
    m, solver, risks = pyo.ConcreteModel(), pyo.SolverFactory("dro"), []
    m.x, m.target = pyo.Var(range(ASSETS), bounds=(0, CAP)), pyo.Param(mutable=True)
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.MomentSet(mean, cov))
    m.invested = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.gain = pyo.Constraint(expr=sum(mean[a] * m.x[a] for a in m.x) >= m.target)
    m.risk = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.CVaR(ALPHA))
    for target in targets:
        m.target.set_value(target)
        risks.append((solver if reuse else pyo.SolverFactory("dro")).solve(m).problem.upper_bound)
    return float(np.mean(risks))


def by_hand(mean: np.ndarray, cov: np.ndarray, targets: np.ndarray) -> float:
    x, floor, risks = cp.Variable(ASSETS, bounds=[0, CAP]), cp.Parameter(), []
    tail = np.sqrt(1 / ALPHA - 1) * cp.norm(np.linalg.cholesky(cov).T @ x) - mean @ x
    problem = cp.Problem(cp.Minimize(tail), [cp.sum(x) == 1, mean @ x >= floor])
    for target in targets:
        floor.value = target
        risks.append(problem.solve(solver=cp.CLARABEL))
    return float(np.mean(risks))


def run() -> Iterator[Row]:
    data = returns(1000, ASSETS)
    given = data.mean(axis=0), np.cov(data.T), np.quantile(data.mean(axis=0), np.linspace(0.3, 0.9, POINTS))
    kept, fresh, peer = race(
        partial(ours, *given, True), partial(ours, *given, False), partial(by_hand, *given), repeats=5
    )
    require_agreement(kept[1], peer[1])
    yield Row("Frontier of 20 points, 100 assets, one solver object", kept[0], peer[0], 1.2, "a CVXPY `Parameter`")
    yield Row("The same, with a new solver object for each point", fresh[0], peer[0], None, "a CVXPY `Parameter`")
