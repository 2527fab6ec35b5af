"""Cones as Pyomo relations, and the rows that they imply. Each function takes a cone's arguments as variables."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from pyomo_dro.conic.layout import EXPONENTIAL, NORM, POWER, ROTATED

_TANGENTS = (-4, -2, -1, 0, 1, 2, 4)  # values of x / y, over the range in which most weights of scenarios lie
_ROOT = 64  # a higher root follows the logarithm more closely, but multiplies rounding errors


def lower_bounds(shape: int, size: int) -> list[float]:
    """The signs of the arguments. Solvers recognise a cone only if they are stated as bounds."""
    signed = {NORM: (0,), ROTATED: (0, 1), EXPONENTIAL: (1, 2), POWER: (0, 1, 2)}[shape]
    return [0.0 if place in signed else -math.inf for place in range(size)]


def cone(shape: int, exponent: float, arguments: Sequence[Any]) -> Any:
    """A power cone's last argument stands for an absolute value, which `scip_direct` does not take."""
    if shape == NORM:
        return _squares(arguments[1:]) <= arguments[0] ** 2
    if shape == ROTATED:
        return _squares(arguments[2:]) <= arguments[0] * arguments[1]
    x, y, z = arguments
    if shape == EXPONENTIAL:
        return x <= y * pyo.log(z / y)  # y exp(x / y) overflows as y nears 0
    return z <= x**exponent * y ** (1 - exponent)


def convex_function(shape: int, exponent: float, arguments: Sequence[Any]) -> Any:
    """What a cone with the constant factor 1 bounds."""
    if shape == ROTATED:
        return _squares(arguments)
    return pyo.exp(arguments[0]) if shape == EXPONENTIAL else arguments[0] ** (1 / exponent)


def tangents(shape: int, exponent: float, arguments: Sequence[Any]) -> list[Any]:
    """Linear rows that the cone implies. They hold at its apex, where a solver has no gradient to cut with."""
    if shape == NORM:
        return [_at_least_0((1, arguments[0]), (sign, w)) for w in arguments[1:] for sign in (-1, 1)]
    x, y, z = arguments[:3]
    if shape == ROTATED:
        return [_at_least_0((1, x), (1, y), (factor, w)) for w in arguments[2:] for factor in (-2, 2)]
    if shape == EXPONENTIAL:
        return [_at_least_0((math.exp(-ratio), z), (-1, x), (ratio - 1, y)) for ratio in _TANGENTS]
    return [_at_least_0((exponent, x), (1 - exponent, y), (-1, z))]


def convex_hull(arguments: Sequence[Any], helpers: Sequence[Any]) -> list[Any]:
    """Rows that an exponential cone implies, that SCIP knows to be convex, and that all but imply the cone.

    SCIP takes the cone itself for nonconvex, and would branch on it without end. With s the n-th root of z / y,
    `log(z / y) = n log s`, and `log s <= (s - 1) - 3 (s - 1)^2 / (4 s + 2)`, within `(s - 1)^4 / 72`. The helpers
    are `u <= n y (s - 1)` and the two factors, both at least 0, of the rotated cone that the bound amounts to.
    """
    (x, y, z), (u, first, second), n = arguments, helpers, _ROOT
    return [
        n * y + u <= n * z ** (1 / n) * y ** (1 - 1 / n),
        first == n * (u - x),
        second == 2 * y + 4 / (3 * n) * u,
        u**2 <= first * second,
    ]


def _squares(entries: Sequence[Any]) -> Any:
    return pyo.quicksum(entry**2 for entry in entries)


def _at_least_0(*terms: tuple[float, Any]) -> Any:
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]]) >= 0
