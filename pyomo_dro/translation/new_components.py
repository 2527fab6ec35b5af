"""Adding components to a block under names that are still free."""

import math
from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.set import SetData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_dro.translation.kinds import Expression


class ComponentMaker:
    """Makes variables and constraints that are numbered from 0. `lmi` is the component for matrix inequalities.

    Components of one length share their index set, since a set takes longer to make than a small component.
    """

    def __init__(self, lmi: type[pyo.Constraint]) -> None:
        self._lmi = lmi
        self._sets: dict[int, SetData] = {}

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
        members = list(self._add(block, name, pyo.Var, len(lower))._data.values())
        for member, low in zip(members, lower, strict=True):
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
        # This is what `component[index] = relation` does, less the search for the index in the set.
        members = [ConstraintData(relation, component) for relation in relations]
        for index, member in enumerate(members):
            member._index, component._data[index] = index, member
        return members

    def matrices(self, block: BlockData, name: str, matrices: list[list[list[Expression]]]) -> list[ConstraintData]:
        component = self._add(block, name, self._lmi, len(matrices))
        return [component.add(index, matrix) for index, matrix in enumerate(matrices)]

    def _add(self, block: BlockData, name: str, kind: type[Component], length: int) -> Component:
        component = add(block, name, kind(self._sets.get(length, range(length))))
        self._sets[length] = component.index_set()
        return component


def add(block: BlockData, name: str, component: Component) -> Component:
    free, number = name, 1
    while free in block.__dict__ or hasattr(type(block), free):
        number += 1
        free = f"{name}_{number}"
    block.add_component(free, component)
    return component


def bound(end: float) -> float | None:
    return float(end) if math.isfinite(end) else None
