"""Timing beside a peer."""

import gc
import importlib.util
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

HEADER = "| Case | Ours | Peer | Ours / peer | Target | Met | Note |\n|---|---|---|---|---|---|---|"
QUIET_SCIP = {"display/verblevel": 0}
"""For `scip_direct`: a long log can fill the pipe in which Pyomo captures it, and SCIP then waits for ever."""


@dataclass(frozen=True)
class Row:
    """`target` is the largest ratio of ours to the peer's that is wanted."""

    case: str
    ours: float
    peer: float
    target: float | None = None
    note: str = ""
    unit: str = "s"

    def __str__(self) -> str:
        ratio = self.ours / self.peer
        verdict = ["", ""] if self.target is None else [_figure(self.target), "yes" if ratio <= self.target else "no"]
        figures = [f"{_figure(self.ours)} {self.unit}", f"{_figure(self.peer)} {self.unit}", _figure(ratio)]
        return "| " + " | ".join([self.case, *figures, *verdict, self.note]) + " |"


def race(*runners: Callable[[], Any], repeats: int = 1) -> list[tuple[float, Any]]:
    """The best time and the result of each runner. They take turns, so that noise falls on all alike."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(runners)
    for _ in range(repeats):
        for place, runner in enumerate(runners):
            gc.collect()
            start = time.perf_counter()
            result = runner()
            best[place] = min(best[place][0], time.perf_counter() - start), result
    return best


def optimum(model: pyo.ConcreteModel, **settings: Any) -> float:
    """Our optimum of a model that minimises."""
    results = pyo.SolverFactory("dro").solve(model, **settings)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound


def has_rsome() -> bool:
    """Whether RSOME is installed. It is imported here, so that its import is not timed."""
    return bool(importlib.util.find_spec("rsome") and importlib.import_module("rsome.ro"))


def require_agreement(ours: float, peer: float, tolerance: float = 1e-5) -> None:
    """A time means nothing if the answers differ."""
    if not math.isclose(ours, peer, rel_tol=tolerance):
        raise AssertionError(f"our optimum {ours:.9g} differs from the peer's {peer:.9g}")


def peak_so_far() -> float:
    """This process's peak resident memory in megabytes, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def peak_megabytes(module: str, call: str) -> float:
    """The peak resident memory of a fresh interpreter that makes this call."""
    code = f"from {module} import *; from {__name__} import peak_so_far; {call}; print(peak_so_far())"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()[-1])


def proven(results: Any) -> tuple[float, float]:
    low, high = results.problem.lower_bound, results.problem.upper_bound
    return -math.inf if low is None else low, math.inf if high is None else high


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


def timed_or_gap(case: str, ours: tuple[float, Any], peer: tuple[float, Any], target: float | None, note: str) -> Row:
    """A row from two times and Pyomo results. Where neither solve finished, it compares their relative gaps."""
    bounds = [proven(results) for _, results in (ours, peer)]
    lowest, highest = max(low for low, _ in bounds), min(high for _, high in bounds)
    if lowest > highest + 2e-4 * abs(highest):
        raise AssertionError(f"the bounds {bounds} contradict each other")
    gaps = [
        100 * (high - low) / min(abs(high), abs(low)) if low and high - low < math.inf else math.inf
        for low, high in bounds
    ]
    done = [results.solver.termination_condition == "optimal" for _, results in (ours, peer)]
    if not any(done):
        return Row(f"{case}: gap after {peer[0]:.0f} s", *gaps, target, note, "%")
    unfinished = "".join(
        f"; {who} stopped " + (f"at a gap of {gap:.2g}%" if gap < float("inf") else "without a solution")
        for who, gap, ok in zip(("ours", "it"), gaps, done, strict=True)
        if not ok
    )
    return Row(case, ours[0], peer[0], target, note + unfinished)
