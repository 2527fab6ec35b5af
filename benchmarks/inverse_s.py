"""Table 3 of Jin, Laeven and den Hertog, beside their formulation as printed, in SCIP.

For the robust rows the peer is only the start of their Algorithm 3: its first two master problems, with the worst
case between them given for free. So its true time is longer. No convex program exists for an expert to write.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.harness import compare, optimum, solved
from benchmarks.peers import in_scip
from benchmarks.rows import BASELINES, OWN, Row
from benchmarks.trials import Answer, Trial
from examples.inverse_s import GAP, SETS, portfolio, returns
from pyomo_dro.measures.polyline import Polyline, fewest_chords
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.tail_search import SearchLimits

CURVATURE = 0.6


def _lines(line: Polyline) -> list[tuple[float, float]]:
    return list(zip(line.slopes.tolist(), (line.y[:-1] - line.slopes * line.x[:-1]).tolist(), strict=True))


def as_printed(h: dro.distortions.Distortion, data: np.ndarray, vectors: list[np.ndarray], trial: Trial) -> Answer:
    """Theorem 9 for each vector of probabilities, with one product for each scenario."""
    turn, m = h.inflection, pyo.ConcreteModel()
    first = _lines(fewest_chords(h, h.slope, 0, turn, 0.003))
    second = _lines(fewest_chords(lambda p: 1 - h(1 - p), lambda p: h.slope(1 - p), 1e-9, 1 - turn, 0.003))
    m.I, m.K, m.V = (pyo.RangeSet(0, count - 1) for count in (len(data), len(first), len(second)))
    m.x, m.c, m.u = pyo.Var(range(data.shape[1]), bounds=(0, 1)), pyo.Var(), pyo.Var(m.I)
    m.rows, m.parts = pyo.ConstraintList(), pyo.Block(range(len(vectors)))
    m.rows.add(sum(m.x.values()) == 1)
    for i in m.I:
        m.rows.add(m.u[i] == 1 + sum(float(data[i, j]) * m.x[j] for j in m.x))
    for b, p in zip(m.parts.values(), (vector.tolist() for vector in vectors), strict=True):
        b.beta, b.q = pyo.Var(), pyo.Var(m.I, bounds=(0, 1))
        b.nu, b.lam, b.t = (pyo.Var(*index, bounds=(0, None)) for index in ([m.K], [m.I, m.K], [m.I, m.V]))
        m.rows.add(sum(b.q.values()) == float(1 - h(turn)))
        for i in m.I:
            m.rows.add(-m.u[i] - b.beta <= sum(b.lam[i, k] for k in m.K))
            for k in m.K:
                m.rows.add(b.lam[i, k] <= b.nu[k])
            for v in m.V:
                m.rows.add(b.q[i] <= second[v][0] * p[i] + b.t[i, v])
        for v in m.V:
            m.rows.add(sum(b.t[i, v] for i in m.I) <= max(second[v][1], 0))
        mix = sum(b.nu[k] * first[k][1] + first[k][0] * sum(p[i] * b.lam[i, k] for i in m.I) for k in m.K)
        m.rows.add(b.beta * float(h(turn)) + mix - sum(b.q[i] * m.u[i] for i in m.I) <= m.c)
    m.obj = pyo.Objective(expr=m.c)
    return in_scip(trial.extend(m, m.x[0] + m.x[1] <= 1.5), trial, GAP)


def model(data: np.ndarray, trial: Trial, name: str) -> pyo.ConcreteModel:
    m = portfolio(SETS[name](dro.Scenarios(data)), CURVATURE)
    return trial.extend(m, m.x[1] + m.x[2] <= 1.5)


def ours(data: np.ndarray, trial: Trial, name: str = "variation", cap: float | None = None) -> Answer:
    """The cap is on the two assets that the optimum holds most of."""
    m = model(data, trial, name)
    if cap is not None:
        m.cap = pyo.Constraint(expr=m.x[3] + m.x[5] <= cap)
    return solved(m, trial, tol=GAP)


def with_worst_case(name: str, trial: Trial) -> tuple[np.ndarray, list[np.ndarray]]:
    """The returns, and the probabilities of Algorithm 3's first two steps."""
    centre = dro.Scenarios(data := trial.moved(returns()))
    if name == "nominal":
        return data, [centre.probabilities]
    optimum(nominal := portfolio(centre, CURVATURE), tol=GAP)
    limits = None if name == "variation" else SearchLimits(local=True)
    worst = RankOracle(dro.RDU(dro.distortions.Prelec(CURVATURE)), SETS[name](centre), limits)
    return data, [centre.probabilities, worst(-data @ [x.value for x in nominal.x.values()]).probabilities]


def first_steps(given: tuple[np.ndarray, list[np.ndarray]], trial: Trial) -> Answer:
    """Only the time counts: the value is that of a polyline, and on a ball that of a part of the problem."""
    (data, vectors), h = given, dro.distortions.Prelec(CURVATURE)
    statuses = (as_printed(h, data, vectors[: step + 1], trial).status for step in range(len(vectors)))
    return Answer(status=next(filter(None, statuses), ""))


def run() -> Iterator[Row]:
    for name in SETS:
        peer = "Theorem 9 as printed, in SCIP" if name == "nominal" else "the first two steps of Algorithm 3, in SCIP"
        yield compare(
            f"Prelec({CURVATURE}), 100 scenarios, {name}",
            partial(with_worst_case, name),
            lambda given, trial, name=name: ours(given[0], trial, name),
            {peer: first_steps},
            0.1,
            table=BASELINES,
        )
    case, peers = f"Prelec({CURVATURE}), 100 scenarios, variation", {"without the cap": ours}
    yield compare(f"{case}, a slack cap", returns(), partial(ours, cap=1.5), peers, 3, table=OWN)
    yield compare(f"{case}, a binding cap", returns(), partial(ours, cap=0.5), peers, 3, same=False, table=OWN)
