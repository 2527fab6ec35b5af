"""Robust rank-dependent utility beside the paper's Algorithm 1 written in CVXPY."""

import time
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, peak_megabytes, race, require_agreement
from benchmarks.moment import returns
from pyomo_dro import divergences

FRENCH = Path(__file__).parents[2] / "shared" / "data" / "french_six_portfolios.csv"
SCALE, PATIENCE = 10, 60
CHI = divergences.ModifiedChiSquared()
OTHERS = [
    divergences.KL(),
    divergences.Burg(),
    divergences.ChiSquared(),
    divergences.Variation(),
    divergences.Hellinger(),
]
OTHERS += [divergences.ChiOrder(3), divergences.CressieRead(0.7)]


def ours(data: np.ndarray, gap: float, divergence: divergences.Divergence = CHI) -> float:
    radius = CHI.radius(0.95, len(data), len(data)) * (divergence.curvature or 1) / 2
    m = pyo.ConcreteModel()
    m.A = pyo.RangeSet(0, data.shape[1] - 1)
    m.x = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.r = dro.RandomParam(m.A, ambiguity=dro.DivergenceBall(dro.Scenarios(data), divergence, radius))
    m.budget = pyo.Constraint(expr=sum(m.x[a] for a in m.A) == 1)
    m.obj = dro.RobustRDUObjective(
        payoff=1 + sum(m.r[a] * m.x[a] for a in m.A),
        distortion=dro.distortions.DualPower(2),
        utility=dro.utilities.Exponential(SCALE),
    )
    results = pyo.SolverFactory("dro").solve(m, tol=gap)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound


def algorithm_1(data: np.ndarray, gap: float) -> float | None:
    """To the same relative gap as ours, or None when its time is up."""
    start, (size, assets) = time.perf_counter(), data.shape
    radius, cuts, upper = CHI.radius(0.95, size, size), [np.full(size, 1 / size)], np.inf
    x, level, losses, ratios = (
        cp.Variable(assets, nonneg=True),
        cp.Variable(),
        cp.Variable(size),
        cp.Variable(size, nonneg=True),
    )
    while (left := PATIENCE - (time.perf_counter() - start)) > 0:
        rows = [cp.sum(x) == 1, losses >= cp.exp(-(1 + data @ x) / SCALE) - 1, np.array(cuts) @ losses <= level]
        try:
            lower = cp.Problem(cp.Minimize(level), rows).solve(solver=cp.CLARABEL, time_limit=left)
        except cp.SolverError:
            lower = cp.Problem(cp.Minimize(level), rows).solve(solver=cp.CLARABEL, max_step_fraction=0.8)
        if time.perf_counter() - start >= PATIENCE:  # a solve that was cut short gives no bound
            break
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
    return None


def papers_returns() -> np.ndarray:
    """Six portfolios from Kenneth R. French's Data Library where the file is at hand, or else generated ones."""
    if not FRENCH.exists():
        return returns(360, 6)
    table = np.loadtxt(FRENCH, delimiter=",", skiprows=1)
    return table[(table[:, 0] >= 198402) & (table[:, 0] <= 201401), 1:] / 100


def run() -> Iterator[Row]:
    for data, target in [(papers_returns(), 1 / 3), (returns(2000, 20), 1 / 50)]:
        size, assets = data.shape
        ((seconds, value),) = race(lambda data=data: ours(data, 1e-6), repeats=3)
        ((peer_seconds, peer),) = race(lambda data=data: algorithm_1(data, 1e-6), repeats=2 if size < 1000 else 1)
        if peer is not None:
            require_agreement(value, peer)
        note = "Algorithm 1 in CVXPY" + (", stopped unfinished" if peer is None else "")
        yield Row(f"RDU, {size:,} scenarios, {assets} assets, gap 1e-6", seconds, peer_seconds, target, note)
    small, large = returns(10_000, 20), returns(100_000, 20)
    (base, _), (seconds, _) = race(lambda: ours(small, 1e-5), lambda: ours(large, 1e-5), repeats=2)
    yield Row("RDU, 100,000 scenarios, 20 assets, gap 1e-5", seconds, base, 13, "10,000 scenarios")
    times = {divergence: race(lambda d=divergence: ours(large, 1e-5, d))[0][0] for divergence in OTHERS}
    slowest = max(times, key=times.get)
    yield Row(
        f"The same with the slowest divergence, `{slowest!r}`", times[slowest], seconds, 5, "modified chi-squared"
    )
    memory = peak_megabytes("benchmarks.rdu", "ours(returns(100_000, 20), 1e-5)")
    yield Row("The same, peak memory", memory, 1024, 1, "the limit", "MB")
