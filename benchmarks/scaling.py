"""Each benchmark at ten times its usual size, beside that size. Every run has an interpreter of its own."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks import moment, paths, rdu, scenario_mip, surgery, wasserstein
from benchmarks.harness import Row, peak_so_far
from examples import inverse_s

reformulate, solve = pyo.TransformationFactory("dro.reformulate").apply_to, pyo.SolverFactory("dro").solve


class Job(NamedTuple):
    """`prepare(size)` gives what is timed. The factors are what ten times the size must cost."""

    usual: int
    prepare: Callable[[int], Callable[[], Any]]
    time_factor: float = 10
    memory_factor: float = 10


def assets(size: int) -> Callable[[], Any]:
    data = moment.returns(4 * size, size)
    return partial(moment.ours, data.mean(axis=0), np.cov(data.T), "dro")


def inverse_s_portfolio(size: int) -> Callable[[], Any]:
    ball = inverse_s.SETS["variation"](dro.Scenarios(moment.returns(size, 5)))
    return lambda: pyo.assert_optimal_termination(solve(inverse_s.portfolio(ball, 0.6), tol=inverse_s.GAP))


def path(arcs: int) -> Callable[[], Any]:
    graph = paths.Graph(arcs // 5, arcs)
    return partial(paths.ours, graph, graph.shortest)


def rooms(cases: int) -> Callable[[], Any]:
    m, deviations = pyo.ConcreteModel(), np.resize(surgery.DEVIATION, cases)
    m.y = pyo.Var(range(6), range(cases), domain=pyo.Binary)
    m.t = dro.RandomParam(range(cases), ambiguity=dro.MomentSet(np.resize(surgery.MEAN, cases), np.diag(deviations**2)))
    m.obj = dro.CREMObjective(payoff=[15 * cases - sum(m.t[j] * m.y[i, j] for j in m.t) for i in range(6)])
    return partial(reformulate, m)


# Integer programs are only built here: no bound holds for the time of their search.
JOBS = {
    "assets in a moment constraint": Job(300, assets, 1000, 100),
    "indexed constraints reformulated": Job(2000, lambda size: partial(reformulate, moment.indexed(size))),
    "RDU scenarios": Job(100_000, lambda size: partial(rdu.ours, moment.returns(size, 20), 1e-5), 12),
    "scenarios in a MIP, reformulated": Job(
        200, lambda size: partial(reformulate, scenario_mip.declared(moment.returns(size, 10))), 100
    ),
    "surgery cases, reformulated": Job(32, rooms),
    "arcs": Job(5000, path, 12),
    "inverse-S scenarios": Job(100, inverse_s_portfolio, 15),
    "Wasserstein samples": Job(2000, lambda size: partial(wasserstein.ours, wasserstein.returns(size)), 15),
}


def measure(name: str, size: int) -> None:
    """Print the seconds, and the megabytes beyond those of the imports."""
    before, job, start = peak_so_far(), JOBS[name].prepare(size), time.perf_counter()
    job()
    print(time.perf_counter() - start, peak_so_far() - before)


def measured(name: str, size: int) -> list[float]:
    command = [sys.executable, "-c", f"from benchmarks.scaling import measure; measure({name!r}, {size})"]
    return [float(word) for word in subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]]


def run() -> Iterator[Row]:
    for name, job in JOBS.items():
        (base, small), (seconds, large) = measured(name, job.usual), measured(name, 10 * job.usual)
        memory = f"memory {large:.0f} MB against {small:.0f} MB, where {job.memory_factor:g} times is needed"
        yield Row(f"{10 * job.usual:,} {name}", seconds, base, job.time_factor, f"{job.usual:,} of them; {memory}")
