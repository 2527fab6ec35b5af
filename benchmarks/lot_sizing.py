"""Lot-sizing on a network under an affine rule, beside two sparse LPs derived by hand, and beside RSOME.

The model is that of Bertsimas and de Ruiter, "Duality in two-stage adaptive linear optimization". Stores are stocked,
the demand is seen, and goods are moved at a cost equal to the distance. The stores' places are drawn from a seed.
"""

import itertools
from collections.abc import Iterator

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import installed
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

PRICE, CAPACITY, PEAK = 20.0, 20.0, 20.0


def distances(stores: int, seed: int = 0) -> np.ndarray:
    places = np.random.default_rng(seed).uniform(0, 10, (stores, 2))
    return np.linalg.norm(places[:, None] - places, axis=2)


def model(distance: np.ndarray) -> pyo.ConcreteModel:
    n, m = len(distance), pyo.ConcreteModel()
    stores, arcs = range(n), list(itertools.permutations(range(n), 2))
    demands = dro.Polytope(np.vstack([-np.eye(n), np.eye(n), np.ones(n)]), [0] * n + [PEAK] * n + [PEAK * n**0.5])
    m.stock = pyo.Var(stores, bounds=(0, CAPACITY))
    m.demand = dro.RandomParam(stores, ambiguity=demands)
    m.move = dro.AdaptiveVar(arcs, depends_on=m.demand, policy="affine", domain=pyo.NonNegativeReals)

    def meet(m: pyo.ConcreteModel, i: int) -> object:
        return m.stock[i] + sum(m.move[j, i] - m.move[i, j] for j in stores if j != i) >= m.demand[i]

    m.meet = dro.RobustConstraint(stores, rule=meet)
    cost = PRICE * sum(m.stock.values()) + sum(distance[arc] * m.move[arc] for arc in arcs)
    m.obj = dro.RiskObjective(cost=cost, measure=dro.WorstCase())
    return m


def ours(distance: np.ndarray, trial: Trial) -> Answer:
    m = model(distance)
    return solved(trial.extend(m, m.stock[0] + m.stock[1] <= 3 * CAPACITY), trial)


def by_hand(distance: np.ndarray, eliminate: bool, slack: bool = False) -> float:
    """An affine function is nonnegative on the set if its coefficients are at least `dual @ y` for some y >= 0.

    The variables are the stocks, the cost of moving, the rules and then each y. To `eliminate` the rules, each is
    written as `dual @ y` plus slacks, which leaves only the rows of the stores and of the cost.
    """
    n = len(distance)
    tails, heads = np.nonzero(~np.eye(n, dtype=bool))
    arcs, size, eye = len(tails), n + 1, sparse.eye_array
    dual = sparse.csr_array(np.block([[np.full(n, PEAK), PEAK * n**0.5], [-np.eye(n), -np.ones((n, 1))]]))
    flows = sparse.csr_array(np.vstack([np.eye(n)[:, heads] - np.eye(n)[:, tails], -distance[tails, heads]]))
    if eliminate:
        count, rules = size, sparse.kron(flows, sparse.hstack([eye(size), dual]), "csr")
    else:
        count, rules = size + arcs, sparse.kron(sparse.vstack([flows, eye(arcs)]), eye(size), "csr")
    first_stage = sparse.kron(eye(count, size), eye(size, 1), "csr")
    matrix = sparse.hstack([first_stage, rules, -sparse.kron(eye(count), dual, "csr")], "csr")
    height, width = matrix.shape
    costs, lower, upper, least = np.zeros(width), np.zeros(width), np.full(width, np.inf), np.zeros(height)
    costs[:n], costs[n], upper[:n], least[: n * size] = PRICE, 1, CAPACITY, np.eye(size)[1:].ravel()
    if not eliminate:
        lower[size : size + rules.shape[1]] = -np.inf
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "ipm")
    highs.passModel(
        *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0, costs, lower, upper),
        *(least, np.full(height, np.inf), matrix.indptr, matrix.indices, matrix.data, np.zeros(width, dtype=np.int32)),
    )
    if slack:
        highs.addRow(-np.inf, 3 * CAPACITY, 2, np.arange(2), np.ones(2))
    highs.run()
    return highs.getObjectiveValue()


def in_rsome(distance: np.ndarray, trial: Trial) -> float:
    from rsome import ro

    n, m = len(distance), ro.Model()
    tails, heads = np.nonzero(~np.eye(n, dtype=bool))
    demand, stock, move = m.rvar(n), m.dvar(n), m.ldr(len(tails))
    move.adapt(demand)
    demands = demand >= 0, demand <= PEAK, demand.sum() <= PEAK * n**0.5
    m.minmax(PRICE * stock.sum() + distance[tails, heads] @ move, demands)
    m.st(stock + (np.eye(n)[:, heads] - np.eye(n)[:, tails]) @ move >= demand, move >= 0)
    m.st(stock >= 0, stock <= CAPACITY, *trial.extra(stock[0] + stock[1] <= 3 * CAPACITY))
    m.solve(display=False)
    return m.get()


def run() -> Iterator[Row]:
    peers = {
        "the LP with the rules eliminated, from arrays to HiGHS": lambda data, trial: by_hand(data, True, trial.slack),
        "the whole LP": lambda data, trial: by_hand(data, False, trial.slack),
        "RSOME": installed("rsome.ro", in_rsome),
    }
    yield compare("Affine lot-sizing, 30 stores", distances(30), ours, peers, 1.5)
