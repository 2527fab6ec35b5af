"""Shortest paths under EVaR, beside a search of the break points by hand, and one cone program in SCIP."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import pyomo_dro as dro
from benchmarks.harness import compare, solved
from benchmarks.peers import in_scip
from benchmarks.rows import Row
from benchmarks.trials import Answer, Trial

ALPHA, GAP = 0.01, 1e-3
KAPPA = math.sqrt(-2 * math.log(ALPHA))


class Graph:
    """Points in a square, joined to others that are about as far along its diagonal."""

    def __init__(self, nodes: int, arcs: int, trial: Trial) -> None:
        generator, reach = np.random.default_rng(0), 3 * int(nodes**0.5)
        points = np.vstack([[0, 0], sorted(generator.uniform(size=(nodes - 2, 2)), key=sum), [1, 1]])
        pairs = {(node, node + 1) for node in range(nodes - 1)}
        while len(pairs) < arcs:
            tail, step = int(generator.integers(nodes)), int(generator.integers(-reach, reach + 1))
            pairs |= {(tail, tail + step)} if step and 0 <= tail + step < nodes else set()
        self.nodes, self.arcs = nodes, {arc: place for place, arc in enumerate(sorted(pairs))}
        self.tails, self.heads = np.array(list(self.arcs)).T
        lower = np.linalg.norm(points[self.tails] - points[self.heads], axis=1)
        upper = lower * generator.uniform(1, 9, arcs)
        self.mean, self.std = trial.moved(np.array([(lower + upper) / 2, (upper - lower) / 4]))
        self.leaving = np.flatnonzero(self.tails == 0)  # a path takes one of these, so a cap of 2 is slack

    def shortest(self, costs: np.ndarray) -> set[int]:
        matrix = sparse.csr_matrix((costs, (self.tails, self.heads)), shape=(self.nodes,) * 2)
        before, node, path = dijkstra(matrix, indices=0, return_predecessors=True)[1], self.nodes - 1, set()
        while node:
            path.add(self.arcs[before[node], node])
            node = before[node]
        return path

    def model(self, trial: Trial) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.arcs)), domain=pyo.Binary)
        terms: list[list[object]] = [[] for _ in range(self.nodes)]
        for (tail, head), place in self.arcs.items():
            terms[tail].append(m.x[place])
            terms[head].append(-m.x[place])
        m.flow = pyo.Constraint(range(self.nodes), rule=lambda m, v: sum(terms[v]) == (v == 0) - (v == self.nodes - 1))
        return trial.extend(m, sum(m.x[a] for a in self.leaving.tolist()) <= 2)


def ours(graph: Graph, trial: Trial, has_oracle: bool = True) -> Answer:
    m = graph.model(trial)
    m.c = dro.RandomParam(m.x.index_set(), ambiguity=dro.Independent(list(map(dro.Normal, graph.mean, graph.std))))
    options = {"oracle": graph.shortest} if has_oracle else {}
    m.obj = dro.RiskObjective(cost=sum(m.c[a] * m.x[a] for a in m.x), measure=dro.EVaR(ALPHA), options=options)
    return solved(m, trial, tol=GAP)


def break_points(graph: Graph, shortest: Callable[[np.ndarray], Iterable[int]]) -> float:
    """The risk is concave in a path's mean and variance, so it is least at a corner of their convex hull.

    Between two corners that are known, none is better than the point where their supporting lines cross.
    """
    moments = np.array([graph.mean, graph.std**2])

    def corner(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weights, moments[:, list(shortest(weights @ moments))].sum(axis=1)

    def risk(point: np.ndarray) -> float:
        return point[0] + KAPPA * math.sqrt(point[1])

    pending = [tuple(map(corner, np.eye(2)))]
    best = min(risk(point) for _, point in pending[0])
    while pending:
        (u, p), (v, q) = left, right = pending.pop()
        if np.allclose(p, q) or risk(np.linalg.solve([u, v], [u @ p, v @ q])) >= best * (1 - GAP):
            continue
        weights = np.array([p[1] - q[1], q[0] - p[0]])
        weights, point = middle = corner(weights / weights.sum())
        best = min(best, risk(point))
        if weights @ point < weights @ p * (1 - 1e-9):
            pending += [(left, middle), (middle, right)]
    return best


def on_dijkstra(graph: Graph, _: Trial) -> float:
    """No path breaks the slack constraint, so an oracle needs no change for it."""
    return break_points(graph, graph.shortest)


def on_highs(graph: Graph, trial: Trial) -> float:
    """The flow LP has whole vertices, and each solve starts from the last basis."""
    count, supply, highs = len(graph.arcs), np.zeros(graph.nodes), highspy.Highs()
    supply[[0, -1]] = 1, -1
    highs.setOptionValue("output_flag", False)
    highs.passModel(
        *(count, graph.nodes, 2 * count, int(highspy.MatrixFormat.kColwise), 1, 0.0),
        *(graph.mean, np.zeros(count), np.ones(count), supply, supply, 2 * np.arange(count + 1)),
        *(np.column_stack([graph.tails, graph.heads]).ravel(), np.tile([1.0, -1.0], count), np.zeros(count, np.int32)),
    )
    if trial.slack:
        highs.addRow(-np.inf, 2, len(graph.leaving), graph.leaving, np.ones(len(graph.leaving)))

    def shortest(costs: np.ndarray) -> np.ndarray:
        highs.changeColsCost(count, np.arange(count), costs)
        highs.run()
        return np.flatnonzero(np.array(highs.getSolution().col_value) > 0.5)

    return break_points(graph, shortest)


def one_cone(graph: Graph, trial: Trial) -> Answer:
    """A binary is its own square, so the variance is linear."""
    m = graph.model(trial)
    m.t, m.variance = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.total = pyo.Constraint(expr=sum(float(graph.std[a]) ** 2 * m.x[a] for a in m.x) == m.variance)
    m.cone = pyo.Constraint(expr=m.variance <= m.t**2)
    m.obj = pyo.Objective(expr=sum(float(graph.mean[a]) * m.x[a] for a in m.x) + KAPPA * m.t)
    return in_scip(m, trial, GAP)


def run() -> Iterator[Row]:
    graph, peers = partial(Graph, 1000, 5000), {"break points by Dijkstra, without a model": on_dijkstra}
    yield compare("EVaR path, 5,000 arcs, with Dijkstra as the oracle", graph, ours, peers, tolerance=2 * GAP)
    peers = {"break points, from arrays to HiGHS": on_highs, "one program in SCIP": one_cone}
    own = partial(ours, has_oracle=False)
    yield compare("EVaR path, 5,000 arcs, without an oracle", graph, own, peers, tolerance=2 * GAP)
