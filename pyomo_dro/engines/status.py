"""How a solve can end."""

from enum import Enum


class EngineWord(str):
    """An engine's own word for how it ended. Unlike our sentences, it is shown to the user only after a failure."""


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

    @property
    def stopped(self) -> bool:
        """Whether a limit or the user ended the solve."""
        return self in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.OTHER_LIMIT, Status.INTERRUPTED)
