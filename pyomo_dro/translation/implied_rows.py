"""What is written only for solvers that cut cones with planes, such as SCIP. Our own pass it over."""

import math
from collections.abc import Sequence

import numpy as np
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.param import Param
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_dro.conic.layout import EXPONENTIAL, INEQUALITY, NORM, POWER, ROTATED, Layout

_TANGENTS = (-4, -2, -1, 0, 1, 2, 4)  # exponents, over the range in which most weights of scenarios lie
# With these, an octagon encloses a rotated cone in three variables. A counterpart may hold one for each subset of the
# scenarios, most of them at the apex, where what a solver's tolerance gains in each adds up.
_SLOPES = (1, 0.4, 2.5)
_MANY = 8  # cones in a run, from which they get the octagon
_ROOTS = 6  # square roots: the hull is then within 1e-7 log(z / y)^4 of the logarithm
_MARGIN = 1e-6  # SCIP's tolerance: by this much its relaxations miss the cone, where the logarithm is steep
_MARGIN_DOC = "Keeps a logarithm finite at a cone's apex. The solvers of pyomo_dro read it as 0."
# Beyond this order of its linear systems, the Ipopt inside SCIP turns to an ordering that can abort the process.
_LARGEST_ORDER = 10_000

HULL_BOUNDS = [-math.inf] * _ROOTS + [0.0] * (_ROOTS + 2)
"""The lower bounds of the helpers that `exponential_hull` takes."""


class ImpliedBlock(ScalarBlock):
    """Rows that the cones beside it imply."""

    def __init__(self, *args: object, **keywords: object) -> None:
        super().__init__(*args, **{"concrete": True, **keywords})


def margin() -> Param:
    """A tolerance inside a formula. It is known by its `doc`, because `scip_direct` takes no subclass of Param."""
    return Param(initialize=_MARGIN, mutable=True, doc=_MARGIN_DOC)


def is_margin(leaf: object) -> bool:
    return getattr(leaf, "doc", None) == _MARGIN_DOC


def has_room(layout: Layout) -> bool:
    """Whether the model stays small with implied rows. A variable adds 1 to the order, and an inequality 2."""
    shapes, of_rows = layout.cone_shapes, layout.cone_shapes[layout.cone_of_row]
    variables = layout.program.width + np.count_nonzero(of_rows > INEQUALITY)
    rows = len(of_rows) + np.count_nonzero(shapes > INEQUALITY)
    entries = (
        np.count_nonzero(np.isin(of_rows, (NORM, ROTATED))) - np.sum(shapes == NORM) - 2 * np.sum(shapes == ROTATED)
    )
    hulls = np.count_nonzero((shapes == EXPONENTIAL) & ~layout.plain[layout.run_of_cone])
    sizes, counts = np.bincount(layout.cone_of_row), np.bincount(layout.run_of_cone)[layout.run_of_cone]
    entries += (len(_SLOPES) - 1) * np.sum(_gets_octagon(shapes, sizes, counts))
    rows += 2 * entries + np.sum(shapes == POWER) + len(_TANGENTS) * np.sum(shapes == EXPONENTIAL)
    return bool(variables + len(HULL_BOUNDS) * hulls + 2 * (rows + (2 * _ROOTS + 3) * hulls) <= _LARGEST_ORDER)


def tangents(shape: int, exponent: float, arguments: Sequence[VarData], count: int) -> list[RelationalExpression]:
    """Linear rows that one of `count` cones implies. They hold at its apex, where a solver has no gradient."""
    if shape == NORM:
        return [_at_least_0((1, arguments[0]), (sign, w)) for w in arguments[1:] for sign in (-1, 1)]
    x, y, z = arguments[:3]
    if shape == ROTATED:
        slopes = _SLOPES if _gets_octagon(shape, len(arguments), count) else _SLOPES[:1]
        return [_at_least_0((s, x), (1 / s, y), (sign, w)) for w in arguments[2:] for s in slopes for sign in (-2, 2)]
    if shape == EXPONENTIAL:
        return [_at_least_0((math.exp(-at), z), (-1, x), (at - 1, y)) for at in _TANGENTS]
    return [_at_least_0((exponent, x), (1 - exponent, y), (-1, z))]


def minorants(shape: int, exponent: float, arguments: Sequence[VarData]) -> list[NumericValue]:
    """Tangents of the convex function that a cone with a constant factor bounds. They bound a first relaxation."""
    if shape == EXPONENTIAL:
        return [math.exp(at) * arguments[0] + math.exp(at) * (1 - at) for at in _TANGENTS]
    if shape == POWER:
        return [arguments[0] / exponent + (1 - 1 / exponent)]
    return [slope * w - 1 for w in arguments for slope in (-2, 2)]


def exponential_hull(arguments: Sequence[VarData], helpers: Sequence[VarData]) -> list[RelationalExpression]:
    """Rotated cones that an exponential cone implies, and that all but imply it.

    SCIP takes the cone itself for nonconvex, and would branch on it without end. With `s = (z / y)^(1 / n)`, the value
    `u = n y (s - 1)` is `z - y` for n = 1, and falls to `y log(z / y)` as n grows. Doubling n takes `u^2 / (4 n y)`
    off it, in the new u. The rest is in `log s <= (s - 1) - 3 (s - 1)^2 / (4 s + 2)`, within `(s - 1)^4 / 36`.
    Unlike the roots themselves, these differences do not multiply a solver's tolerance.
    """
    (x, y, z), values, (*drops, rest, weight) = arguments, helpers[:_ROOTS], helpers[_ROOTS:]
    rows, last, n = [], z - y, 1
    for u, drop in zip(values, drops, strict=True):
        rows += [drop <= 4 * n * (last - u), u**2 <= y * drop]
        last, n = u, 2 * n
    return [*rows, rest <= 2 * n * (last - x), weight <= y + 2 / (3 * n) * last, last**2 <= weight * rest]


def _gets_octagon(shape: int | np.ndarray, size: int | np.ndarray, count: int | np.ndarray) -> bool | np.ndarray:
    return (shape == ROTATED) & (size == 3) & (count >= _MANY)


def _at_least_0(*terms: tuple[float, VarData]) -> RelationalExpression:
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]]) >= 0
