"""From a program to Pyomo components."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MonomialTermExpression

from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.conic import Affine, Cone, ConeRows, Program
from pyomo_dro.conic.balancing import constant_side
from pyomo_dro.conic.cones import triangle_places
from pyomo_dro.conic.program import VariableGroup

_FUNCTIONS = {**vars(pyo), "max": lambda *args: MaxExpression(args)}


class Writer:
    """Writes a program into a block. Its first group of variables are `shared`, where those are given.

    Cones get plain variables as arguments, with the signs as bounds: solvers recognise them in that form.
    """

    def __init__(self, block: Any, program: Program, shared: Sequence[Any] | None = None) -> None:
        self.block, self.variables = block, list(shared or ())
        for group in program.groups[0 if shared is None else 1 :]:
            self.variables += self._add_variables(group)
        for rows in program.constraints:
            if len(rows.rows):
                self._add_rows(rows)
        for row in program.nonlinear:
            body = row.formula.build(self.variables, _FUNCTIONS)
            self._add("nonlinear", pyo.Constraint, [(_bound(row.lower), body, _bound(row.upper))])
        for members in program.ordered_sets:
            chosen = [self.variables[column] for column in members.columns]
            component = pyo.SOSConstraint(rule=_Fixed(chosen), sos=members.level)
            block.add_component(unique_component_name(block, "neighbours"), component)

    def expressions(self, vector: Affine) -> list[Any]:
        matrix, used = vector.compressed()
        chosen = [self.variables[column] for column in used]
        terms = [
            MonomialTermExpression((coefficient, chosen[place]))
            for coefficient, place in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
        ]
        ends = matrix.indptr.tolist()
        return [
            LinearExpression(terms[start:stop] + [constant] * bool(constant)) if stop > start else constant
            for start, stop, constant in zip(ends, ends[1:], vector.constant.tolist(), strict=False)
        ]

    def _name(self, name: str) -> str:
        taken = (f"{name}_{number}" if number > 1 else name for number in range(1, 10**9))
        return next(candidate for candidate in taken if not hasattr(self.block, candidate))

    def _add_variables(self, group: VariableGroup) -> list[Any]:
        if not len(group.lower):
            return []
        component = pyo.Var(range(len(group.lower)))
        self.block.add_component(self._name(group.name), component)
        members = list(component.values())
        for member, lower, upper, integer in zip(members, group.lower, group.upper, group.integer, strict=True):
            member.bounds = _bound(lower), _bound(upper)
            if integer:
                member.domain = pyo.Binary if (lower, upper) == (0, 1) else pyo.Integers
        return members

    def _add(self, name: str, kind: Any, members: list[Any]) -> None:
        component = kind(range(len(members)))
        self.block.add_component(self._name(name), component)
        for index, member in enumerate(members):
            component[index] = member

    def _add_rows(self, rows: ConeRows) -> None:
        name, side = rows.name or rows.cone.name.lower(), constant_side(rows)
        if side is not None:
            self._add_epigraphs(name, rows, side)
            return
        entries = self.expressions(rows.rows)
        if rows.cone is Cone.SEMIDEFINITE:
            places = triangle_places(rows.order)
            matrices = [
                [[entries[start + p] for p in line] for line in places] for start in range(0, len(entries), rows.size)
            ]
            self._add(name, LMIConstraint, matrices)
        elif rows.size == 1:
            relations = (_linear(entry, rows.cone is Cone.ZERO) for entry in entries)
            self._add(name, pyo.Constraint, [relation for relation in relations if relation is not None])
        else:
            arguments = self._arguments(name, rows, entries)
            cones = [_cone(rows, arguments[start : start + rows.size]) for start in range(0, len(entries), rows.size)]
            self._add(name, pyo.Constraint, cones)

    def _add_epigraphs(self, name: str, rows: ConeRows, side: np.ndarray) -> None:
        """A cone with a constant factor says that a convex function is at most an affine one."""
        entries = rows.rows / side.repeat(rows.size)
        if rows.cone is Cone.SECOND_ORDER:
            inner = entries[np.arange(len(entries)) % rows.size > 1] / 2
            bounds = (entries[0 :: rows.size] + entries[1 :: rows.size]) / 2
        else:
            inner, bounds = (entries[0::3], entries[2::3])[:: 1 if rows.cone is Cone.EXPONENTIAL else -1]
        arguments, width = self._linked(name, self.expressions(inner), np.full(len(inner), -np.inf)), rows.size - 2
        bodies = [_convex(rows, arguments[start : start + width]) for start in range(0, len(arguments), width)]
        self._add(
            name, pyo.Constraint, [body <= top for body, top in zip(bodies, self.expressions(bounds), strict=True)]
        )

    def _linked(self, name: str, entries: list[Any], lower: np.ndarray) -> list[Any]:
        group = VariableGroup(f"{name}_argument", lower, np.full(len(lower), np.inf), np.zeros(len(lower), dtype=bool))
        arguments = self._add_variables(group)
        self._add(f"{name}_link", pyo.Constraint, [a == entry for a, entry in zip(arguments, entries, strict=True)])
        return arguments

    def _arguments(self, name: str, rows: ConeRows, entries: list[Any]) -> list[Any]:
        signed = {Cone.SECOND_ORDER: [0], Cone.EXPONENTIAL: [1, 2], Cone.POWER: [0, 1]}[rows.cone]
        arguments = self._linked(
            name, entries, np.where(np.isin(np.arange(len(entries)) % rows.size, signed), 0, -np.inf)
        )
        if rows.cone is not Cone.SECOND_ORDER:
            for argument in arguments:
                argument.set_value(1.0)  # nonlinear solvers start here, and these functions are singular at 0
        return arguments


class _Fixed:
    """A rule that returns given variables. Unlike a lambda, it can be pickled."""

    def __init__(self, members: list[Any]) -> None:
        self.members = members

    def __call__(self, block: Any) -> list[Any]:
        return self.members


def _linear(entry: Any, equality: bool) -> Any:
    if not isinstance(entry, float):
        return entry == 0 if equality else entry >= 0
    return None if (abs(entry) if equality else -entry) <= 1e-9 else pyo.Constraint.Infeasible


def _convex(rows: ConeRows, arguments: list[Any]) -> Any:
    if rows.cone is Cone.SECOND_ORDER:
        return pyo.quicksum(entry**2 for entry in arguments)
    return pyo.exp(arguments[0]) if rows.cone is Cone.EXPONENTIAL else abs(arguments[0]) ** (1 / rows.exponent)


def _cone(rows: ConeRows, arguments: list[Any]) -> Any:
    if rows.cone is Cone.SECOND_ORDER:
        return pyo.quicksum(entry**2 for entry in arguments[1:]) <= arguments[0] ** 2
    x, y, z = arguments
    if rows.cone is Cone.EXPONENTIAL:
        return y * pyo.exp(x / y) <= z
    return abs(z) <= x**rows.exponent * y ** (1 - rows.exponent)


def _bound(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
