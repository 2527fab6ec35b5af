"""One seed by one route, from the draw to the verdict."""

import traceback
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.reliability.blame import THEIRS, blamed, with_way_out
from benchmarks.reliability.build import build
from benchmarks.reliability.drawing.instances import instance
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.formulas import INVERSE_S
from benchmarks.reliability.oracle.judge import Expected, Verdict, judge
from benchmarks.reliability.solvers import OURS, answer_of, capable
from benchmarks.reliability.spec import Spec
from benchmarks.reliability.tolerances import TIME_LIMIT

NO_ROUTE = "no such route"


def model_of(seed: int, route: int = 1) -> Any:
    """The seed's Pyomo model, not yet solved or reformulated."""
    return build(instance(seed)[0], route)


def verdict_of(seed: int, route: int, seconds: float = TIME_LIMIT, verbose: bool = False) -> Verdict:
    spec, expected = instance(seed)
    if isinstance(expected, Undecided):
        return Verdict("undecided", str(expected))
    if route not in expected:
        return Verdict(NO_ROUTE)
    return _attempt(spec, expected[route], route, seed, seconds, verbose)


def _attempt(spec: Spec, expected: Expected, route: int, turn: int, seconds: float, verbose: bool) -> Verdict:
    """`turn` chooses among the solvers that take the counterpart."""
    name, settings = "dro", {"engine": spec.engine} if route == 1 else {}
    try:
        m = build(spec, route)
        if route == 2:
            pyo.TransformationFactory("dro.reformulate").apply_to(m)
            convex = not any(part.measure.shape in INVERSE_S for part in spec.components)
            names = capable(m, convex)
            name = names[turn % len(names)]
            if name == "scip_direct" and not convex:  # as the manual advises
                settings["options"] = {"nlp/disable": True}
        answer = answer_of(m, name, route == 2, seconds, **settings)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        verdict = _raised(error)
    else:
        if verbose:
            print(f"route {route}, {name}: {answer}\n  in units of 1: {expected}", flush=True)
        verdict = judge(spec, expected, answer)
    if name not in OURS and verdict.word in ("wrong", "crash"):
        verdict = blamed(spec, expected, m, verdict, seconds)
    if verdict.word == THEIRS:
        verdict = with_way_out(spec, expected, m, verdict, name, seconds)
    return replace(verdict, detail=f"{name}: {verdict.detail}") if route == 2 and verdict.detail else verdict


def _raised(error: Exception) -> Verdict:
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
    if isinstance(error, dro.DROError):
        return Verdict("refused" if isinstance(error, dro.UnsupportedError) else "failed", text)
    return Verdict("crash", f"{text} (in {traceback.extract_tb(error.__traceback__)[-1].name})")
