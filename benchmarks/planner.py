"""`auto` beside every named method, decomposition and engine with the same guarantee, on a seeded spread of models."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyomo_dro as dro
from benchmarks.harness import require_agreement, solved
from benchmarks.rows import OWN, Row
from benchmarks.spread import Drawn, drawn
from benchmarks.trials import Answer, Trial, timed
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.translation.reader import read_model

SEEDS = range(1000, 1100)
"""The planner's thresholds were fitted on other seeds."""
MOST, MISSES, LIMIT = 2, 5, 20


def rivals(model: Drawn) -> dict[str, dict[str, Any]]:
    """Each by its name, with the method and the settings that ask for it."""
    found = {f"engine={name!r}": {"engine": name} for name in ("highs", "clarabel", "scip")}
    if model.staged:
        return {f"decomposition={name!r}": {"decomposition": name} for name in ("extensive", "benders")} | found
    reading = read_model(model.build("auto"))
    choice = make_plan(reading.program, reading.problems).choices[0]
    problem = choice.problem
    same = (rule for rule in choice.alternatives() if rule.guarantee_for(problem) is choice.rule.guarantee_for(problem))
    return {f"method={rule.method!r}": {"method": rule.method} for rule in same} | found


def _side(model: Drawn, trial: Trial, method: str = "auto", **settings: Any) -> Answer:
    try:
        return solved(model.build(method), trial, **settings)
    except dro.UnsupportedError:
        return Answer(status="refused")


def _solving(model: Drawn, limit: float, **settings: Any) -> tuple[float, Answer]:
    """Stating the model takes all sides equally long, so it is left out."""
    answer = timed(partial(_side, **settings), lambda _: model, Trial(limit=limit)).answer
    return math.inf if answer.status or answer.solving is None else answer.solving, answer


def contest(seed: int) -> Row:
    """A rival is stopped once it has taken as long as the best so far."""
    model = drawn(seed)
    (own, answer), best, winner = _solving(model, LIMIT), math.inf, "none"
    for name, settings in rivals(model).items():
        seconds, other = _solving(model, min(own, best, LIMIT), **settings)
        if seconds < best:
            require_agreement(answer, other, 2e-4, f"{model.name}, {name}")
            best, winner = seconds, name
    return Row(f"`auto`: {model.name}", own, min(best, own), MOST, winner, table=OWN)


def run() -> Iterator[Row]:
    logging.getLogger("pyomo_dro").setLevel(logging.ERROR)  # each rival that is stopped would say so
    misses = [row for row in map(contest, SEEDS) if row.ratio > MOST]
    case = f"Seeded models in which `auto` takes over {MOST} times as long as the best named choice"
    yield Row(case, len(misses), len(SEEDS), MISSES / len(SEEDS), "the reference is their number", "", table=OWN)
    yield from misses
