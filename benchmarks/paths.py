"""Shortest paths under EVaR, beside the same model as one mixed-integer cone program in SCIP."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import pyomo_dro as dro
from benchmarks.harness import QUIET_SCIP, Row, race, timed_or_gap

ALPHA, GAP, PATIENCE = 0.01, 1e-3, 40


class Graph:
    """Points in a square, joined to others that are about as far along its diagonal."""

    def __init__(self, nodes: int, arcs: int) -> None:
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
        self.mean, self.std = (lower + upper) / 2, (upper - lower) / 4

    def shortest(self, costs: np.ndarray) -> set[int]:
        matrix = sparse.csr_matrix((costs, (self.tails, self.heads)), shape=(self.nodes,) * 2)
        before, node, path = dijkstra(matrix, indices=0, return_predecessors=True)[1], self.nodes - 1, set()
        while node:
            path.add(self.arcs[before[node], node])
            node = before[node]
        return path

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.arcs)), domain=pyo.Binary)
        terms: list[list[object]] = [[] for _ in range(self.nodes)]
        for (tail, head), place in self.arcs.items():
            terms[tail].append(m.x[place])
            terms[head].append(-m.x[place])
        m.flow = pyo.Constraint(range(self.nodes), rule=lambda m, v: sum(terms[v]) == (v == 0) - (v == self.nodes - 1))
        return m


def ours(graph: Graph, oracle: Callable[[np.ndarray], set[int]] | None, method: str = "auto") -> SolverResults:
    m = graph.model()
    m.c = dro.RandomParam(m.x.index_set(), ambiguity=dro.Independent(list(map(dro.Normal, graph.mean, graph.std))))
    options = {"oracle": oracle} if oracle else {}
    m.obj = dro.RiskObjective(
        cost=sum(m.c[a] * m.x[a] for a in m.x), measure=dro.EVaR(ALPHA), method=method, options=options
    )
    return pyo.SolverFactory("dro").solve(m, tol=GAP)


def one_cone(graph: Graph) -> SolverResults:
    m = graph.model()
    m.t = pyo.Var(bounds=(0, None))
    m.cone = pyo.Constraint(expr=pyo.sqrt(sum((float(graph.std[a]) * m.x[a]) ** 2 for a in m.x)) <= m.t)
    m.obj = pyo.Objective(expr=sum(float(graph.mean[a]) * m.x[a] for a in m.x) + math.sqrt(-2 * math.log(ALPHA)) * m.t)
    return pyo.SolverFactory("scip_direct").solve(
        m, timelimit=PATIENCE, options={**QUIET_SCIP, "limits/gap": GAP}, load_solutions=False
    )


def run() -> Iterator[Row]:
    for nodes, arcs in ((300, 1475), (1000, 5000)):
        graph = Graph(nodes, arcs)
        fast, plain, peer = race(
            lambda g=graph: ours(g, g.shortest), lambda g=graph: ours(g, None), lambda g=graph: one_cone(g)
        )
        points = ours(graph, graph.shortest, "breakpoints").solver.nominal_solves
        for name, found, target in (("Dijkstra", fast, 0.1 if arcs == 5000 else None), ("HiGHS", plain, None)):
            note = f"{found[1].solver.nominal_solves} nominal solves, break points {points}; one cone program in SCIP"
            yield timed_or_gap(f"EVaR path, {arcs:,} arcs, {name}", found, peer, target, note)
    graph = Graph(20_000, 100_000)
    fast, peer = race(lambda: ours(graph, graph.shortest), lambda: ours(graph, graph.shortest, "breakpoints"))
    note = f"{fast[1].solver.nominal_solves} nominal solves; our break points, with {peer[1].solver.nominal_solves}"
    yield Row("EVaR path, 100,000 arcs, Dijkstra", fast[0], peer[0], None, note)
