"""What all engines share: statuses, solutions, settings, and the budget of time."""

import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from pyomo_dro.conic import Cone, Program
from pyomo_dro.errors import UnsupportedError


class Status(Enum):
    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    TIME_LIMIT = "out of time"
    ITERATION_LIMIT = "out of iterations"
    OTHER_LIMIT = "stopped at a limit"  # such as a target for the objective, or memory
    INTERRUPTED = "interrupted"
    FAILED = "numerical failure"

    @property
    def solved(self) -> bool:
        return self in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)


@dataclass(frozen=True)
class Solution:
    """`x` is a feasible point with value `objective`, if one was found; `bound` is a proven lower bound.

    `duals` holds the multipliers of each run of rows, in the dual cone, and `reduced_costs` those of the bounds.
    Without a point, they may be a certificate of infeasibility.
    """

    status: Status
    x: np.ndarray | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: list[np.ndarray] | None = None
    reduced_costs: np.ndarray | None = None
    message: str = ""
    iterations: int = 0
    engine: str = ""
    allowed_gap: float = 0.0  # what the user's options for the engine accept, in the objective's units


class Budget:
    """The time that a solve has left, and whether the user has asked it to stop."""

    def __init__(self, seconds: float | None = None) -> None:
        self.start = time.perf_counter()
        self.seconds = math.inf if seconds is None else seconds
        self.interrupted = False
        self.went_local = False  # some step was solved to a local optimum only, so no lower bound is proven
        self.stopped_short = False  # some method ended at a local optimum, with a valid bound that it did not reach

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def remaining(self) -> float:
        return max(self.seconds - self.elapsed, 0.0)

    @property
    def exhausted(self) -> Status | None:
        if self.interrupted:
            return Status.INTERRUPTED
        return None if self.remaining > 0 else Status.TIME_LIMIT

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def request_stop(*_: Any) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, request_stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass(frozen=True)
class Settings:
    """A solve may stop when its gap is at most `gap` times the objective."""

    gap: float = 1e-6
    budget: Budget = field(default_factory=Budget)
    tee: bool = False
    precise: bool = False  # spend more effort on feasibility than the solver's defaults do
    options: Mapping[str, Any] = field(default_factory=dict)


class Engine(ABC):
    name: str
    cones: frozenset[Cone]
    takes_integers = False
    takes_nonlinear = False
    takes_ordered_sets = False

    def obstacle(self, program: Program) -> str | None:
        """What in the program this engine cannot take."""
        if program.nonlinear and not self.takes_nonlinear:
            return f"'{program.nonlinear[0].name}', which is not convex or not in a conic form that is recognised"
        for cone in Cone:
            if cone in program.cones - self.cones:
                return f"a {cone.value}".replace("a e", "an e") + (" (an LMI)" if cone is Cone.SEMIDEFINITE else "")
        if not self.takes_integers and program.integer.any():
            return "integer variables"
        if program.ordered_sets and not self.takes_ordered_sets:
            return "SOS constraints"
        return None

    def require(self, program: Program) -> None:
        if (obstacle := self.obstacle(program)) is not None:
            raise UnsupportedError(
                f"{self.name} cannot take {obstacle}. SolverFactory('dro') picks an engine that can."
            )

    def solve(self, program: Program, settings: Settings | None = None) -> Solution:
        settings = settings or Settings()
        self.require(program)
        if (stop := settings.budget.exhausted) is not None:
            return Solution(stop)
        if not program.width:  # solvers refuse an empty problem, which is all that is left when all is fixed
            program = program.copy()
            program.variables(1, lower=0, upper=0)
        solution = self._solve(program, settings)
        if solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
            return solution
        # A ray along which the objective falls shows unboundedness only if some point is feasible.
        status = self._solve(program.without_objective(), settings).status
        verdicts = {Status.OPTIMAL: Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED: Status.INFEASIBLE}
        return replace(solution, status=verdicts.get(status, status))

    @abstractmethod
    def _solve(self, program: Program, settings: Settings) -> Solution:
        """Solve a program that has no obstacle."""
