"""A mean-CVaR portfolio on a Wasserstein ball, beside the LP derived by hand in CVXPY, skfolio and RSOME."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, optimum, solved, within
from benchmarks.long_short import daily_returns, skfolio_slack
from benchmarks.peers import installed, least, on_lp_solvers
from benchmarks.rows import OWN, AnyRow
from benchmarks.trials import Answer, Trial

ASSETS, RADIUS, WEIGHT, ALPHA = 20, 0.01, 10.0, 0.2
PIECES = ((-1.0, WEIGHT), (-1 - WEIGHT / ALPHA, WEIGHT * (1 - 1 / ALPHA)))


def returns(size: int) -> np.ndarray:
    generator, rank = np.random.default_rng(0), np.arange(1, ASSETS + 1)
    return generator.normal(0, 0.02, (size, 1)) + generator.normal(0.015 * rank, 0.0125 * rank, (size, ASSETS))


def model(data: np.ndarray, trial: Trial, lower: float | None = None) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(ASSETS), bounds=(0, None)), pyo.Var()
    m.r = dro.RandomParam(range(ASSETS), ambiguity=dro.WassersteinBall(data, RADIUS, lower=lower))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    loss = -sum(m.r[j] * m.x[j] for j in m.x)
    m.obj = dro.RiskObjective(
        cost=loss + WEIGHT * (m.t + dro.maximum(loss - m.t, 0) / ALPHA), measure=dro.Expectation()
    )
    return trial.extend(m, m.x[0] + m.x[1] <= 1.5)


def ours(data: np.ndarray, trial: Trial, lower: float | None = None) -> Answer:
    return solved(model(data, trial, lower), trial)


def by_hand(data: np.ndarray, trial: Trial, solver: str) -> float:
    """The samples' own risk, plus the radius times the steepest slope. A support that does not bind is left out."""
    x, (level, largest), excess = cp.Variable(ASSETS, nonneg=True), cp.Variable(2), cp.Variable(len(data), nonneg=True)
    rows = [cp.sum(x) == 1, x <= largest, excess >= -data @ x - level, *trial.extra(x[0] + x[1] <= 1.5)]
    tail = level + cp.sum(excess) / (ALPHA * len(data))
    return least(WEIGHT * tail - data.mean(axis=0) @ x + RADIUS * (1 + WEIGHT / ALPHA) * largest, rows, solver)


def in_skfolio(data: np.ndarray, trial: Trial) -> float:
    """Its returns are always above -100%."""
    from skfolio.optimization import DistributionallyRobustCVaR

    fitted = DistributionallyRobustCVaR(WEIGHT, 1 - ALPHA, RADIUS, **skfolio_slack(ASSETS, trial)).fit(data)
    return fitted.problem_values_["objective"]


def in_rsome(data: np.ndarray, trial: Trial) -> float:
    import rsome

    m = rsome.dro.Model(len(data))
    z, distance = m.rvar(ASSETS), m.rvar()
    ambiguity = m.ambiguity()
    for i, sample in enumerate(data):
        ambiguity[i].suppset(rsome.norm(z - sample, 1) <= distance, z >= -1)
    ambiguity.exptset(rsome.E(distance) <= RADIUS)
    ambiguity.probset(m.p == 1 / len(data))
    x, t = m.dvar(ASSETS), m.dvar()
    m.minsup(rsome.E(rsome.maxof(*(a * (z @ x) + b * t for a, b in PIECES))), ambiguity)
    m.st(x >= 0, x.sum() == 1, *trial.extra(x[0] + x[1] <= 1.5))
    m.solve(display=False)
    return m.get()


def blend(data: np.ndarray, trial: Trial, lower: float | None = None) -> Answer:
    """The mean and the CVaR in equal parts, as one distortion."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(data.shape[1]), bounds=(0, 1))
    m.r = dro.RandomParam(m.x.index_set(), ambiguity=dro.WassersteinBall(data, RADIUS, lower=lower))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    distortion = dro.distortions.PiecewiseLinear([(0, 0), (0.1, 0.55), (1, 1)])
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=dro.RDU(distortion))
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial)


def fitted_and_fresh(trial: Trial) -> tuple[pyo.ConcreteModel, np.ndarray]:
    optimum(m := model(trial.moved(returns(200)), trial))
    return m, trial.moved(returns(100_000))


def out_of_sample(given: tuple[pyo.ConcreteModel, np.ndarray], _: Trial) -> Answer:
    dro.out_of_sample(*given)
    return Answer()


def run() -> Iterator[AnyRow]:
    peers = on_lp_solvers("the LP in CVXPY", by_hand)
    yield compare("Wasserstein mean-CVaR, 2,000 samples", returns(2000), ours, peers, 1)
    peers |= {"skfolio": installed("skfolio.optimization", in_skfolio), "RSOME": installed("rsome.dro", in_rsome)}
    yield compare(
        "Wasserstein mean-CVaR, 200 samples, returns above -100%", returns(200), partial(ours, lower=-1), peers
    )
    case, peers = "Wasserstein RDU, 8,000 days, a support that does not bind", {"without the support": blend}
    yield compare(case, daily_returns(ASSETS, 8000), partial(blend, lower=-1), peers, 2, table=OWN)
    yield from within("Out of sample, 100,000 samples", fitted_and_fresh, out_of_sample, 1)
