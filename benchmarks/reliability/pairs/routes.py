"""One seed by one route, from the draw to the verdict."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo_dro as dro
from benchmarks.reliability.build import build
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.pairs.drawing import instance
from benchmarks.reliability.pairs.judge import SAFE_ESTIMATE, Evaluated, judge
from benchmarks.reliability.routes import NO_ROUTE, Trial, attempt
from benchmarks.reliability.spec import Spec
from benchmarks.reliability.tolerances import TIME_LIMIT
from pyomo_dro.translation.origins import origin_of


def model_of(seed: int, route: int = 1) -> Any:
    """The seed's Pyomo model, not yet solved or reformulated."""
    return build(instance(seed)[0], route)


def verdict_of(seed: int, route: int, seconds: float = TIME_LIMIT, verbose: bool = False) -> Verdict:
    spec, expected = instance(seed)
    if isinstance(expected, Undecided):
        return Verdict("undecided", str(expected))
    truth = expected[route].truth

    def judged(m: Any, answer: Answer) -> Verdict:
        member = next(getattr(m.part0, name) for name in ("chance", "risk", "obj") if hasattr(m.part0, name))
        if route == 2:
            origin = origin_of(dro.counterpart_of(member))
            sampled_var = origin.guarantee == "estimate" and spec.components[0].measure.kind == "VaR"
            guarantee = SAFE_ESTIMATE if sampled_var else str(origin.guarantee)
            answer = replace(answer, promises=((origin.method, guarantee),))
        return judge(spec, truth, answer, partial(_evaluated, spec, member))

    verdict = attempt(Trial(partial(build, spec, route), judged, truth, None), route, 0, seconds, verbose)
    if verdict.word in ("refused", "failed") and truth.value == math.inf and "infinite" in verdict.detail:
        return Verdict("solved", guarantee="infinite")
    if verdict.word == "refused" and route == 2 and "SolverFactory" in verdict.detail:
        return Verdict(NO_ROUTE)
    return verdict


def _evaluated(spec: Spec, member: Any) -> Evaluated:
    part, found = spec.components[0], member.evaluate()
    unit = 1 if part.role == "chance" else part.value_unit
    return Evaluated(found.value / unit, found.exact, found.interval and tuple(end / unit for end in found.interval))
