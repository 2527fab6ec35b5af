"""Twenty solves that differ in one mutable Param, beside a CVXPY problem with a Parameter."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare
from benchmarks.moment import ALPHA, moments
from benchmarks.rows import Row
from benchmarks.trials import Trial

ASSETS, POINTS, CAP = 100, 20, 0.15


def targets(mean: np.ndarray) -> np.ndarray:
    return np.quantile(mean, np.linspace(0.3, 0.9, POINTS))


def ours(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> float:
    mean, cov = data
    m, solver, risks = pyo.ConcreteModel(), pyo.SolverFactory("dro"), []
    m.x, m.target = pyo.Var(range(ASSETS), bounds=(0, CAP)), pyo.Param(mutable=True)
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.MomentSet(mean, cov))
    m.invested = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.gain = pyo.Constraint(expr=sum(mean[a] * m.x[a] for a in m.x) >= m.target)
    m.risk = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.CVaR(ALPHA))
    trial.extend(m, m.x[0] + m.x[1] <= 1.5)
    for target in targets(mean):
        m.target.set_value(target)
        pyo.assert_optimal_termination(results := solver.solve(m))
        risks.append(results.problem.upper_bound)
    return float(np.mean(risks))


def by_hand(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> float:
    mean, cov = data
    x, floor, risks = cp.Variable(ASSETS, bounds=[0, CAP]), cp.Parameter(), []
    tail = np.sqrt(1 / ALPHA - 1) * cp.norm(np.linalg.cholesky(cov).T @ x) - mean @ x
    problem = cp.Problem(cp.Minimize(tail), [cp.sum(x) == 1, mean @ x >= floor, *trial.extra(x[0] + x[1] <= 1.5)])
    for target in targets(mean):
        floor.value = target
        risks.append(problem.solve(solver=cp.CLARABEL))
    return float(np.mean(risks))


def run() -> Iterator[Row]:
    case = f"Frontier of {POINTS} points, {ASSETS} assets, one solver object"
    yield compare(case, partial(moments, ASSETS), ours, {"a CVXPY `Parameter`": by_hand}, 1.2)
