"""Robust rank-dependent utility beside the paper's Algorithm 1 written in CVXPY. It has no compact cone program."""

from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.moment import returns
from benchmarks.peers import least
from benchmarks.rows import BASELINES, AnyRow, Skipped
from benchmarks.trials import Answer, Trial
from pyomo_dro import divergences

FRENCH = Path(__file__).parents[2] / "shared" / "data" / "french_six_portfolios.csv"
SCALE, CHI = 10, divergences.ModifiedChiSquared()


def ours(data: np.ndarray, trial: Trial, gap: float = 1e-6) -> Answer:
    radius = CHI.radius(0.95, len(data), len(data))
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, data.shape[1] - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=dro.DivergenceBall(dro.Scenarios(data), CHI, radius))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.obj = dro.RobustRDUObjective(
        payoff=1 + sum(m.r[a] * m.x[a] for a in m.A),
        distortion=dro.distortions.DualPower(2),
        utility=dro.utilities.Exponential(SCALE),
    )
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial, tol=gap)


def algorithm_1(data: np.ndarray, trial: Trial, gap: float = 1e-6) -> float:
    """To the same relative gap as ours."""
    size, assets = data.shape
    radius, cuts, upper = CHI.radius(0.95, size, size), [np.full(size, 1 / size)], np.inf
    x, level, losses, ratios = (
        cp.Variable(assets, nonneg=True),
        cp.Variable(),
        cp.Variable(size),
        cp.Variable(size, nonneg=True),
    )
    while True:
        rows = [cp.sum(x) == 1, losses >= cp.exp(-(1 + data @ x) / SCALE) - 1, np.array(cuts) @ losses <= level]
        lower = least(level, rows + trial.extra(x[0] + x[1] <= 1.5))
        found = np.expm1(-(1 + data @ x.value) / SCALE)
        order = np.argsort(-found)
        gaps, tails = -np.diff(found[order]), cp.cumsum(ratios)[:-1] / size
        ball = [cp.sum(ratios) == size, cp.norm(ratios - 1) <= np.sqrt(radius * size)]
        cp.Problem(cp.Minimize(gaps / gaps.sum() @ cp.square(1 - tails)), ball).solve(solver=cp.CLARABEL)
        weights = np.empty(size)
        weights[order] = np.diff(1 - (1 - np.cumsum(ratios.value) / size) ** 2, prepend=0)
        upper = min(upper, weights @ found)
        if upper - lower <= gap * abs(upper):
            return upper
        cuts.append(weights)


def run() -> Iterator[AnyRow]:
    case, peers = "RDU, {}, gap 1e-6", {"Algorithm 1 in CVXPY": algorithm_1}
    french = case.format("360 months of French's 6 portfolios")
    if FRENCH.exists():
        table = np.loadtxt(FRENCH, delimiter=",", skiprows=1)
        data = table[(table[:, 0] >= 198402) & (table[:, 0] <= 201401), 1:] / 100
        yield compare(french, data, ours, peers, 1 / 3, table=BASELINES)
    else:
        yield Skipped(french, "`benchmarks.rdu.FRENCH` is missing")
    yield compare(case.format("2,000 scenarios, 20 assets"), returns(2000, 20), ours, peers, 0.1, table=BASELINES)
