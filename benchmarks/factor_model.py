"""Portfolios on a factor model, and on fewer samples than assets, beside the factor form by hand in CVXPY."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, race, require_agreement

ASSETS, FACTORS, SAMPLES, ALPHA, FLOOR = 3000, 20, 100, 0.1, -0.02
KAPPA = np.sqrt((1 - ALPHA) / ALPHA)


def market(assets: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means, the loadings and the specific variances."""
    generator, risk = np.random.default_rng(0), np.linspace(0.02, 0.08, assets)
    loadings = generator.normal(0, 0.006, (assets, FACTORS)) + 0.02 * (np.arange(FACTORS) == 0)
    return 0.25 * risk, loadings, risk**2


def ours(build: Callable[[], dro.MomentSet], is_chance: bool) -> float:
    known, m = build(), pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, known.dimension - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=known)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    if is_chance:
        m.floor = dro.DistributionallyRobustChanceConstraint(expr=m.r @ m.x >= FLOOR, alpha=ALPHA)
        m.obj = pyo.Objective(expr=-sum(known.mean[a] * m.x[a] for a in m.A))
    else:
        m.obj = dro.RiskObjective(cost=-(m.r @ m.x), measure=dro.CVaR(ALPHA))
    results = pyo.SolverFactory("dro").solve(m)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound


def by_hand(mean: np.ndarray, loadings: np.ndarray, specific: np.ndarray, is_chance: bool) -> float:
    x = cp.Variable(len(mean), nonneg=True)
    tail = KAPPA * cp.norm(cp.hstack([loadings.T @ x, cp.multiply(np.sqrt(specific), x)])) - mean @ x
    goal, rows = (-mean @ x, [tail <= -FLOOR]) if is_chance else (tail, [])
    return cp.Problem(cp.Minimize(goal), [cp.sum(x) == 1, *rows]).solve(solver=cp.CLARABEL)


def run() -> Iterator[Row]:
    (mean, loadings, specific), generator = market(ASSETS), np.random.default_rng(1)
    data = generator.normal(mean, np.sqrt(specific), (SAMPLES, ASSETS))
    data += generator.normal(size=(SAMPLES, FACTORS)) @ loadings.T
    from_factors = partial(dro.MomentSet.from_factors, mean, loadings, specific_var=specific)
    from_samples = partial(dro.MomentSet.from_samples, data, shrinkage=0.3)
    shrunk = data.mean(axis=0), (data - data.mean(axis=0)).T * np.sqrt(0.7 / SAMPLES), 0.3 * data.var(axis=0).mean()
    for name, build, parts, is_chance in [
        (f"CVaR, {ASSETS:,} assets, {FACTORS} factors", from_factors, (mean, loadings, specific), False),
        (f"Chance constraint, {ASSETS:,} assets, {FACTORS} factors", from_factors, (mean, loadings, specific), True),
        (f"CVaR, {ASSETS:,} assets, {SAMPLES} samples, shrunk", from_samples, shrunk, False),
    ]:
        own, peer = race(partial(ours, build, is_chance), partial(by_hand, *parts, is_chance), repeats=3)
        require_agreement(own[1], peer[1])
        yield Row(name, own[0], peer[0], 1.5, "the factor form by hand in CVXPY")
