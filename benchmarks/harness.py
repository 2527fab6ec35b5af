"""Running a case in every variant beside its peers, and keeping the worst ratio."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from benchmarks.rows import PEERS, Allowance, Memory, Row, figure
from benchmarks.trials import PLAIN, SLACK, STOPPED, VARIANTS, Answer, Data, Side, Timing, Trial, timed

LEAD, BEHIND, LEAST = 12, 1.5, 2.0
"""A peer is stopped at `LEAD` times our time, or `BEHIND` times the fastest peer's, but not before `LEAST` seconds."""


def answer_of(results: Any) -> Answer:
    """From the results of any Pyomo solver."""
    low, high, condition = (
        results.problem.lower_bound,
        results.problem.upper_bound,
        results.solver.termination_condition,
    )
    if condition == "unbounded":
        return Answer(-math.inf, -math.inf)
    status = {"optimal": "", "locallyOptimal": "", "maxTimeLimit": STOPPED}.get(condition.value, f"ended {condition}")
    return Answer(-math.inf if low is None else low, math.inf if high is None else high, status)


def solved(model: pyo.ConcreteModel, trial: Trial, **settings: Any) -> Answer:
    start = time.perf_counter()
    results = pyo.SolverFactory("dro").solve(model, time_limit=trial.limit, **settings)
    return replace(answer_of(results), solving=time.perf_counter() - start)


def optimum(model: pyo.ConcreteModel, **settings: Any) -> float:
    """Our optimum of a model that minimises."""
    results = pyo.SolverFactory("dro").solve(model, **settings)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound


def require_agreement(ours: Answer | float, peer: Answer | float, tolerance: float = 1e-5, what: str = "") -> None:
    """A time means nothing if the answers differ. Bounds agree if they overlap."""
    first, second = (found if isinstance(found, Answer) else Answer(found, found) for found in (ours, peer))
    for low, high in (first.low, second.high), (second.low, first.high):
        if not (low <= high or math.isclose(low, high, rel_tol=tolerance)):
            raise AssertionError(
                f"{what or 'the peer'}: [{second.low}, {second.high}] against [{first.low}, {first.high}]"
            )


def race(*runners: Callable[[], Any], repeats: int = 1) -> list[tuple[float, Any]]:
    """The best time and the result of each runner, in this process. They take turns, so that noise falls on all."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(runners)
    for _ in range(repeats):
        for place, runner in enumerate(runners):
            gc.collect()
            start = time.perf_counter()
            result = runner()
            best[place] = min(best[place][0], time.perf_counter() - start), result
    return best


def _ours(
    case: str, data: Data, side: Side, limit: float, tolerance: float, variants: Sequence[str] = VARIANTS
) -> Iterator[tuple[str, Timing]]:
    """Each variant, until one does not finish: none can be worse."""
    answers = {}
    for variant in variants:
        found = timed(side, data, Trial(variant, limit))
        answers[variant] = found.answer
        if variant == SLACK and PLAIN in answers:
            require_agreement(answers[PLAIN], found.answer, tolerance, f"{case}, with the slack constraint")
        yield variant, found
        if found.answer.status:
            break


def _ending(answer: Answer, limit: float) -> str:
    gap, size = answer.high - answer.low, max(abs(answer.low), abs(answer.high))
    ending = f"stopped at {figure(limit, 's')}" if answer.status == STOPPED else answer.status
    return ending + (f" with a gap of {figure(100 * gap / size)}%" if 0 < gap < math.inf else "")


def _beside(
    own: Timing, data: Data, peers: Mapping[str, Side | None], trial: Trial, check: Callable[[str, Answer], None]
) -> tuple[Timing, float, list[str]]:
    """The fastest peer, the limit of the first, and a note on each, the fastest first."""
    first = limit = min(trial.limit, max(LEAST, LEAD * own.seconds))
    found: list[tuple[Timing, str]] = []
    for name, side in peers.items():
        if side is None:
            found.append((Timing(math.inf, Answer(status="absent")), f"{name}: not installed"))
            continue
        peer = timed(side, data, replace(trial, limit=limit))
        check(name, peer.answer)
        ending = _ending(peer.answer, limit) if peer.answer.status else figure(peer.seconds, "s")
        found.append((peer, f"{name}: {ending}"))
        limit = min(limit, max(LEAST, BEHIND * peer.seconds))
    found.sort(key=lambda pair: (pair[0].seconds, pair[0].answer.status != STOPPED))
    return found[0][0], first, [note for _, note in found]


def compare(
    case: str,
    data: Data,
    ours: Side,
    peers: Mapping[str, Side | None],
    target: float | None = None,
    *,
    limit: float = 20,
    tolerance: float = 1e-5,
    same: bool = True,
    table: str = PEERS,
    variants: Sequence[str] = VARIANTS,
) -> Row:
    """The variant with the worst ratio of our time to the fastest peer's. A peer that is None is not installed.

    Unless the peers solve the `same` problem, the note gives both values in place of a check that they agree.
    """
    rows = []
    for variant, own in _ours(case, data, ours, limit, tolerance, variants):

        def check(name: str, answer: Answer, own: Timing = own, variant: str = variant) -> None:
            if same:
                require_agreement(own.answer, answer, tolerance, f"{case}, {variant}, {name}")

        peer, given, notes = _beside(own, data, peers, Trial(variant, limit), check)
        if own.answer.status:
            notes.append(f"ours {_ending(own.answer, limit)}")
        elif own.answer.solving is not None and (share := 1 - own.answer.solving / own.seconds) >= 0.2:
            notes.append(f"stating our model takes {share:.0%} of our time")
        if not same and math.isfinite(own.answer.high) and math.isfinite(peer.answer.high):
            notes.append(f"our value is {own.answer.high:.6g}, against {peer.answer.high:.6g}")
        stopped = peer.answer.status == STOPPED
        seconds = given if stopped else peer.seconds
        rows.append(
            Row(case, own.seconds, seconds, target, "; ".join(notes), stopped=stopped, variant=variant, table=table)
        )
    return max(rows, key=lambda row: (row.ratio, row.ours))


def _memory(case: str, runs: Sequence[tuple[str, Timing]], allowed: float | None) -> Memory:
    variant, most = max(runs, key=lambda run: math.inf if run[1].answer.status else run[1].peak)
    sizes = (math.inf, math.inf) if most.answer.status else (most.peak, most.added)
    return Memory(case, *sizes, allowed, variant)


def within(
    case: str, data: Data, ours: Side, seconds: float, megabytes: float | None = None, tolerance: float = 1e-5
) -> Iterator[Allowance | Memory]:
    """The slowest variant against an allowance, and the largest against another if it is given."""
    runs = list(_ours(case, data, ours, seconds, tolerance))
    variant, slowest = max(runs, key=lambda run: run[1].seconds)
    note = _ending(slowest.answer, seconds) if slowest.answer.status else ""
    yield Allowance(case, slowest.seconds, seconds, variant, note)
    if megabytes:
        yield _memory(case, runs, megabytes)


def growth(
    case: str, small: Data, large: Data, ours: Side, needed: float, megabytes: float | None = None, limit: float = 30
) -> Iterator[Row | Memory]:
    """The variant whose time grows most from the small data to the large, and the memory for the large."""
    runs, rows = list(_ours(case, large, ours, limit, 1e-4)), []
    for variant, found in runs:
        base = timed(ours, small, Trial(variant, limit))
        note = "; ".join(_ending(run.answer, limit) for run in (found, base) if run.answer.status)
        rows.append(Row(case, found.seconds, base.seconds, needed, note, variant=variant, table="growth"))
    yield max(rows, key=lambda row: row.ratio)
    yield _memory(case, runs, megabytes)
