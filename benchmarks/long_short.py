"""Long-short portfolios on ten years of daily returns, beside one cone program in CVXPY, and beside skfolio."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import installed, least, on_lp_solvers
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ALPHA, RADIUS, POSITION, SHORT = 0.05, 0.02, 0.1, 0.3
"""No position is larger than `POSITION`, and the short ones add up to `SHORT` at most."""
KL = dro.divergences.KL()
PERCENT = 100  # Clarabel needs fewer steps, and stalls less, with losses near 1


def daily_returns(assets: int, days: int = 2500) -> np.ndarray:
    """A market, four sectors and a risk of each asset's own, all with heavy tails."""
    generator = np.random.default_rng(0)
    market = np.outer(generator.standard_t(4, days), generator.uniform(0.003, 0.009, assets))
    sectors = generator.standard_t(4, (days, 4)) @ generator.normal(0, 0.002, (4, assets))
    return 3e-4 + market + sectors + generator.uniform(0.008, 0.015, assets) * generator.standard_t(5, (days, assets))


def portfolio(data: np.ndarray, measure: Any, divergence: Any, method: str = "auto") -> pyo.ConcreteModel:
    m, known = pyo.ConcreteModel(), dro.Scenarios(data)
    m.x = pyo.Var(range(data.shape[1]))
    m.r = dro.RandomParam(
        m.x.index_set(), ambiguity=dro.DivergenceBall(known, divergence, RADIUS) if divergence else known
    )
    m.invested = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.obj = dro.RiskObjective(payoff=m.r @ m.x, measure=measure, method=method)
    return m


def ours(data: np.ndarray, trial: Trial, measure: Any, divergence: Any = None) -> Answer:
    m = portfolio(data, measure, divergence)
    m.x.setlb(-POSITION)
    m.x.setub(POSITION)
    m.leverage = pyo.Constraint(expr=sum(map(abs, m.x.values())) <= 1 + 2 * SHORT)
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial)


def ours_unbounded(data: np.ndarray, trial: Trial) -> Answer:
    m = portfolio(data, dro.CVaR(ALPHA), KL, "cutting_plane")
    return solved(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial)


def _weights(data: np.ndarray, trial: Trial, limited: bool = True) -> tuple[cp.Expression, list[Any]]:
    """The losses, and the constraints on the weights."""
    x, short = cp.Variable(data.shape[1]), cp.Variable(data.shape[1], nonneg=True)
    limits = [x <= POSITION, short <= POSITION, short >= -x, cp.sum(short) <= SHORT] if limited else []
    return -PERCENT * data @ x, [cp.sum(x) == 1, *limits, *trial.extra(x[0] + x[1] <= 1.5)]


def _worst_mean(values: cp.Expression, radius: float, rows: list[Any]) -> cp.Expression:
    """The largest mean on a KL ball, by its dual, whose constraints are added to the rows."""
    (count,), shift, price = values.shape, cp.Variable(), cp.Variable(nonneg=True)
    tilts = cp.Variable(count)
    rows += [cp.ExpCone(values - shift, cp.promote(price, (count,)), tilts), cp.sum(tilts) / count <= price]
    return shift + radius * price


def cvar_by_hand(
    data: np.ndarray, trial: Trial, on_ball: bool = False, limited: bool = True, solver: str = cp.CLARABEL
) -> float:
    (losses, rows), level, excess = _weights(data, trial, limited), cp.Variable(), cp.Variable(len(data), nonneg=True)
    rows.append(excess >= losses - level)
    mean = _worst_mean(excess, RADIUS, rows) if on_ball else cp.sum(excess) / len(data)
    return least(level + mean / ALPHA, rows, solver) / PERCENT


def evar_by_hand(data: np.ndarray, trial: Trial) -> float:
    losses, rows = _weights(data, trial)
    return least(_worst_mean(losses, -np.log(ALPHA), rows), rows) / PERCENT


def skfolio_slack(assets: int, trial: Trial) -> dict[str, np.ndarray]:
    row = {"left_inequality": 1.0 * (np.arange(assets) < 2)[None], "right_inequality": np.array([1.5])}
    return row if trial.slack else {}


def in_skfolio(data: np.ndarray, trial: Trial, measure: str) -> Answer:
    """Its solver may end inaccurately, below the true optimum. So only the risk of its weights counts, as a bound."""
    from skfolio import RiskMeasure, measures
    from skfolio.optimization import MeanRisk

    limits = {"min_weights": -POSITION, "max_weights": POSITION, "max_short": SHORT}
    settings = {"cvar_beta": 1 - ALPHA, "evar_beta": 1 - ALPHA, **limits, **skfolio_slack(data.shape[1], trial)}
    weights = MeanRisk(risk_measure=RiskMeasure[measure], **settings).fit(data).weights_
    return Answer(high=getattr(measures, measure.lower())(data @ weights, beta=1 - ALPHA))


def run() -> Iterator[Row]:
    cones, on_ball = "one cone program in CVXPY", partial(cvar_by_hand, on_ball=True)
    skfolio = {name: installed("skfolio.optimization", partial(in_skfolio, measure=name)) for name in ("CVAR", "EVAR")}
    for name, assets, measure, divergence, peers in [
        (
            "CVaR",
            100,
            dro.CVaR(ALPHA),
            None,
            on_lp_solvers("the LP in CVXPY", cvar_by_hand) | {"skfolio": skfolio["CVAR"]},
        ),
        ("EVaR", 100, dro.EVaR(ALPHA), None, {cones: evar_by_hand, "skfolio": skfolio["EVAR"]}),
        ("CVaR on a KL ball", 20, dro.CVaR(ALPHA), KL, {cones: on_ball}),
        ("CVaR on a KL ball", 100, dro.CVaR(ALPHA), KL, {cones: on_ball}),
    ]:
        case, own = (
            f"Long-short {name}, 2,500 days, {assets} assets",
            partial(ours, measure=measure, divergence=divergence),
        )
        yield compare(case, daily_returns(assets), own, peers, 1, tolerance=1e-4)
    case, peers = "Long-short RDU on a KL ball, 2,500 days, 200 assets", {f"the easier CVaR, as {cones}": on_ball}
    own = partial(ours, measure=dro.RDU(dro.distortions.DualPower(3)), divergence=KL)
    yield compare(case, daily_returns(200), own, peers, 1, same=False)
    # The means lie so far apart that some long-short position gains even in its tail.
    data = daily_returns(100, 1000) + np.linspace(-0.009, 0.009, 100)
    peers = {f"{cones}, {name}": partial(on_ball, limited=False, solver=name.upper()) for name in ("SCS", "Clarabel")}
    yield compare(
        "Proof by cutting planes that CVaR on a KL ball is unbounded, 100 assets", data, ours_unbounded, peers
    )
