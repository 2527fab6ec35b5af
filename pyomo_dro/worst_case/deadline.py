"""The time that the evaluations within a solve may take. Outside a solve they take what they need."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from pyomo_dro.engines import Deadline, OutOfTime

Result = TypeVar("Result")
_DEADLINE: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def in_time(deadline: Deadline, work: Callable[..., Result], *arguments: object) -> Result | None:
    """What the work returns, or None if its evaluations outlast the deadline by more than a moment."""
    token = _DEADLINE.set(deadline.overtime())
    try:
        return work(*arguments)
    except OutOfTime:
        return None
    finally:
        _DEADLINE.reset(token)


def evaluation_deadline(seconds: float | None = None) -> Deadline:
    return Deadline(seconds, _DEADLINE.get())


def is_checking() -> bool:
    """Whether a solve is waiting for the evaluation, so that a bound which settles the matter will do."""
    return _DEADLINE.get() is not None


def require_time() -> None:
    if (deadline := _DEADLINE.get()) is not None and deadline.exhausted:
        raise OutOfTime
