"""One seed by one route, from the draw to the verdict."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.reliability.blame import THEIRS, Judge, blamed, with_way_out
from benchmarks.reliability.build import build
from benchmarks.reliability.drawing.instances import instance
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.formulas import INVERSE_S
from benchmarks.reliability.oracle.judge import Verdict, judge
from benchmarks.reliability.solvers import OURS, answer_of, capable
from benchmarks.reliability.tolerances import TIME_LIMIT

NO_ROUTE = "no such route"


@dataclass(frozen=True)
class Trial:
    """A model for one route. `expected` is only shown. If `priced`, a solver that has duals is asked for them."""

    build: Callable[[], Any]
    judge: Judge
    expected: object
    engine: str | None
    convex: bool = True
    priced: bool = False


def model_of(seed: int, route: int = 1) -> Any:
    """The seed's Pyomo model, not yet solved or reformulated."""
    return build(instance(seed)[0], route)


def verdict_of(seed: int, route: int, seconds: float = TIME_LIMIT, verbose: bool = False) -> Verdict:
    spec, expected = instance(seed)
    if isinstance(expected, Undecided):
        return Verdict("undecided", str(expected))
    if route not in expected:
        return Verdict(NO_ROUTE)
    own, convex = expected[route], not any(part.measure.shape in INVERSE_S for part in spec.components)
    trial = Trial(lambda: build(spec, route), lambda m, answer: judge(spec, own, answer), own, spec.engine, convex)
    return attempt(trial, route, seed, seconds, verbose)


def attempt(trial: Trial, route: int, turn: int, seconds: float, verbose: bool) -> Verdict:
    """`turn` chooses among the solvers that take the counterpart."""
    name, settings = "dro", {"engine": trial.engine} if route == 1 else {}
    try:
        m = trial.build()
        if route == 2:
            pyo.TransformationFactory("dro.reformulate").apply_to(m)
            names = capable(m, trial.convex)
            name = names[turn % len(names)]
            if name == "scip_direct" and not trial.convex:  # as the manual advises
                settings["options"] = {"nlp/disable": True}
        if trial.priced and name != "scip_direct":
            m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        answer = answer_of(m, name, route == 2, seconds, **settings)
        if verbose:
            print(f"route {route}, {name}: {answer}\n  in units of 1: {trial.expected}", flush=True)
        verdict = trial.judge(m, answer)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        verdict = _raised(error)
    if name not in OURS and verdict.word in ("wrong", "crash"):
        verdict = blamed(trial.judge, m, verdict, seconds)
    if verdict.word == THEIRS:
        verdict = with_way_out(trial.judge, m, verdict, name, seconds)
    return replace(verdict, detail=f"{name}: {verdict.detail}") if route == 2 and verdict.detail else verdict


def _raised(error: Exception) -> Verdict:
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:600]}"
    if isinstance(error, dro.DROError):
        return Verdict("refused" if isinstance(error, dro.UnsupportedError) else "failed", text)
    return Verdict("crash", f"{text} (in {traceback.extract_tb(error.__traceback__)[-1].name})")
