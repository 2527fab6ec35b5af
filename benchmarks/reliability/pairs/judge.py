"""The verdict on one answer, by the guarantee that came with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.definitions import lines_at
from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.oracle.points import broken_row
from benchmarks.reliability.oracle.search import Truth
from benchmarks.reliability.pairs.finite import is_finite
from benchmarks.reliability.pairs.risks import risk, violation
from benchmarks.reliability.pairs.search import optimum
from benchmarks.reliability.spec import Component, Spec
from benchmarks.reliability.tolerances import ESTIMATE, HALF_WIDTHS, INTEGRALITY, OPTIMALITY, POLYLINE_GAP

SAFE_ESTIMATE = "safe on draws"
"""What `dro.reformulate` promises of a sampled VaR, for which it writes the CVaR."""


@dataclass(frozen=True)
class Evaluated:
    """What `evaluate()` said, in units of 1. For a chance constraint it is a probability."""

    value: float
    exact: bool = True
    interval: tuple[float, float] | None = None


def judge(spec: Spec, truth: Truth, answer: Answer, evaluate: Callable[[], Evaluated]) -> Verdict:
    try:
        return replace(_judge(spec, truth, answer, evaluate), guarantee=_guarantee(truth, answer))
    except Undecided as reason:
        return Verdict("undecided", str(reason))


def _guarantee(truth: Truth, answer: Answer) -> str:
    return "infinite" if truth.value == math.inf else answer.promises[0][1] if answer.promises else ""


def _judge(spec: Spec, truth: Truth, answer: Answer, evaluate: Callable[[], Evaluated]) -> Verdict:
    status, guarantee = answer.status, _guarantee(truth, answer)
    if guarantee == "infinite":
        if answer.x is not None:
            return Verdict("wrong", f"{status} at {answer.value}, but the risk is infinite")
        return Verdict("solved") if "infinite" in answer.message else Verdict("failed", f"{status}: {answer.message}")
    if status == "unbounded" or (status == "infeasible" and guarantee == "exact"):
        return Verdict("wrong", f"called {status}, but the optimum is {truth.value:.8g}")
    if status == "infeasible" and guarantee.startswith("safe"):  # it has promised no more
        return Verdict("failed", f"infeasible by the safe method {answer.promises[0][0]!r}")
    if status not in ("optimal", "locallyOptimal"):
        return Verdict("failed", f"{status}: {answer.message}")
    if answer.x is None or not np.isfinite(answer.x).all():
        return Verdict("wrong", f"{status} without a finite point")
    if np.abs(answer.x - answer.x.round())[spec.integer].max(initial=0) > INTEGRALITY:
        return Verdict("wrong", f"{status}, but an integer is not whole")
    x = np.where(spec.integer, answer.x.round(), answer.x) / spec.units
    if fault := broken_row(spec, x):
        return Verdict("wrong", f"{status}, but {fault}")
    part = spec.components[0]
    actual = risk(part, x)
    error = abs(actual - risk(part, x, 1)) if actual < math.inf else 0.0
    verdict = _at_point(spec, truth, answer, x, actual, error)
    return verdict if verdict.word != "solved" else _of_evaluation(part, x, actual, error, evaluate())


def _spread(part: Component, x: np.ndarray) -> float:
    """The most that the cost changes by when each entry changes by a half, which is about its deviation."""
    return np.abs(lines_at(part, x)[:, :-1]).sum(axis=1).max() / 2


def _size(part: Component, x: np.ndarray, value: float) -> float:
    return max(1, abs(value) if value < math.inf else 1, _spread(part, x))


def _at_point(spec: Spec, truth: Truth, answer: Answer, x: np.ndarray, actual: float, error: float) -> Verdict:
    part, (method, guarantee) = spec.components[0], answer.promises[0]
    size, estimate = max(_size(part, x, actual), abs(truth.value)), guarantee in ("estimate", SAFE_ESTIMATE)
    slack = OPTIMALITY * size + error + estimate * ESTIMATE * max(1, _spread(part, x))
    gap = slack + POLYLINE_GAP * size * (method == "piecewise" and not is_finite(part.ambiguity))
    total = spec.costs @ x + (part.weight * actual if part.role == "objective" else 0)
    claimed = total if estimate and total < math.inf else answer.value / spec.objective_unit  # not that of the draws
    values = f"{guarantee} by {method!r} at {claimed:.8g}, where the point's value is {total:.8g}"
    if part.role != "objective" and actual > part.limit + slack:
        return Verdict("wrong", f"{guarantee} by {method!r}, but {actual:.8g} passes the limit {part.limit:.8g}", True)
    if total > claimed + slack:
        return Verdict("wrong", f"understated: {values}", understated=True)
    if guarantee not in ("exact", "estimate"):
        return Verdict("solved")
    best, bound = truth.value, -math.inf if estimate or answer.bound is None else answer.bound / spec.objective_unit
    if part.role != "objective" and max(claimed - gap, bound - slack) > best:  # the gap may have gone into the limit
        best = optimum(replace(spec, components=(replace(part, limit=part.limit - gap),))).value
    if claimed > best + gap or claimed > total + gap:
        word = "failed" if answer.status == "locallyOptimal" else "wrong"
        return Verdict(word, f"{answer.status}, but suboptimal: {values} and the optimum is {truth.value:.8g}")
    if bound > best + slack:
        return Verdict("wrong", f"the bound {bound:.8g} passes the optimum {best:.8g}")
    if total < truth.value - 10 * (gap + POLYLINE_GAP * size) and (part.role == "objective" or actual <= part.limit):
        return Verdict("undecided", f"the search stopped at {truth.value:.8g}: {values}")
    return Verdict("solved")


def _of_evaluation(part: Component, x: np.ndarray, actual: float, error: float, found: Evaluated) -> Verdict:
    size = _size(part, x, actual)
    low, high = actual - error - OPTIMALITY * size, actual + error + OPTIMALITY * size
    if part.role == "chance":  # where the cost has an atom, the probability jumps
        error = abs((actual := violation(part, x)) - violation(part, x, level=1)) + OPTIMALITY
        low, high = violation(part, x, OPTIMALITY) - error, violation(part, x, -OPTIMALITY) + error
    wrong = Verdict("wrong", f"evaluate() gives {found}, but the truth is {actual:.8g} to within {error:.1g}")
    if found.interval is not None:
        below, above = (HALF_WIDTHS * (end - found.value) + found.value for end in found.interval)
        covered = bool(found.interval[0] <= high and low <= found.interval[1])
        return replace(Verdict("solved") if below <= high and low <= above else wrong, covered=covered)
    high += POLYLINE_GAP * size * (part.measure.kind in ("RDU", "EVaR", "Sum") and not is_finite(part.ambiguity))
    return Verdict("solved") if low <= found.value and (found.value <= high or not found.exact) else wrong
