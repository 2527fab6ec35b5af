"""The scenarios of a second stage, solved here or in chunks that stay on the workers of an executor."""

import logging
import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.errors import DROError
from pyomo_dro.worst_case.recourse.linear import Certificates, Inspection, LinearStage, Responses, StageSolver

_logger = logging.getLogger("pyomo_dro")
_CALLS = 3  # for a chunk's worker, after which the chunk is sent anew
_MOST_SOLVES = 8  # whose chunks a worker keeps, in case some were never released
_POLL = 0.1  # seconds between looks at the deadline


class _Chunk:
    """Some scenarios with their bases. `version` tells it from a copy that has since been sent to another worker."""

    def __init__(self, stage: LinearStage, points: np.ndarray, version: int = 0) -> None:
        self.solver, self.points, self.version, self.round = StageSolver(stage), points, version, -1

    def answer(self, question: str, x: np.ndarray, deadline: Deadline) -> Any:
        return getattr(self.solver, question)(x, self.points, deadline)


class _Order(NamedTuple):
    """One round of a solve. `versions` has the chunks that are wanted."""

    solve: str
    round: int
    versions: dict[int, int]
    question: str
    x: np.ndarray
    seconds: float


_held: OrderedDict[str, dict[int, _Chunk]] = OrderedDict()  # in a worker's process
_lock = threading.Lock()


def _serve(order: _Order, delivery: tuple[int, LinearStage, np.ndarray] | None = None) -> dict[int, Any]:
    """On a worker: take over a chunk and answer for it, or answer for all that are here and that no thread has taken.

    An executor does not say where a call will run, so the call brings no chunk, and asks what is there.
    """
    deadline, answers = Deadline(order.seconds), dict[int, Any]()
    if delivery is not None:
        number, stage, points = delivery
        chunk = _Chunk(stage, points, order.versions[number])
        chunk.round = order.round
        with _lock:
            _held.setdefault(order.solve, {})[number] = chunk
            while len(_held) > _MOST_SOLVES:
                _held.popitem(last=False)
        return {number: chunk.answer(order.question, order.x, deadline)}
    while True:
        with _lock:
            chunks = _held.get(order.solve, {})
            wanted = (
                k for k, own in chunks.items() if order.versions.get(k) == own.version and own.round < order.round
            )
            if (place := next(wanted, None)) is None:
                return answers
            chunks[place].round = order.round
        answers[place] = chunks[place].answer(order.question, order.x, deadline)


def _release(solve: str) -> None:
    with _lock:
        _held.pop(solve, None)


def _worker_count(executor: Executor) -> int:
    """Executors have no common way to tell."""
    if (client := getattr(executor, "_client", None)) is not None:
        return max(sum(client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class ScenarioPool:
    """Solves all the scenarios at each first stage. If the executor breaks, it carries on without."""

    def __init__(self, stage: LinearStage, points: np.ndarray, executor: Executor | None = None) -> None:
        self.stage, self.points, self.executor = stage, points, executor
        self._here: _Chunk | None = None
        self._solve, self._round = uuid.uuid4().hex, 0
        self._versions: dict[int, int] = {}
        self._ends = np.zeros(0, dtype=int)
        self.deliveries = 0

    def respond(self, x: np.ndarray, deadline: Deadline) -> Responses:
        parts: list[Responses] = self._answers("respond", x, deadline)
        if len(parts) == 1:
            return parts[0]
        places = np.cumsum([0] + [len(own.duals) for own in parts])
        starts = np.cumsum([0] + [len(own.costs) for own in parts])
        proofs = [own.certificates for own in parts]
        return Responses(
            np.concatenate([own.costs for own in parts]),
            np.concatenate([own.which + place for own, place in zip(parts, places, strict=False)]),
            np.vstack([own.duals for own in parts]),
            np.concatenate([own.infeasible for own in parts]),
            Certificates(
                np.concatenate([own.outcomes + start for own, start in zip(proofs, starts, strict=False)]),
                np.concatenate([own.shortfalls for own in proofs]),
                np.vstack([own.duals for own in proofs]),
            ),
        )

    def inspect(self, x: np.ndarray, deadline: Deadline) -> Inspection:
        costs, largest, flawed, infeasible = zip(*self._answers("inspect", x, deadline), strict=True)
        return Inspection(np.concatenate(costs), np.max(largest, 0), np.any(flawed, 0), np.concatenate(infeasible))

    def close(self) -> None:
        """Ask the workers to forget their chunks."""
        if self.executor is not None:
            with suppress(Exception):  # it may be broken by now, and then there is nothing to free
                wait([self._submit(_release, self._solve) for _ in range(2 * len(self._versions))], _POLL)
        self.executor = None

    def _answers(self, question: str, x: np.ndarray, deadline: Deadline) -> list[Any]:
        if self.executor is not None:
            try:
                return self._from_workers(question, x, deadline)
            except (DROError, OutOfTime):
                raise
            except Exception as error:  # each kind of executor has its own for a lost worker
                _logger.warning(f"The executor failed ({error!r}), so the scenarios are solved in this process now.")
                self.executor = None
        self._here = self._here or _Chunk(self.stage, self.points)
        return [self._here.answer(question, x, deadline)]

    def _from_workers(self, question: str, x: np.ndarray, deadline: Deadline) -> list[Any]:
        assert self.executor is not None
        if not len(self._ends):
            count = min(_worker_count(self.executor), len(self.points))
            self._ends = np.linspace(0, len(self.points), count + 1).astype(int)
        answers, everyone = dict[int, Any](), range(len(self._ends) - 1)
        for _ in range(_CALLS if self._versions else 0):
            if len(answers) < len(everyone):
                order = self._order(question, x, deadline, [k for k in everyone if k not in answers])
                answers |= _gathered([self._submit(_serve, order) for _ in everyone], deadline)
        if missing := [k for k in everyone if k not in answers]:
            self._versions |= {k: self._versions.get(k, 0) + 1 for k in missing}
            self.deliveries += len(missing)
            order = self._order(question, x, deadline, missing)
            parcels = ((k, self.stage, self.points[self._ends[k] : self._ends[k + 1]]) for k in missing)
            answers |= _gathered([self._submit(_serve, order, parcel) for parcel in parcels], deadline)
        return [answers[k] for k in everyone]

    def _order(self, question: str, x: np.ndarray, deadline: Deadline, chunks: list[int]) -> _Order:
        self._round += 1
        return _Order(self._solve, self._round, {k: self._versions[k] for k in chunks}, question, x, deadline.remaining)

    def _submit(self, function: Callable[..., Any], *arguments: object) -> Future[Any]:
        """Dask would take equal calls for one, unless each has an argument of its own."""
        assert self.executor is not None
        return self.executor.submit(_call, function, _Arguments(arguments), uuid.uuid4().hex)


class _Arguments:
    """Dask looks into tuples and dicts for tasks, and leaves other objects alone."""

    def __init__(self, values: tuple[object, ...]) -> None:
        self.values = values


def _call(function: Callable[..., Any], arguments: _Arguments, key: str) -> Any:
    return function(*arguments.values)


def _gathered(futures: list[Future[Any]], deadline: Deadline) -> dict[int, Any]:
    try:
        while wait(futures, _POLL).not_done:
            if deadline.exhausted:
                raise OutOfTime
        return {number: answer for future in futures for number, answer in future.result().items()}
    finally:
        for future in futures:
            future.cancel()
