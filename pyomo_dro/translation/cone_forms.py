"""Cones as Pyomo relations among variables, their arguments, and the rows that tie those to a program's entries."""

from collections.abc import Sequence
from enum import Enum

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import PowExpression, SumExpression
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RelationalExpression

from pyomo_dro.conic.layout import EXPONENTIAL, NORM, POWER, ROTATED
from pyomo_dro.translation.kinds import Expression


class Role(Enum):
    """What an argument is to its cone."""

    ROOM = "at least 0, and more of it never hurts"
    SCALE = "at least 0"
    SIZE = "an absolute value, which `scip_direct` does not take as a function"
    ENTRY = "an entry of a vector, whose sign does not matter"
    EXPONENT = "any number, and less of it never hurts"
    BOUND = "any number, and more of it never hurts"
    FACTOR = "any number"


SIGNED = Role.ROOM, Role.SCALE, Role.SIZE  # solvers recognise a cone only if such an argument has the bound 0


def roles(shape: int, size: int) -> list[Role]:
    if shape == EXPONENTIAL:
        return [Role.EXPONENT, Role.SCALE, Role.ROOM]
    rooms = 1 if shape == NORM else 2
    return [Role.ROOM] * rooms + [Role.SIZE if shape == POWER else Role.ENTRY] * (size - rooms)


def links(role: Role, argument: Expression, entry: Expression) -> list[RelationalExpression]:
    """Rows that tie an argument to its entry, a number or a linear expression.

    Given an equation in two variables, SCIP's presolve puts one in the other's place. That would undo the cone's
    units, and often its form. So inequalities serve where they can.
    """
    if role in (Role.ROOM, Role.BOUND):
        return [InequalityExpression((argument, entry), False)]
    if role is Role.EXPONENT:
        return [InequalityExpression((entry, argument), False)]
    if role is Role.SIZE or (role is Role.ENTRY and _has_one_variable(entry)):
        return [InequalityExpression((entry, argument), False), argument + entry >= 0]
    return [EqualityExpression((argument, entry))]


def cone(shape: int, exponent: float, arguments: Sequence[VarData], margin: pyo.Param | None) -> RelationalExpression:
    """The `margin` moves an exponential cone back along one of its edges, so that its formula has a value at 0."""
    if shape == NORM:
        return _squares(arguments[1:]) <= arguments[0] ** 2
    if shape == ROTATED:
        return _squares(arguments[2:]) <= arguments[0] * arguments[1]
    x, y, z = arguments
    if shape == EXPONENTIAL:
        return x <= (y + margin) * pyo.log((z + margin) / (y + margin))  # y exp(x / y) overflows as y nears 0
    return z <= x**exponent * y ** (1 - exponent)


def convex_function(shape: int, exponent: float, arguments: Sequence[VarData]) -> Expression:
    """What a cone with the constant factor 1 bounds."""
    if shape == ROTATED:
        return _squares(arguments)
    return pyo.exp(arguments[0]) if shape == EXPONENTIAL else arguments[0] ** (1 / exponent)


def _has_one_variable(entry: Expression) -> bool:
    # A constant comes last, so the first two terms tell.
    return not isinstance(entry, float) and (len(terms := entry.args) == 1 or isinstance(terms[1], float))


def _squares(entries: Sequence[VarData]) -> Expression:
    squares = [PowExpression((entry, 2)) for entry in entries]
    return squares[0] if len(squares) == 1 else SumExpression(squares)
