"""From a program to Pyomo components."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MonomialTermExpression

from pyomo_dro.conic import Affine, ConeRows, Program
from pyomo_dro.conic.conditioning import Conditioning, Run, Scaled, unit_for
from pyomo_dro.conic.cones import triangle_places
from pyomo_dro.conic.layout import EQUALITY, EXPONENTIAL, INEQUALITY, MATRIX, POWER
from pyomo_dro.conic.program import NonlinearRow
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.translation import cone_forms, implied_rows
from pyomo_dro.translation.cone_forms import Role

_FUNCTIONS = {**vars(pyo), "max": lambda *args: MaxExpression(args)}
_ROUNDING = 1e-9  # a row without variables that misses by no more than this holds


class Writer:
    """Writes a program into a block. Its first group of variables are `shared`, where those are given.

    `lmi` is the component for matrix inequalities.
    The program's variables are `units` times `variables`. Unless `scaled` says otherwise or we may `rescale`, all units
    are 1, and only the rows and cones are scaled.
    Cones get plain variables as arguments: solvers recognise them in that form.
    With `scaled`, `implies` says whether to add the rows that they imply.
    """

    def __init__(
        self,
        block: Any,
        program: Program,
        lmi: type[pyo.Constraint],
        shared: Sequence[Any] | None = None,
        scaled: Scaled | None = None,
        implies: bool = False,
        rescale: bool = False,
    ) -> None:
        if scaled is None:
            conditioning = Conditioning(
                program, _in_formulas(program) if rescale else np.ones(program.width, dtype=bool)
            )
            scaled, implies = conditioning.whole(), implied_rows.has_room(conditioning.layout)
        self.block, self.variables, self.units = block, list(shared or ()), scaled.units
        self._scaled, self._implies, self._lmi = scaled, implies, lmi
        for group in program.groups[0 if shared is None else 1 :]:
            units = self.units[len(self.variables) :][: len(group.lower)]
            self.variables += _variables(block, group.name, group.lower / units, group.upper / units, group.integer)
        in_rows = self._with_copies(scaled)
        for rows, run in zip(program.constraints, scaled.runs, strict=True):
            if len(rows.rows):
                self._add_rows(rows, run, _sums(in_rows, run.ends, run.columns, run.values, run.constant))
        for row in program.nonlinear:
            self._add_nonlinear(row)
        for members in program.sos_constraints:
            chosen = [self.variables[column] for column in members.columns]
            block.add_component(_name(block, "neighbours"), pyo.SOSConstraint(rule=_Fixed(chosen), sos=members.level))

    def expressions(self, vector: Affine) -> list[Any]:
        matrix, used = vector.compressed()
        columns = used[matrix.indices]
        arrays = matrix.indptr, columns, matrix.data * self.units[columns], vector.constant
        return _sums(self.variables, *(array.tolist() for array in arrays))

    def _with_copies(self, scaled: Scaled) -> list[Any]:
        variables, columns = list(self.variables), np.flatnonzero(scaled.copies != 1).tolist()
        if columns:
            entries = [float(scaled.copies[j]) * variables[j] for j in columns]
            roles = [Role.BOUND if scaled.risks[j] else Role.FACTOR for j in columns]
            for j, copy in zip(columns, self._linked("multiple", entries, [1.0] * len(columns), roles), strict=True):
                variables[j] = copy
                if scaled.risks[j]:  # the two may differ, so the nonlinear rows must hold the copy too
                    self.variables[j], self.units[j] = copy, self.units[j] / scaled.copies[j]
        return variables

    def _add_rows(self, rows: ConeRows, run: Run, entries: list[Any]) -> None:
        name = rows.name or rows.cone.name.lower()
        if run.shape == MATRIX:
            places = triangle_places(rows.order)
            matrices = [[[own[p] for p in line] for line in places] for own in _split(entries, rows.size)]
            _constraints(self.block, name, matrices, self._lmi)
        elif run.shape <= INEQUALITY:
            relations = (_linear(entry, run.shape == EQUALITY) for entry in entries)
            _constraints(self.block, name, [relation for relation in relations if relation is not None])
        elif run.plain:
            self._add_epigraphs(name, rows, run, entries)
        else:
            self._add_cones(name, rows, run, entries)

    def _add_cones(self, name: str, rows: ConeRows, run: Run, entries: list[Any]) -> None:
        shape, exponent = run.shape, rows.exponent
        arguments = self._linked(name, entries, run.links, cone_forms.roles(shape, rows.size) * rows.count)
        if shape in (EXPONENTIAL, POWER):
            for argument in arguments:
                argument.set_value(1.0)  # nonlinear solvers start here, and these functions are singular at 0
        cones, margin = _split(arguments, rows.size), self._margin if shape == EXPONENTIAL else None
        _constraints(self.block, name, [cone_forms.cone(shape, exponent, cone, margin) for cone in cones])
        if not self._implies:
            return
        tangents = [row for cone in cones for row in implied_rows.tangents(shape, exponent, cone, rows.count)]
        _constraints(self._implied, f"{name}_tangent", tangents)
        if shape == EXPONENTIAL:
            helpers = _variables(self._implied, f"{name}_helper", implied_rows.HULL_BOUNDS * len(cones))
            hulls = map(implied_rows.exponential_hull, cones, _split(helpers, len(implied_rows.HULL_BOUNDS)))
            _constraints(self._implied, f"{name}_hull", [row for hull in hulls for row in hull])

    def _add_epigraphs(self, name: str, rows: ConeRows, run: Run, entries: list[Any]) -> None:
        """A cone with a constant factor says that a convex function is at most an affine one."""
        shape, size, top = run.shape, rows.size, 2 if run.shape == EXPONENTIAL else 0
        inner, roles = [i for i in range(len(entries)) if i % size not in (1, top)], cone_forms.roles(shape, size)
        arguments = self._linked(
            name, [entries[i] for i in inner], [run.links[i] for i in inner], [roles[i % size] for i in inner]
        )
        cones = list(zip(_split(arguments, size - 2), run.links[top::size], entries[top::size], strict=True))
        bounds = [link * cone_forms.convex_function(shape, rows.exponent, own) <= entry for own, link, entry in cones]
        _constraints(self.block, name, bounds)
        if self._implies:
            lines = [
                link * line <= entry
                for own, link, entry in cones
                for line in implied_rows.minorants(shape, rows.exponent, own)
            ]
            _constraints(self._implied, f"{name}_tangent", lines)

    @cached_property
    def _implied(self) -> Any:
        self.block.add_component(_name(self.block, "implied"), block := implied_rows.ImpliedBlock())
        return block

    @cached_property
    def _margin(self) -> Any:
        self.block.add_component(_name(self.block, "cone_margin"), margin := implied_rows.margin())
        return margin

    def _linked(self, name: str, entries: list[Any], links: list[float], roles: list[Role]) -> list[Any]:
        """Variables that, times `links`, stand for the entries."""
        lower, rows = [0.0 if role.is_signed else -math.inf for role in roles], []
        arguments = _variables(self.block, f"{name}_argument", lower)
        for role, link, argument, entry in zip(roles, links, arguments, entries, strict=True):
            rows += cone_forms.links(role, argument if link == 1 else link * argument, entry)
        _constraints(self.block, f"{name}_link", rows)
        return arguments

    def _add_nonlinear(self, row: NonlinearRow) -> None:
        formula, sizes, unit = row.formula, self._scaled.sizes, 1.0
        stand_ins: Any = {j: float(self.units[j]) * self.variables[j] for j in formula.symbols()}
        if not formula.atoms:
            stand_ins |= self._factors(sorted(set().union(*formula.products)))
            terms = [abs(value) * math.prod(sizes[j] for j in symbols) for symbols, value in formula.terms()]
            unit = float(unit_for(np.median(terms)))
        body = formula.scaled(1 / unit).build(stand_ins, _FUNCTIONS)
        _constraints(self.block, "nonlinear", [(_bound(row.lower / unit), body, _bound(row.upper / unit))])

    def _factors(self, columns: list[int]) -> dict[int, Any]:
        """Copies, in better units, of the huge or tiny among these variables: a product's coefficient might vanish."""
        units = dict(zip(columns, unit_for(self._scaled.sizes[columns] / self.units[columns]).tolist(), strict=True))
        odd = [j for j in columns if units[j] != 1]
        if not odd:
            return {}
        links = [float(power_of_two(math.sqrt(units[j]))) for j in odd]
        entries = [link / units[j] * self.variables[j] for j, link in zip(odd, links, strict=True)]
        copies = self._linked("factor", entries, links, [Role.FACTOR] * len(odd))
        return {j: units[j] * float(self.units[j]) * copy for j, copy in zip(odd, copies, strict=True)}


class _Fixed:
    """A rule that returns given variables. Unlike a lambda, it can be pickled."""

    def __init__(self, members: list[Any]) -> None:
        self.members = members

    def __call__(self, block: Any) -> list[Any]:
        return self.members


def _in_formulas(program: Program) -> np.ndarray:
    """The variables of the nonlinear rows, about whose sizes the other rows may say nothing."""
    return np.isin(np.arange(program.width), [j for row in program.nonlinear for j in row.formula.symbols()])


def _sums(
    variables: list[Any], ends: list[int], columns: list[int], values: list[float], constants: list[float]
) -> list[Any]:
    """The rows of a compressed matrix, as linear expressions or numbers."""
    terms = [MonomialTermExpression((value, variables[j])) for value, j in zip(values, columns, strict=True)]
    return [
        LinearExpression(terms[start:stop] + [constant] * bool(constant)) if stop > start else constant
        for start, stop, constant in zip(ends, ends[1:], constants, strict=False)
    ]


def _name(block: Any, name: str) -> str:
    taken = (f"{name}_{number}" if number > 1 else name for number in range(1, 10**9))
    return next(candidate for candidate in taken if not hasattr(block, candidate))


def _variables(block: Any, name: str, lower: Any, upper: Any = math.inf, integer: Any = False) -> list[Any]:
    if not len(lower):
        return []
    component = pyo.Var(range(len(lower)))
    block.add_component(_name(block, name), component)
    members = list(component.values())
    uppers, integers = (np.full(len(lower), given).tolist() for given in (upper, integer))
    for member, low, high, whole in zip(members, lower, uppers, integers, strict=True):
        if math.isfinite(low) or math.isfinite(high):
            member.bounds = _bound(low), _bound(high)
        if whole:
            member.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
    return members


def _constraints(block: Any, name: str, members: list[Any], kind: Any = pyo.Constraint) -> None:
    component = kind(range(len(members)))
    block.add_component(_name(block, name), component)
    for index, member in enumerate(members):
        component[index] = member


def _split(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _linear(entry: Any, equality: bool) -> Any:
    if not isinstance(entry, float):
        return entry == 0 if equality else entry >= 0
    return None if (abs(entry) if equality else -entry) <= _ROUNDING else pyo.Constraint.Infeasible


def _bound(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
