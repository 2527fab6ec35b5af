"""A mean-CVaR portfolio on a Wasserstein ball, beside the LP derived by hand in CVXPY, and beside RSOME."""

import importlib.util
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import Row, peak_megabytes, race, require_agreement

ASSETS, RADIUS, WEIGHT, ALPHA = 20, 0.01, 10.0, 0.2
PIECES = ((-1.0, WEIGHT), (-1 - WEIGHT / ALPHA, WEIGHT * (1 - 1 / ALPHA)))


def returns(size: int) -> np.ndarray:
    generator, rank = np.random.default_rng(0), np.arange(1, ASSETS + 1)
    return generator.normal(0, 0.02, (size, 1)) + generator.normal(0.015 * rank, 0.0125 * rank, (size, ASSETS))


def model(data: np.ndarray) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(ASSETS), bounds=(0, None)), pyo.Var()
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.WassersteinBall(data, RADIUS))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    loss = -sum(m.r[j] * m.x[j] for j in m.x)
    m.obj = dro.RiskObjective(
        cost=loss + WEIGHT * (m.t + dro.maximum(loss - m.t, 0) / ALPHA), measure=dro.Expectation()
    )
    return m


def ours(data: np.ndarray) -> float:
    return pyo.SolverFactory("dro").solve(model(data)).problem.upper_bound


def by_hand(data: np.ndarray) -> float:
    import cvxpy as cp

    x, t, price, tops = cp.Variable(ASSETS, nonneg=True), cp.Variable(), cp.Variable(), cp.Variable(len(data))
    rows = [cp.sum(x) == 1, *(tops >= a * (data @ x) + b * t for a, b in PIECES), -PIECES[1][0] * x <= price]
    return cp.Problem(cp.Minimize(RADIUS * price + cp.mean(tops)), rows).solve()


def in_rsome(data: np.ndarray) -> float:
    import rsome

    m = rsome.dro.Model(len(data))
    z, distance = m.rvar(ASSETS), m.rvar()
    ambiguity = m.ambiguity()
    for i, sample in enumerate(data):
        ambiguity[i].suppset(rsome.norm(z - sample, 1) <= distance)
    ambiguity.exptset(rsome.E(distance) <= RADIUS)
    ambiguity.probset(m.p == 1 / len(data))
    x, t = m.dvar(ASSETS), m.dvar()
    m.minsup(rsome.E(rsome.maxof(*(a * (z @ x) + b * t for a, b in PIECES))), ambiguity)
    m.st(x >= 0, x.sum() == 1)
    m.solve(display=False)
    return m.get()


def run() -> Iterator[Row]:
    peers = [(2000, by_hand, 3, 1.5, "the LP by hand in CVXPY")]
    if importlib.util.find_spec("rsome"):
        importlib.import_module("rsome.dro")
        peers.append((200, in_rsome, 1, 0.01, "RSOME"))
    for size, peer, repeats, target, note in peers:
        data = returns(size)
        mine, theirs = race(lambda d=data: ours(d), lambda d=data, p=peer: p(d), repeats=repeats)
        require_agreement(mine[1], theirs[1])
        yield Row(f"Wasserstein mean-CVaR, {size:,} samples", mine[0], theirs[0], target, note)
    memory = peak_megabytes(__name__, "ours(returns(20_000))")
    yield Row("Wasserstein mean-CVaR, 20,000 samples: memory", memory, 1024, 1, "the allowance", "MB")
    pyo.SolverFactory("dro").solve(m := model(returns(200)))
    fresh = returns(100_000)
    yield Row("Out of sample, 100,000 samples", race(lambda: dro.out_of_sample(m, fresh))[0][0], 1, 1, "the allowance")
