"""A moment chance constraint beside the same cone program derived by hand in CVXPY."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, race, require_agreement

ALPHA, FLOOR = 0.1, -0.06


def returns(rows: int, assets: int) -> np.ndarray:
    generator, risk = np.random.default_rng(0), np.linspace(0.02, 0.08, assets)
    return generator.normal(0, 0.02, (rows, 1)) + generator.normal(0.25 * risk, risk, (rows, assets))


def ours(mean: np.ndarray, cov: np.ndarray, solver: str) -> float:
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, len(mean) - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=dro.MomentSet(mean, cov))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.floor = dro.DistributionallyRobustChanceConstraint(expr=sum(m.r[a] * m.x[a] for a in m.A) >= FLOOR, alpha=ALPHA)
    m.obj = pyo.Objective(expr=sum(mean[a] * m.x[a] for a in m.A), sense=pyo.maximize)
    if solver != "dro":
        pyo.TransformationFactory("dro.reformulate").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pyo.value(m.obj)


def by_hand(mean: np.ndarray, cov: np.ndarray) -> float:
    x = cp.Variable(len(mean), nonneg=True)
    deviation = cp.norm(np.linalg.cholesky(cov).T @ x)
    rows = [cp.sum(x) == 1, mean @ x - np.sqrt((1 - ALPHA) / ALPHA) * deviation >= FLOOR]
    return cp.Problem(cp.Maximize(mean @ x), rows).solve(solver=cp.CLARABEL)


def indexed(count: int) -> pyo.ConcreteModel:
    data = returns(100, 10)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(5), bounds=(0, 1))
    m.r = dro.RandomParam(range(10), ambiguity=dro.MomentSet.from_samples(data))
    m.floor = dro.DistributionallyRobustChanceConstraint(
        range(count), rule=lambda m, i: sum(m.r[(i + j) % 10] * m.x[i, j] for j in range(5)) >= FLOOR, alpha=ALPHA
    )
    return m


def run() -> Iterator[Row]:
    data = returns(1000, 300)
    mean, cov = data.mean(axis=0), np.cov(data.T, bias=True)
    first, second, peer = race(
        lambda: ours(mean, cov, "dro"), lambda: ours(mean, cov, "clarabel"), lambda: by_hand(mean, cov), repeats=7
    )
    for name, (seconds, value), target in [("`dro` solver", first, 1.5), ("`dro.reformulate`", second, 3)]:
        require_agreement(value, peer[1])
        yield Row(f"Moment chance constraint, 300 assets, {name}", seconds, peer[0], target, "CVXPY by hand")
    transform = pyo.TransformationFactory("dro.reformulate").apply_to
    large, small = [indexed(2000) for _ in range(3)], [indexed(200) for _ in range(3)]
    (ours_time, _), (peer_time, _) = race(lambda: transform(large.pop()), lambda: transform(small.pop()), repeats=3)
    yield Row("Reformulating 2,000 indexed constraints", ours_time, peer_time, 12, "200 of them")
