"""Variables and constraints that are numbered from 0, added to a block under a name that is still free."""

import math
from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RelationalExpression


def add(block: BlockData, name: str, component: Component) -> Component:
    free, number = name, 1
    while hasattr(block, free):
        number += 1
        free = f"{name}_{number}"
    block.add_component(free, component)
    return component


def add_variables(
    block: BlockData, name: str, lower: Sequence[float], upper: Sequence[float] = (), integer: Sequence[bool] = ()
) -> list[VarData]:
    """By default, they have no upper bounds and are continuous."""
    if not lower:
        return []
    members = list(add(block, name, pyo.Var(range(len(lower)))).values())
    upper, integer = upper or [math.inf] * len(lower), integer or [False] * len(lower)
    for member, low, high, whole in zip(members, lower, upper, integer, strict=True):
        if math.isfinite(low) or math.isfinite(high):
            member.bounds = bound(low), bound(high)
        if whole:
            member.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
    return members


def add_constraints(
    block: BlockData, name: str, relations: Sequence[RelationalExpression], kind: type[pyo.Constraint] = pyo.Constraint
) -> list[ConstraintData]:
    component = add(block, name, kind(range(len(relations))))
    for index, relation in enumerate(relations):
        component[index] = relation
    return list(component.values())


def bound(end: float) -> float | None:
    return float(end) if math.isfinite(end) else None
