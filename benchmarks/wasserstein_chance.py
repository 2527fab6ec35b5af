"""Chance constraints with random right-hand sides on a Wasserstein ball, beside their strongest forms in CVXPY."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import least, on_lp_solvers
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

SAMPLES, ALPHA, GAP = 100, 0.1, 1e-4
TAIL = round(ALPHA * SAMPLES)
PRODUCTS, MONTHS, PLANT, STOCK_RADIUS = 5, 12, 800, 2.0
DEPOTS, SHOPS, DEPOT, SHIPPING_RADIUS = 5, 20, 400, 0.5


def service_levels(demand: np.ndarray, trial: Trial) -> Answer:
    """Production so far covers the demand so far, for each product and month on its own. Early production costs."""
    m, products, months = pyo.ConcreteModel(), range(PRODUCTS), range(MONTHS)
    m.demand = dro.RandomParam(products, months, ambiguity=dro.WassersteinBall(demand, STOCK_RADIUS))
    m.make = pyo.Var(products, months, bounds=(0, PLANT))
    m.plant = pyo.Constraint(months, rule=lambda m, t: sum(m.make[:, t]) <= PLANT)

    def covered(m: pyo.ConcreteModel, p: int, t: int) -> object:
        return sum(m.make[p, s] for s in months[: t + 1]) >= sum(m.demand[p, s] for s in months[: t + 1])

    m.covered = dro.DistributionallyRobustChanceConstraint(products, months, rule=covered, alpha=ALPHA)
    m.cost = pyo.Objective(expr=sum((MONTHS - t) * make for (_, t), make in m.make.items()))
    return solved(trial.extend(m, m.make[0, 0] + m.make[1, 0] <= 1.5 * PLANT), trial)


def thresholds(demand: np.ndarray, trial: Trial, solver: str) -> float:
    """A level is safe if lifting the tail's samples to it uses up the radius, which is water-filling."""
    tails = np.sort(demand.reshape(-1, PRODUCTS, MONTHS).cumsum(axis=2), axis=0)[-TAIL:]
    levels = ((SAMPLES * STOCK_RADIUS + tails.cumsum(axis=0)) / np.arange(1, TAIL + 1)[:, None, None]).min(axis=0)
    make = cp.Variable((PRODUCTS, MONTHS), nonneg=True)
    made = make @ np.tri(MONTHS).T
    rows = [made >= levels, make.sum(axis=0) <= PLANT, *trial.extra(make[0, 0] + make[1, 0] <= 1.5 * PLANT)]
    return least(cp.sum(made), rows, solver)


def network(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The distances from depots to shops, and samples of the shops' demands, which move together."""
    generator = np.random.default_rng(0)
    distance = np.linalg.norm(generator.uniform(0, 10, (DEPOTS, 1, 2)) - generator.uniform(0, 10, (SHOPS, 2)), axis=2)
    swings = generator.normal(0, 0.1, (SAMPLES, 1)) + generator.normal(0, 0.15, (SAMPLES, SHOPS))
    return trial.moved(distance, 2), trial.moved(generator.uniform(20, 60, SHOPS) * np.exp(swings))


def shipping(data: tuple[np.ndarray, np.ndarray], trial: Trial) -> Answer:
    """All shops are served at once."""
    (distance, demand), m = data, pyo.ConcreteModel()
    m.demand = dro.RandomParam(range(SHOPS), ambiguity=dro.WassersteinBall(demand, SHIPPING_RADIUS))
    m.ship = pyo.Var(range(DEPOTS), range(SHOPS), bounds=(0, DEPOT))
    m.depot = pyo.Constraint(range(DEPOTS), rule=lambda m, d: sum(m.ship[d, :]) <= DEPOT)
    served = [sum(m.ship[:, s]) >= m.demand[s] for s in range(SHOPS)]
    m.served = dro.DistributionallyRobustChanceConstraint(expr=served, alpha=ALPHA)
    m.cost = pyo.Objective(expr=sum(distance[index] * ship for index, ship in m.ship.items()))
    return solved(trial.extend(m, m.ship[0, 0] + m.ship[0, 1] <= 1.5 * DEPOT), trial, tol=GAP)


def quantile_mip(data: tuple[np.ndarray, np.ndarray], trial: Trial, solver: str) -> float:
    """Each sample is `margin - lack` from failing. Only demands above a shop's quantile need a row and a big-M."""
    distance, demand = data
    quantile = np.sort(demand, axis=0)[-TAIL - 1]
    sample, shop = np.nonzero(demand > quantile)
    ship, supply = cp.Variable((DEPOTS, SHOPS), nonneg=True), cp.Variable(SHOPS)
    margin, lack, fails = (
        cp.Variable(nonneg=True),
        cp.Variable(SAMPLES, nonneg=True),
        cp.Variable(SAMPLES, boolean=True),
    )
    # With the largest demands met and this margin to spare, the constraint holds, so no optimum has more.
    widest = (demand.max(axis=0) - quantile).max() + SHIPPING_RADIUS / ALPHA
    relief = cp.multiply((demand - quantile)[sample, shop], fails[sample])
    rows = [ship.sum(axis=1) <= DEPOT, ship.sum(axis=0) == supply, supply >= quantile + margin, cp.sum(fails) <= TAIL]
    rows += [ALPHA * margin >= SHIPPING_RADIUS + cp.sum(lack) / SAMPLES, margin - lack <= widest * (1 - fails)]
    rows += [supply[shop] - demand[sample, shop] + relief >= margin - lack[sample]]
    rows += trial.extra(ship[0, 0] + ship[0, 1] <= 1.5 * DEPOT)
    settings = {"mip_rel_gap": GAP} if solver == cp.HIGHS else {"scip_params": {"limits/gap": GAP}}
    return least(cp.multiply(distance, ship).sum(), rows, solver, **settings)


def run() -> Iterator[Row]:
    demand = np.random.default_rng(0).lognormal(4, 0.3, (SAMPLES, PRODUCTS * MONTHS))
    peers = on_lp_solvers("thresholds and an LP in CVXPY", thresholds)
    yield compare(
        f"{PRODUCTS * MONTHS} Wasserstein service levels, {SAMPLES} samples", demand, service_levels, peers, 10
    )
    case = f"Joint Wasserstein chance constraint, {SHOPS} random demands, {SAMPLES} samples"
    peers = {
        f"quantile big-Ms in CVXPY, {name}": partial(quantile_mip, solver=name.upper()) for name in ("HiGHS", "SCIP")
    }
    yield compare(case, network, shipping, peers, 1, tolerance=2 * GAP)
