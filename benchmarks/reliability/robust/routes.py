"""One seed by one route, from the draw to the verdict."""

from functools import partial
from typing import Any

from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.robust.build import build, details
from benchmarks.reliability.robust.drawing import instance
from benchmarks.reliability.robust.judge import judge
from benchmarks.reliability.routes import NO_ROUTE, Trial, attempt
from benchmarks.reliability.tolerances import TIME_LIMIT


def model_of(seed: int, route: int = 1) -> Any:
    """The seed's Pyomo model, not yet solved or reformulated."""
    return build(instance(seed)[0], route)


def verdict_of(seed: int, route: int, seconds: float = TIME_LIMIT, verbose: bool = False) -> Verdict:
    spec, expected = instance(seed)
    if isinstance(expected, Undecided):
        return Verdict("undecided", str(expected))
    if route not in expected:
        return Verdict(NO_ROUTE)
    own = expected[route]

    def judged(m: Any, answer: Answer) -> Verdict:
        return judge(spec, own, answer, partial(details, spec, own, m))

    trial = Trial(partial(build, spec, route), judged, own, spec.engine, priced=bool(own.prices))
    return attempt(trial, route, seed, seconds, verbose)
