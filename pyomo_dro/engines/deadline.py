"""The time that a solve has left."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_dro.engines.status import Status

_RESERVE = 0.1  # the share of a time limit that is kept for the final check
_MOMENT = 0.3  # seconds by which a solve may overrun its limit rather than return nothing usable


class OutOfTime(Exception):
    """Reading, planning or evaluating could not be finished within the deadline."""


class Deadline:
    """The time that a solve has left, and whether the user has asked it to stop."""

    def __init__(self, seconds: float | None = None, within: "Deadline | None" = None) -> None:
        self.start = time.perf_counter()
        self.seconds = min(math.inf if seconds is None else seconds, within.remaining if within else math.inf)
        self._within, self._interrupted, self._reserved = within, False, 0.0
        self.went_local = False  # some step was solved to a local optimum only, so no lower bound is proven
        self.stopped_short = False  # some method ended at a local optimum, with a valid bound that it did not reach

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._within is not None and self._within.interrupted)

    @interrupted.setter
    def interrupted(self, interrupted: bool) -> None:
        self._interrupted = interrupted
        if interrupted and self._within is not None:
            self._within.interrupted = True

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def remaining(self) -> float:
        return max(self.seconds - self._reserved - self.elapsed, 0.0)

    @property
    def exhausted(self) -> Status | None:
        if self.interrupted:
            return Status.INTERRUPTED
        return None if self.remaining > 0 else Status.TIME_LIMIT

    def overtime(self) -> "Deadline":
        """For the last steps to a usable answer: this deadline or, once it has ended, a moment more."""
        if self.interrupted:
            return Deadline(1 + self.elapsed / 10)
        return self if self.remaining > _MOMENT else Deadline(max(self._reserved / 2, _MOMENT))

    @contextmanager
    def reserving(self, wanted: bool = True) -> Iterator[None]:
        """Keep a part of the time for what comes after."""
        before, self._reserved = self._reserved, _RESERVE * self.seconds if wanted and self.seconds < math.inf else 0.0
        try:
            yield
        finally:
            self._reserved = before

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def request_stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, request_stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
