"""A moment chance constraint beside the same cone program derived by hand in CVXPY."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import least
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ALPHA, FLOOR = 0.1, -0.06


def returns(rows: int, assets: int) -> np.ndarray:
    generator, risk = np.random.default_rng(0), np.linspace(0.02, 0.08, assets)
    return generator.normal(0, 0.02, (rows, 1)) + generator.normal(0.25 * risk, risk, (rows, assets))


def moments(assets: int, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    data = trial.moved(returns(max(1000, 3 * assets), assets))
    return data.mean(axis=0), np.cov(data.T, bias=True)


def model(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> pyo.ConcreteModel:
    (mean, cov), m = data, pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, len(mean) - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=dro.MomentSet(mean, cov))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.floor = dro.DistributionallyRobustChanceConstraint(expr=sum(m.r[a] * m.x[a] for a in m.A) >= FLOOR, alpha=ALPHA)
    m.obj = pyo.Objective(expr=sum(mean[a] * m.x[a] for a in m.A), sense=pyo.maximize)
    return trial.extend(m, m.x[0] + m.x[1] <= 1.5)


def ours(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> Answer:
    return solved(model(data, trial), trial)


def reformulated(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> float:
    pyo.TransformationFactory("dro.reformulate").apply_to(m := model(data, trial))
    pyo.assert_optimal_termination(pyo.SolverFactory("clarabel").solve(m))
    return pyo.value(m.obj)


def by_hand(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> float:
    mean, cov = data
    x = cp.Variable(len(mean), nonneg=True)
    deviation = cp.norm(np.linalg.cholesky(cov).T @ x)
    rows = [cp.sum(x) == 1, mean @ x - np.sqrt((1 - ALPHA) / ALPHA) * deviation >= FLOOR]
    return -least(-mean @ x, rows + trial.extra(x[0] + x[1] <= 1.5))


def run() -> Iterator[Row]:
    for route, side, target in ("the `dro` solver", ours, 1.5), ("`dro.reformulate`", reformulated, 3):
        case = f"Moment chance constraint, 300 assets, {route}"
        yield compare(case, partial(moments, 300), side, {"the cone in CVXPY": by_hand}, target)
