"""Checks of single numbers."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def number(
    value: Any,
    name: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    hint: str = "",
) -> float:
    """`value` as a finite float within the given limits."""
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if getattr(value, "is_constant", bool)():  # a Param that is not mutable
        value = value()
    if not is_number(value) or not math.isfinite(value):
        if hasattr(value, "is_expression_type"):
            raise DataError(
                f"{name} must be a plain number, not the Pyomo expression '{value}'. For a mutable Param, pass its "
                "value. The risk of an expression is dro.Risk(cost=expression, measure=dro.CVaR(0.05))."
            )
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    limits = [
        ("above", above, above is None or result > above),
        ("at least", at_least, at_least is None or result >= at_least),
        ("below", below, below is None or result < below),
        ("at most", at_most, at_most is None or result <= at_most),
    ]
    if not all(holds for _, _, holds in limits):
        wanted = " and ".join(f"{words} {limit:g}" for words, limit, _ in limits if limit is not None)
        raise DataError(f"{name} must be {wanted}, not {result:g}. {hint}".strip())
    return result


def count(value: object, name: str, at_least: int = 1) -> int:
    result = number(value, name, at_least=at_least)
    if result != int(result):
        raise DataError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def tail_probability(value: object, name: str = "alpha") -> float:
    hint = "It is the small tail probability, in (0, 1): for 95% reliability use 0.05."
    if is_number(value) and value == 0:
        hint = "For every outcome, use dro.RobustConstraint, or the measure dro.WorstCase()."
    return number(value, name, above=0, below=1, hint=hint)


def confidence_level(value: object) -> float:
    return number(value, "confidence", above=0, below=1, hint="For 95% use 0.95.")


def several(values: Any) -> list[Any]:
    """The values as a list, where a single one may stand by itself."""
    single = not isinstance(values, Iterable) or isinstance(values, str) or getattr(values, "ndim", 1) == 0
    return [values] if single else list(values)


def one_of(value: object, choices: tuple[str, ...], name: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
