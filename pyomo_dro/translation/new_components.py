"""Adding components to a block under names that are still free."""

import math
from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_dro.translation.kinds import Expression


class ComponentMaker:
    """Makes variables and constraints that are numbered from 0. `lmi` is the component for matrix inequalities.

    Pyomo's constructors take far longer than the members of a small component do. So they make only the first empty
    component of each kind and length. The others are shallow copies of that, which share its index set.
    """

    def __init__(self, lmi: type[pyo.Constraint]) -> None:
        self._lmi = lmi
        self._empty: dict[tuple[type[Component], int], tuple[type[Component], dict[str, object]]] = {}

    def variables(
        self,
        block: BlockData,
        name: str,
        lower: Sequence[float],
        upper: Sequence[float] = (),
        integer: Sequence[bool] = (),
    ) -> list[VarData]:
        """By default, they have no upper bounds and are continuous."""
        if not lower:
            return []
        component = self._add(block, name, pyo.Var, len(lower), dense=False)
        members = [VarData(component) for _ in lower]
        for index, (member, low) in enumerate(zip(members, lower, strict=True)):
            member._index, member._domain, component._data[index] = index, pyo.Reals, member
            if low != -math.inf:
                member.lower = bound(low)
        for member, low, high, whole in zip(members, lower, upper, integer, strict=False):
            if high != math.inf:
                member.upper = bound(high)
            if whole:
                member.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
        return members

    def constraints(
        self, block: BlockData, name: str, relations: Sequence[RelationalExpression]
    ) -> list[ConstraintData]:
        component = self._add(block, name, pyo.Constraint, len(relations))
        members = [ConstraintData(relation, component) for relation in relations]
        for index, member in enumerate(members):
            member._index, component._data[index] = index, member
        return members

    def matrices(self, block: BlockData, name: str, matrices: list[list[list[Expression]]]) -> list[ConstraintData]:
        component = add(block, name, self._lmi(range(len(matrices))))
        return [component.add(index, matrix) for index, matrix in enumerate(matrices)]

    def _add(self, block: BlockData, name: str, kind: type[Component], length: int, **keywords: bool) -> Component:
        if (empty := self._empty.get((kind, length))) is None:
            component = add(block, name, kind(range(length), **keywords))
            self._empty[kind, length] = type(component), vars(component) | {"_parent": None, "_anonymous_sets": None}
            return component
        component = object.__new__(empty[0])
        vars(component).update(empty[1], _data={})
        return add(block, name, component)


def add(block: BlockData, name: str, component: Component) -> Component:
    free, number = name, 1
    while free in block.__dict__ or hasattr(type(block), free):
        number += 1
        free = f"{name}_{number}"
    block.add_component(free, component)
    return component


def bound(end: float) -> float | None:
    return float(end) if math.isfinite(end) else None
