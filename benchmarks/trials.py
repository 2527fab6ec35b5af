"""One side of a benchmark on one variant of its data, timed in a process that can be killed."""

import gc
import math
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

PLAIN, SLACK, JITTERED = VARIANTS = ("plain", "slack", "jittered")
JITTER = 1e-3
REPEATS, ENOUGH = 5, 1.0
"""A run is repeated this often at most, and not once the runs have taken that many seconds."""
GRACE = 1.0
"""Seconds beyond its limit in which a solver that heeds the limit can hand back its bounds."""


@dataclass(frozen=True)
class Trial:
    """What a side is told: the variant, and the seconds that it has."""

    variant: str = PLAIN
    limit: float = 60.0

    @property
    def slack(self) -> bool:
        return self.variant == SLACK

    def moved(self, data: np.ndarray, seed: int = 1) -> np.ndarray:
        """If jittered, each entry moves by a share of its own, which is the same for every side."""
        if self.variant != JITTERED:
            return data
        return data * np.random.default_rng(seed).uniform(1 - JITTER, 1 + JITTER, np.shape(data))

    def extra(self, relation: Any) -> list[Any]:
        """The slack constraint, in the variant that has it."""
        return [relation] if self.slack else []

    def extend(self, model: pyo.ConcreteModel, relation: Any, kind: type = pyo.Constraint) -> pyo.ConcreteModel:
        if self.slack:
            model.slack_row = kind(expr=relation)
        return model


@dataclass(frozen=True)
class Answer:
    """Bounds on the optimum. `status` says why a run did not finish, and `solving` leaves out stating the model."""

    low: float = -math.inf
    high: float = math.inf
    status: str = ""
    solving: float | None = None


@dataclass(frozen=True)
class Timing:
    """`seconds` is infinite unless the run finished. Memory is in megabytes."""

    seconds: float
    answer: Answer
    peak: float = math.inf
    added: float = math.inf


STOPPED = "stopped"
Side = Callable[[Any, Trial], Answer | float]
Data = np.ndarray | Callable[[Trial], Any]
"""An array, which is jittered as a whole, or what makes the data of a variant."""


def peak_so_far() -> float:
    """This process's peak resident memory in megabytes, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _work(side: Side, data: Data, trial: Trial, pipe: Connection) -> None:
    """Send None as each run starts, and its `Timing` as it ends."""
    os.setpgid(0, 0)  # so that its own workers are killed with it
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers report their progress
    before, spent = peak_so_far(), 0.0
    try:
        given = data(trial) if callable(data) else trial.moved(data)
        for _ in range(REPEATS):
            gc.collect()
            pipe.send(None)
            start = time.perf_counter()
            found = side(given, trial)
            seconds, peak = time.perf_counter() - start, peak_so_far()
            answer = found if isinstance(found, Answer) else Answer(float(found), float(found))
            pipe.send(Timing(math.inf if answer.status else seconds, answer, peak, peak - before))
            if answer.status or (spent := spent + seconds) >= ENOUGH:
                break
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
        pipe.send(Timing(math.inf, Answer(status=f"failed with {type(error).__name__}")))


def timed(side: Side, data: Data, trial: Trial) -> Timing:
    """The best time, with the memory of the first run. Making the data is not timed."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(side, data, trial, writer))
    child.start()
    writer.close()
    runs, status, patience = list[Timing](), STOPPED, None
    try:
        while reader.poll(patience):
            message = reader.recv()
            patience = trial.limit + GRACE
            runs += [message] if message else []
    except EOFError:
        status = "crashed"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.kill()
        child.join()
        reader.close()
    if not runs:
        return Timing(math.inf, Answer(status=status))
    best = min(runs, key=lambda run: run.seconds)
    return Timing(best.seconds, best.answer, runs[0].peak, runs[0].added)
