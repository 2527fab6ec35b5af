"""The time that the evaluations within a solve may take. Outside a solve they take what they need."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pyomo_dro.engines import Budget, OutOfTime

_BUDGET: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def evaluating_within(budget: Budget) -> Iterator[None]:
    token = _BUDGET.set(budget)
    try:
        yield
    finally:
        _BUDGET.reset(token)


def evaluation_budget(seconds: float | None = None) -> Budget:
    return Budget(seconds, _BUDGET.get())


def is_checking() -> bool:
    """Whether a solve is waiting for the evaluation, so that a bound which settles the matter will do."""
    return _BUDGET.get() is not None


def require_time() -> None:
    if (budget := _BUDGET.get()) is not None and budget.exhausted:
        raise OutOfTime
