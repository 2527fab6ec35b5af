"""Lot-sizing on a network under an affine rule, beside two sparse LPs derived by hand, and beside RSOME.

The model is that of Bertsimas and de Ruiter, "Duality in two-stage adaptive linear optimization". Stores are stocked,
the demand is seen, and goods are moved at a cost equal to the distance. The stores' places are drawn from a seed.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_dro as dro
from benchmarks.harness import Row, has_rsome, optimum, race, require_agreement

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


def ours(distance: np.ndarray) -> float:
    return optimum(model(distance))


def by_hand(distance: np.ndarray, eliminate: bool) -> float:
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
    highs.run()
    return highs.getObjectiveValue()


def in_rsome(distance: np.ndarray) -> float:
    from rsome import ro

    n, m = len(distance), ro.Model()
    tails, heads = np.nonzero(~np.eye(n, dtype=bool))
    demand, stock, move = m.rvar(n), m.dvar(n), m.ldr(len(tails))
    move.adapt(demand)
    demands = demand >= 0, demand <= PEAK, demand.sum() <= PEAK * n**0.5
    m.minmax(PRICE * stock.sum() + distance[tails, heads] @ move, demands)
    m.st(stock + (np.eye(n)[:, heads] - np.eye(n)[:, tails]) @ move >= demand, move >= 0)
    m.st(stock >= 0, stock <= CAPACITY)
    m.solve(display=False)
    return m.get()


def run() -> Iterator[Row]:
    peers = [
        (partial(by_hand, eliminate=False), 1.5, "the LP by hand, by HiGHS's interior-point method"),
        (partial(by_hand, eliminate=True), 1.5, "the same with the rules eliminated by hand"),
        *([(in_rsome, 1, "RSOME")] if has_rsome() else []),
    ]
    for stores, repeats in ((20, 3), (30, 1)):
        distance = distances(stores)
        own, *others = race(
            *(partial(solve, distance) for solve in (ours, *(peer[0] for peer in peers))), repeats=repeats
        )
        for other, (_, target, note) in zip(others, peers, strict=True):
            require_agreement(own[1], other[1])
            yield Row(f"Affine lot-sizing, {stores} stores", own[0], other[0], target, note)
