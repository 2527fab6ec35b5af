"""Table 3 of Jin, Laeven and den Hertog, beside their formulation as printed, in SCIP.

Their Algorithm 3 begins by solving the nominal problem. So where that uses up the time limit, all three rows do.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults

import pyomo_dro as dro
from benchmarks.harness import Row, proven, race
from examples.inverse_s import GAP, SETS, portfolio, returns
from pyomo_dro.measures.polyline import Polyline, fewest_chords

PATIENCE = 60


def as_printed(h: dro.distortions.Distortion, data: np.ndarray) -> SolverResults:
    """Theorem 9, with one product for each scenario."""
    turn, size = h.inflection, len(data)
    concave = fewest_chords(h, h.slope, 0, turn, 0.003)
    dual = fewest_chords(lambda p: 1 - h(1 - p), lambda p: h.slope(1 - p), 1e-9, 1 - turn, 0.003)

    def lines(line: Polyline) -> list[tuple[float, float]]:
        return list(zip(line.slopes.tolist(), (line.y[:-1] - line.slopes * line.x[:-1]).tolist(), strict=True))

    first, second, m = lines(concave), lines(dual), pyo.ConcreteModel()
    m.I, m.K, m.V = (pyo.RangeSet(0, count - 1) for count in (size, len(first), len(second)))
    m.x, m.q = pyo.Var(range(data.shape[1]), bounds=(0, 1)), pyo.Var(m.I, bounds=(0, 1))
    m.beta, m.c, m.u = pyo.Var(), pyo.Var(), pyo.Var(m.I)
    m.nu, m.lam, m.t = (pyo.Var(*index, bounds=(0, None)) for index in ([m.K], [m.I, m.K], [m.I, m.V]))
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.x.values()) == 1)
    m.rows.add(sum(m.q.values()) == float(1 - h(turn)))
    for i in m.I:
        m.rows.add(m.u[i] == 1 + sum(float(data[i, j]) * m.x[j] for j in m.x))
        m.rows.add(-m.u[i] - m.beta <= sum(m.lam[i, k] for k in m.K))
        for k in m.K:
            m.rows.add(m.lam[i, k] <= m.nu[k])
        for v in m.V:
            m.rows.add(m.q[i] <= second[v][0] / size + m.t[i, v])
    for v in m.V:
        m.rows.add(sum(m.t[i, v] for i in m.I) <= max(second[v][1], 0))
    mix = sum(m.nu[k] * level + slope / size * sum(m.lam[i, k] for i in m.I) for k, (slope, level) in enumerate(first))
    m.rows.add(m.beta * float(h(turn)) + mix - sum(m.q[i] * m.u[i] for i in m.I) <= m.c)
    m.obj = pyo.Objective(expr=m.c)
    return pyo.SolverFactory("scip_direct").solve(
        m, timelimit=PATIENCE, options={"limits/gap": GAP}, load_solutions=False
    )


def _unfinished(who: str, results: SolverResults) -> str:
    low, high = proven(results)
    gap = 100 * (high - low) / abs(high) if math.isfinite(high) else math.inf
    return "" if results.solver.termination_condition == "optimal" else f"; {who} stopped at a gap of {gap:.2g}%"


def run() -> Iterator[Row]:
    data = returns()
    for a in (0.6, 0.65, 0.75):
        ((peer, printed),) = race(lambda a=a: as_printed(dro.distortions.Prelec(a), data))
        for name, around in SETS.items():
            model = portfolio(around(dro.Scenarios(data)), a)
            ((ours, found),) = race(lambda m=model: pyo.SolverFactory("dro").solve(m, tol=GAP, time_limit=PATIENCE))
            note = "the nominal model as printed, in SCIP" + _unfinished("it", printed) + _unfinished("ours", found)
            yield Row(f"Prelec({a}), 100 scenarios, {name}", ours, peer, 0.1, note)
