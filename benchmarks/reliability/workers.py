"""Running seeds in other processes, so that a solver that aborts or hangs costs one verdict."""

import logging
import multiprocessing
import os
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from benchmarks.reliability import routes
from benchmarks.reliability.oracle.judge import Verdict
from benchmarks.reliability.pairs import routes as pairs_routes
from benchmarks.reliability.robust import routes as robust_routes
from benchmarks.reliability.tolerances import TIME_LIMIT

SUITES = {"general": routes, "robust": robust_routes, "pairs": pairs_routes}
"""Each has its own seeds, with an `instance` and a `verdict_of` for each."""


class Lost(Exception):
    """The process died or hung."""


@dataclass(frozen=True)
class Outcome:
    """`seconds` are those of the oracle and of the two routes."""

    seed: int
    description: str
    status: str
    verdicts: tuple[Verdict, Verdict]
    seconds: tuple[float, float, float]


def _serve(connection: Connection, quiet: bool) -> None:
    if quiet:  # solvers print from C, past Python's streams
        logging.disable(logging.CRITICAL)
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    while True:
        function, arguments = connection.recv()
        try:
            connection.send(function(*arguments))
        except Exception as error:
            connection.send(RuntimeError(f"The run itself failed in {function.__name__}{arguments}: {error!r}"))


class Worker:
    """A process that starts at the first call, and again after it is lost."""

    def __init__(self, patience: float, quiet: bool = True) -> None:
        self.quiet, self.patience, self.process = quiet, patience, None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.connection, other = context.Pipe()
            self.process = context.Process(target=_serve, args=(other, self.quiet), daemon=True)
            self.process.start()
            other.close()
        try:
            self.connection.send((function, arguments))
            if not self.connection.poll(self.patience):
                self.close()
                raise Lost(f"no answer within {self.patience} s")
            found = self.connection.recv()
        except (EOFError, ConnectionError):
            raise Lost(f"the process died with the code {self.close()}") from None
        if isinstance(found, Exception):
            raise found
        return found

    def close(self) -> int | None:
        """End the process, and return its exit code."""
        process, self.process = self.process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self.connection.close()
        return process.exitcode


def _describe(suite: str, seed: int) -> tuple[str, str]:
    spec, expected = SUITES[suite].instance(seed)
    return str(spec), expected[1].truth.status if isinstance(expected, dict) else "unknown"


def _outcome(worker: Worker, suite: str, seed: int, limit: float) -> Outcome:
    times, verdicts = [time.perf_counter()], []
    try:
        description, status = worker.call(_describe, suite, seed)
    except Lost as reason:
        return Outcome(seed, "", "unknown", (Verdict("undecided", str(reason)),) * 2, (0, 0, 0))
    for route in (1, 2):
        times.append(time.perf_counter())
        try:
            verdicts.append(worker.call(SUITES[suite].verdict_of, seed, route, limit, not worker.quiet))
        except Lost as reason:
            verdicts.append(Verdict("crash", str(reason)))
    seconds = times[1] - times[0], times[2] - times[1], time.perf_counter() - times[2]
    return Outcome(seed, description, status, (verdicts[0], verdicts[1]), seconds)


def run(
    seeds: Iterable[int], jobs: int = 1, limit: float = TIME_LIMIT, verbose: bool = False, suite: str = "general"
) -> Iterator[Outcome]:
    """The outcomes, in the order of the seeds."""
    patience = 30 + 4 * limit  # for the start, and for the solves that one route may take
    workers, idle = [Worker(patience, quiet=not verbose) for _ in range(jobs)], queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def one(seed: int) -> Outcome:
        worker = idle.get()
        try:
            return _outcome(worker, suite, seed, limit)
        finally:
            idle.put(worker)

    try:
        with ThreadPoolExecutor(jobs) as threads:
            yield from threads.map(one, seeds)
    finally:
        for worker in workers:
            worker.close()
