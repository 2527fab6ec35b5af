"""The verdict on one answer."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.reliability.oracle import points
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.promises import promised
from benchmarks.reliability.oracle.search import Truth, truth_of
from benchmarks.reliability.spec import Spec
from benchmarks.reliability.tolerances import INTEGRALITY, OPTIMALITY, ROW_TOLERANCE


@dataclass(frozen=True)
class Answer:
    """What a solver said, in the Pyomo model's units and sense. `bound` is its proven bound on the optimum."""

    status: str
    x: np.ndarray | None = None
    value: float | None = None
    bound: float | None = None
    message: str = ""
    promises: tuple[tuple[str, str], ...] = ()  # the `dro` solver's method and guarantee for each uncertain member


@dataclass(frozen=True)
class Verdict:
    """`understated` marks a point whose risk is above what the solver took it for.

    `guarantee` is the one by which it was judged, and `covered` says whether a confidence interval held the truth.
    """

    word: str
    detail: str = ""
    understated: bool = False
    guarantee: str = ""
    covered: bool | None = None


@dataclass(frozen=True)
class Expected:
    """The truth of the problem that a route promises to solve, and how closely an answer must meet it.

    Without `matched`, an answer may be better.
    """

    truth: Truth
    matched: bool = True
    gap: float = 0.0


def expectations(spec: Spec) -> dict[int, Expected]:
    """For each route that is open to the model."""
    found, solved = {}, cache(truth_of)
    for route in (1, 2) if all(part.methods[1] for part in spec.components) else (1,):
        stated, matched = promised(spec, route)
        found[route] = Expected(solved(stated), matched, spec.gap if route == 1 else 0.0)
    return found


def judge(spec: Spec, expected: Expected, answer: Answer) -> Verdict:
    try:
        return _judge(spec, expected, answer)
    except Undecided as reason:
        return Verdict("undecided", str(reason))


def _judge(spec: Spec, expected: Expected, answer: Answer) -> Verdict:
    truth, status, best = expected.truth, answer.status, expected.truth.value
    factor = (-1 if spec.maximize else 1) / spec.objective_unit
    known = f"the optimum is {best:.8g}" if truth.status == "optimal" else f"it is {truth.status}"
    if (status, truth.status) == ("unbounded", "infeasible") and not expected.matched:
        return Verdict("undecided", "called unbounded by a method that may find points where the oracle's has none")
    if status in ("infeasible", "unbounded"):
        return Verdict("solved") if status == truth.status else Verdict("wrong", f"called {status}, but {known}")
    if status == "infeasibleOrUnbounded" and truth.status == "optimal":
        return Verdict("wrong", f"called infeasible or unbounded, but {known}")
    size = max(1, abs(best)) if truth.status == "optimal" else 1
    tolerance, bound = OPTIMALITY * size, -math.inf if answer.bound is None else answer.bound * factor
    if not bound <= best + tolerance:
        return Verdict("wrong", f"{status} with the bound {bound:.8g}, but {known}")
    finished = status == "optimal" or (status == "locallyOptimal" and not expected.matched)
    if answer.x is None:
        return Verdict("wrong", f"{status} without a point") if finished else _failed(answer)
    if not np.isfinite(answer.x).all():
        return Verdict("wrong", f"{status}, but a variable has no finite value")
    whole = spec.integer | spec.whole_units
    if (distance := np.abs(answer.x - answer.x.round())[whole].max(initial=0)) > INTEGRALITY:
        return Verdict("wrong", f"{status}, but an integer is off by {distance:.2g}")
    x = np.where(whole, answer.x.round(), answer.x) / spec.units
    if fault := points.broken_row(spec, x):
        return Verdict("wrong", f"{status}, but {fault}")
    if fault := points.broken_component(spec, x):
        return Verdict("wrong", f"{status}, but {fault}", understated=True)
    actual, claimed = (
        points.objective(spec, x, ROW_TOLERANCE),
        math.inf if answer.value is None else answer.value * factor,
    )
    values = f"{status} at {claimed:.8g}, where the point's value is {actual:.8g} and {known}"
    if not actual <= claimed + OPTIMALITY * max(size, abs(claimed)):
        return Verdict("wrong", f"understated: {values}", understated=True)
    if not finished:
        return _failed(answer)
    if claimed > best + tolerance + expected.gap * size:
        return Verdict("wrong", f"suboptimal: {values}")
    if expected.matched and claimed < best - tolerance:
        # The point has passed every check, within the tolerances, so the gain is theirs. If the point really has
        # that value and keeps its limits closely, the model's own bounds and rows gave way, not the counterpart.
        own = actual < best - tolerance and points.broken_component(spec, x, ROW_TOLERANCE) is None
        return Verdict("wrong", f"beyond the optimum: {values}", understated=not own)
    return Verdict("solved")


def _failed(answer: Answer) -> Verdict:
    return Verdict("failed", f"{answer.status}: {answer.message}")
