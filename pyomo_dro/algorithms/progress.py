"""The history of a solve: records, the progress table and the user's callback."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_dro.engines import Deadline


@dataclass(frozen=True)
class Record:
    """The proven bounds on the optimum after one iteration, in the sense of the model's own objective."""

    iteration: int
    lower_bound: float
    upper_bound: float
    seconds: float
    note: str = ""

    @property
    def gap(self) -> float:
        return (
            math.inf
            if math.isinf(self.upper_bound) or math.isinf(self.lower_bound)
            else self.upper_bound - self.lower_bound
        )


class Progress:
    """Collects the bounds of a minimisation. `sense` is -1 where the model maximises."""

    def __init__(
        self,
        deadline: Deadline,
        sense: float = 1.0,
        callback: Callable[[Record], object] | None = None,
        tee: bool = False,
    ) -> None:
        self.deadline, self.sense, self.callback, self.tee = deadline, sense, callback, tee
        self.history: list[Record] = []
        self.nominal_solves = 0

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        return (float(lower), float(upper)) if self.sense > 0 else (-float(upper), -float(lower))

    def report(self, lower: float, upper: float, note: str = "") -> None:
        """Record an iteration. A callback that returns True, or raises KeyboardInterrupt, ends the deadline."""
        record = Record(len(self.history) + 1, *self.bounds(lower, upper), self.deadline.elapsed, note)
        self.history.append(record)
        if self.tee:
            if record.iteration == 1:
                print(f"{'iteration':>9} {'lower bound':>16} {'upper bound':>16} {'gap':>10} {'seconds':>8}")
            bounds = f"{record.lower_bound:16.9g} {record.upper_bound:16.9g} {record.gap:10.2e}"
            print(f"{record.iteration:9d} {bounds} {record.seconds:8.2f}  {note}".rstrip(), flush=True)
        try:
            if self.callback is not None and self.callback(record):
                self.deadline.interrupted = True
        except KeyboardInterrupt:
            self.deadline.interrupted = True
