"""Table 3 of Jin, Laeven and den Hertog, beside their formulation as printed, in SCIP.

For the robust rows the peer is only the start of their Algorithm 3: its first two master problems, with the worst
case between them given for free. So its true time is longer.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults

import pyomo_dro as dro
from benchmarks.harness import QUIET_SCIP, Row, proven, race
from examples.inverse_s import GAP, SETS, portfolio, returns
from pyomo_dro.measures.polyline import Polyline, fewest_chords
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.tail_search import SearchLimits

PATIENCE = 30


def _lines(line: Polyline) -> list[tuple[float, float]]:
    return list(zip(line.slopes.tolist(), (line.y[:-1] - line.slopes * line.x[:-1]).tolist(), strict=True))


def as_printed(h: dro.distortions.Distortion, data: np.ndarray, vectors: list[np.ndarray]) -> SolverResults:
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
    solver = pyo.SolverFactory("scip_direct")
    return solver.solve(m, timelimit=PATIENCE, options={**QUIET_SCIP, "limits/gap": GAP}, load_solutions=False)


def _unfinished(who: str, results: SolverResults) -> str:
    low, high = proven(results)
    gap = 100 * (high - low) / abs(high) if math.isfinite(high) else math.inf
    return "" if results.solver.termination_condition == "optimal" else f"; {who} stopped at a gap of {gap:.2g}%"


def run() -> Iterator[Row]:
    data, solver = returns(), pyo.SolverFactory("dro")
    centre = dro.Scenarios(data)
    for a in (0.6, 0.65, 0.75):
        h, start, nominal = dro.distortions.Prelec(a), 0.0, portfolio(centre, a)
        solver.solve(nominal, tol=GAP)
        losses = -data @ [x.value for x in nominal.x.values()]
        for name, around in SETS.items():
            worst = RankOracle(dro.RDU(h), around(centre), None if name == "variation" else SearchLimits(local=True))
            vectors = (
                [centre.probabilities] if name == "nominal" else [centre.probabilities, worst(losses).probabilities]
            )
            (ours, found), (peer, printed) = race(
                lambda a=a, around=around: solver.solve(portfolio(around(centre), a), tol=GAP, time_limit=PATIENCE),
                lambda h=h, vectors=vectors: as_printed(h, data, vectors),
            )
            note = "Theorem 9 as printed, in SCIP" if name == "nominal" else "the first two steps of Algorithm 3"
            note += _unfinished("it", printed) + _unfinished("ours", found)
            yield Row(f"Prelec({a}), 100 scenarios, {name}", ours, start + peer, 0.1, note)
            start = start or peer
