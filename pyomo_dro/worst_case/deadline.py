"""The time that the evaluations within a solve may take. Outside a solve they take what they need."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from pyomo_dro.engines import Budget, OutOfTime

Result = TypeVar("Result")
_BUDGET: ContextVar[Budget | None] = ContextVar("budget", default=None)


def in_time(budget: Budget, work: Callable[..., Result], *arguments: Any) -> Result | None:
    """What the work returns, or None if its evaluations outlast the budget by more than a moment."""
    token = _BUDGET.set(budget.overtime())
    try:
        return work(*arguments)
    except OutOfTime:
        return None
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
