"""Benders in two processes beside one. It needs both cores, so run no other family beside it."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import recourse, smps
from benchmarks.harness import compare
from benchmarks.rows import OWN, AnyRow, Skipped
from benchmarks.trials import Answer, Trial


def shared(given: recourse.Instance, trial: Trial) -> Answer:
    with ProcessPoolExecutor(2) as executor:
        return recourse.ours(given, trial, executor=executor)


def run() -> Iterator[AnyRow]:
    case, data = "Benders, ssn, 400 scenarios, 2 processes", partial(recourse.instance, "ssn", 400)
    if smps.FOLDER.exists():
        yield compare(case, data, shared, {"one process": recourse.ours}, table=OWN)
    else:
        yield Skipped(case, recourse.MISSING)
