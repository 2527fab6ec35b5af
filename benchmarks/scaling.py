"""Each kind of model at two sizes, one ten times the other."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks import inverse_s, moment, paths, rdu, scenario_mip, surgery, wasserstein
from benchmarks.harness import growth
from benchmarks.rows import AnyRow
from benchmarks.trials import Answer, Side, Trial


class Job(NamedTuple):
    """`size` is the larger one, and `needed` is what ten times the size must cost."""

    size: int
    data: Callable[[int, Trial], Any]
    ours: Side
    needed: float = 10
    megabytes: float | None = None


def returns(assets: int) -> Callable[[int, Trial], np.ndarray]:
    return lambda size, trial: trial.moved(moment.returns(size, assets))


def reformulating(build: Callable[[Any, Trial], pyo.ConcreteModel]) -> Side:
    def side(data: Any, trial: Trial) -> Answer:
        pyo.TransformationFactory("dro.reformulate").apply_to(build(data, trial))
        return Answer()

    return side


def indexed(given: tuple[int, np.ndarray], trial: Trial) -> pyo.ConcreteModel:
    (count, data), m = given, pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(5), bounds=(0, 1))
    m.r = dro.RandomParam(range(10), ambiguity=dro.MomentSet.from_samples(data))
    m.floor = dro.DistributionallyRobustChanceConstraint(
        range(count),
        rule=lambda m, i: sum(m.r[(i + j) % 10] * m.x[i, j] for j in range(5)) >= moment.FLOOR,
        alpha=moment.ALPHA,
    )
    return trial.extend(m, m.x[0, 0] + m.x[1, 0] <= 3)


def durations(cases: int, trial: Trial) -> np.ndarray:
    return trial.moved(np.array([np.resize(surgery.MEAN, cases), np.resize(surgery.DEVIATION, cases)]))


def rooms(data: np.ndarray, trial: Trial) -> pyo.ConcreteModel:
    (mean, deviation), cases, m = data, data.shape[1], pyo.ConcreteModel()
    m.y = pyo.Var(range(6), range(cases), domain=pyo.Binary)
    m.t = dro.RandomParam(range(cases), ambiguity=dro.MomentSet(mean, np.diag(deviation**2)))
    m.obj = dro.CREMObjective(payoff=[15 * cases - sum(m.t[j] * m.y[i, j] for j in m.t) for i in range(6)])
    return trial.extend(m, m.y[0, 0] + m.y[1, 0] <= 3)


# Integer programs are only built here: no bound holds for the time of their search.
JOBS = {
    "assets in a moment constraint": Job(1000, moment.moments, moment.ours, 1000),
    "indexed constraints, reformulated": Job(
        10_000, lambda size, trial: (size, returns(10)(100, trial)), reformulating(indexed)
    ),
    "RDU scenarios": Job(100_000, returns(20), partial(rdu.ours, gap=1e-5), 12, 1024),
    "scenarios in a MIP, reformulated": Job(2000, returns(10), reformulating(scenario_mip.declared), 100),
    "surgery cases, reformulated": Job(320, durations, reformulating(rooms)),
    "arcs": Job(50_000, lambda size, trial: paths.Graph(size // 5, size, trial), paths.ours, 12),
    "inverse-S scenarios": Job(1000, returns(5), inverse_s.ours, 15),
    "Wasserstein samples": Job(
        20_000, lambda size, trial: trial.moved(wasserstein.returns(size)), wasserstein.ours, 15, 1024
    ),
}


def run() -> Iterator[AnyRow]:
    for name, job in JOBS.items():
        small, large = (partial(job.data, size) for size in (job.size // 10, job.size))
        yield from growth(f"{job.size:,} {name}", small, large, job.ours, job.needed, job.megabytes)
