"""Oversized requests, each in an interpreter that may use 2 GB."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo_dro.distortions import DualPower, Prelec, Wang

import pyomo_dro as dro
from benchmarks.rows import Allowance

CAP = 2 * 1024**3


def draws(rows: int, size: int = 3) -> np.ndarray:
    return np.random.default_rng(0).normal(1, 0.2, (rows, size))


def moments(size: int) -> dro.MomentSet:
    return dro.MomentSet(np.ones(size), np.eye(size) + 0.1)


def ball(rows: int) -> dro.DivergenceBall:
    return dro.DivergenceBall(dro.Scenarios(draws(rows)), dro.divergences.KL(), 0.01)


def model(ambiguity: Any, declare: Callable[[Any], Any]) -> Any:
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(range(ambiguity.dimension), bounds=(0, 1)), pyo.Var(bounds=(0, 100))
    m.z = dro.RandomParam(m.x.index_set(), ambiguity=ambiguity)
    m.total = pyo.Constraint(expr=sum(m.x.values()) >= 1)
    m.part = declare(m)
    return m


def chance(ambiguity: Any, rows: int = 1, alpha: float = 0.1, **keywords: Any) -> Any:
    def declare(m: Any) -> Any:
        costs = [sum(m.z[j] * m.x[j] for j in range(k, len(m.x), rows)) for k in range(rows)]
        return dro.DistributionallyRobustChanceConstraint(expr=[c <= m.level for c in costs], alpha=alpha, **keywords)

    return model(ambiguity, declare)


def risk(ambiguity: Any, measure: Any, term: Any = lambda t: t, **keywords: Any) -> Any:
    def declare(m: Any) -> Any:
        return dro.RiskObjective(cost=sum(term(m.z[j] * m.x[j]) for j in m.x) - 9, measure=measure, **keywords)

    return model(ambiguity, declare)


def solving(m: Any) -> Callable[[], Any]:
    return lambda: pyo.SolverFactory("dro").solve(m)


def writing(m: Any) -> Callable[[], Any]:
    return lambda: pyo.TransformationFactory("dro.reformulate").apply_to(m)


def large_lmi(m: Any) -> Any:
    return dro.LMIConstraint(expr=np.eye(250) * m.level + 1)


REQUESTS: dict[str, Callable[[], Callable[[], Any]]] = {
    "an LMI in 400 dimensions": lambda: solving(chance(moments(400), method="lmi")),
    "300 joint rows by CVaR": lambda: writing(chance(moments(300), 300, method="cvar")),
    "your own LMI of order 250": lambda: solving(model(moments(1), large_lmi)),
    "all events of 40 scenarios": lambda: solving(risk(ball(40), dro.RDU(DualPower(2)), method="exact")),
    "a capacity on 40 scenarios": lambda: writing(risk(dro.Scenarios(draws(40)), dro.Choquet(lambda e: len(e) / 40))),
    "a polyline on a million scenarios": lambda: writing(risk(ball(10**6), dro.RDU(Wang(0.5)))),
    "a polyline with an error of 1e-14": lambda: writing(
        risk(ball(100), dro.RDU(Wang(0.5)), method="piecewise", options={"error": 1e-14})
    ),
    "40 maxima multiplied out": lambda: solving(
        risk(moments(40), dro.CVaR(0.1), term=lambda t: dro.maximum(t, 1), method="conic")
    ),
    "a million binaries": lambda: solving(chance(ball(10**6), method="mip")),
    "a million binaries on a Wasserstein ball": lambda: solving(
        chance(dro.WassersteinBall(draws(10**6), 0.1), method="mip")
    ),
    "multipliers for 100,000 samples in a box": lambda: writing(
        risk(dro.WassersteinBall(data := draws(10**5, 50), 0.1, lower=data.min(), upper=data.max()), dro.CVaR(0.1))
    ),
    "draws for an alpha of 1e-9": lambda: solving(chance(dro.KernelDensity(draws(50)), alpha=1e-9)),
    "an inverse-S distortion on a million scenarios": lambda: writing(
        risk(dro.Scenarios(draws(10**6)), dro.RDU(Prelec(0.6)))
    ),
    "the same on a ball": lambda: solving(risk(ball(10**6), dro.RDU(Prelec(0.6)))),
    "cones for the EVaR of three million scenarios": lambda: writing(
        risk(dro.Scenarios(draws(3 * 10**6)), dro.EVaR(0.1))
    ),
    "the covariance of 100,000 columns": lambda: lambda: dro.MomentSet.from_samples(draws(5, 10**5)).cov,
}


def attempt(name: str) -> None:
    """Print the seconds that the refusal took, and its message."""
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    request = REQUESTS[name]()
    start = time.perf_counter()
    try:
        request()
    except dro.SizeLimitError as refusal:
        print(time.perf_counter() - start, refusal)
    else:
        sys.exit(f"{name} was not refused")


def refusal(name: str, patience: float = 60) -> tuple[float, str]:
    done = subprocess.run(
        [sys.executable, "-c", f"from benchmarks.limits import attempt; attempt({name!r})"],
        capture_output=True,
        text=True,
        timeout=patience,
        cwd=Path(__file__).parents[1],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
    )
    if done.returncode:
        raise AssertionError(done.stderr[-1000:])
    seconds, message = done.stdout.split(maxsplit=1)
    return float(seconds), message


def run() -> Iterator[Allowance]:
    seconds, name = max((refusal(name)[0], name) for name in REQUESTS)
    yield Allowance(f"The slowest of {len(REQUESTS)} refusals under 2 GB", seconds, 1, note=name)
