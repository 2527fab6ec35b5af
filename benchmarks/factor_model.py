"""Portfolios on a factor model, and on fewer samples than assets, beside the factor form by hand in CVXPY."""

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

ASSETS, FACTORS, SAMPLES, ALPHA, FLOOR, SHRINKAGE = 3000, 20, 100, 0.1, -0.02, 0.3
KAPPA = np.sqrt((1 - ALPHA) / ALPHA)


def market(assets: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means, the loadings and the specific variances."""
    generator, risk = np.random.default_rng(0), np.linspace(0.02, 0.08, assets)
    loadings = generator.normal(0, 0.006, (assets, FACTORS)) + 0.02 * (np.arange(FACTORS) == 0)
    return 0.25 * risk, loadings, risk**2


def factors(trial: Trial) -> tuple[np.ndarray, ...]:
    return tuple(trial.moved(part, seed) for seed, part in enumerate(market(ASSETS)))


def samples(trial: Trial) -> np.ndarray:
    (mean, loadings, specific), generator = market(ASSETS), np.random.default_rng(1)
    data = generator.normal(mean, np.sqrt(specific), (SAMPLES, ASSETS))
    return trial.moved(data + generator.normal(size=(SAMPLES, FACTORS)) @ loadings.T)


def portfolio(known: dro.MomentSet, trial: Trial, is_chance: bool) -> Answer:
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, known.dimension - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=known)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    if is_chance:
        m.floor = dro.DistributionallyRobustChanceConstraint(expr=m.r @ m.x >= FLOOR, alpha=ALPHA)
        m.obj = pyo.Objective(expr=-sum(known.mean[a] * m.x[a] for a in m.A))
    else:
        m.obj = dro.RiskObjective(cost=-(m.r @ m.x), measure=dro.CVaR(ALPHA))
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial)


def ours(parts: tuple[np.ndarray, ...], trial: Trial, is_chance: bool) -> Answer:
    return portfolio(dro.MomentSet.from_factors(*parts[:2], specific_var=parts[2]), trial, is_chance)


def ours_shrunk(data: np.ndarray, trial: Trial) -> Answer:
    return portfolio(dro.MomentSet.from_samples(data, shrinkage=SHRINKAGE), trial, False)


def by_hand(parts: tuple[np.ndarray, ...], trial: Trial, is_chance: bool) -> float:
    mean, loadings, specific = parts
    x = cp.Variable(len(mean), nonneg=True)
    tail = KAPPA * cp.norm(cp.hstack([loadings.T @ x, cp.multiply(np.sqrt(specific), x)])) - mean @ x
    goal, rows = (-mean @ x, [tail <= -FLOOR]) if is_chance else (tail, [])
    return least(goal, [cp.sum(x) == 1, *rows, *trial.extra(x[0] + x[1] <= 1.5)])


def by_hand_shrunk(data: np.ndarray, trial: Trial) -> float:
    mean = data.mean(axis=0)
    loadings = (data - mean).T * np.sqrt((1 - SHRINKAGE) / len(data))
    return by_hand((mean, loadings, SHRINKAGE * data.var(axis=0).mean()), trial, False)


def run() -> Iterator[Row]:
    peer = "the factor form in CVXPY"
    for name, is_chance in ("CVaR", False), ("Chance constraint", True):
        own, other = (partial(side, is_chance=is_chance) for side in (ours, by_hand))
        yield compare(f"{name}, {ASSETS:,} assets, {FACTORS} factors", factors, own, {peer: other}, 1.5)
    yield compare(
        f"CVaR, {ASSETS:,} assets, {SAMPLES} samples, shrunk", samples, ours_shrunk, {peer: by_hand_shrunk}, 1.5
    )
