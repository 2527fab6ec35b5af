"""From a program to Pyomo components."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MonomialTermExpression
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RelationalExpression

from pyomo_dro.conic import Affine, ConeRows, Program
from pyomo_dro.conic.conditioning import Conditioning, Run, Scaled, unit_for
from pyomo_dro.conic.cones import triangle_places
from pyomo_dro.conic.layout import EQUALITY, EXPONENTIAL, INEQUALITY, MATRIX, POWER
from pyomo_dro.conic.program import NonlinearRow
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.translation import cone_forms, implied_rows
from pyomo_dro.translation.cone_forms import SIGNED, Role
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.new_components import ComponentMaker, add, bound
from pyomo_dro.translation.written_rows import WrittenRows

_FUNCTIONS = {**vars(pyo), "max": lambda *args: MaxExpression(args)}
_ROUNDING = 1e-9  # a row without variables that misses by no more than this holds
_Item = TypeVar("_Item")


class Writer:
    """Writes scaled rows into a block. `rows` tells afterwards which constraints hold them.

    The program's variables are `units` times `variables`. `implies` says whether to add the rows that the cones imply.
    A row with a nonzero among the `changes` counts towards a price, so a constraint holds it even if it is a cone's
    constant factor.
    Cones get plain variables as arguments: solvers recognise them in that form.
    """

    def __init__(self, block: BlockData, maker: ComponentMaker, implies: bool, changes: Sequence[float] = ()) -> None:
        self.block, self._maker, self._implies, self._changes = block, maker, implies, changes
        self.variables: list[VarData] = []
        self.rows, self.nonlinear = WrittenRows(), list[ConstraintData]()

    def write(self, program: Program, scaled: Scaled, shared: Sequence[VarData] | None = None) -> None:
        """The program's first group of variables are `shared`, where those are given."""
        self.variables, self.units, self._sizes = list(shared or ()), scaled.units, scaled.sizes
        for group in program.groups[0 if shared is None else 1 :]:
            units = self.units[len(self.variables) :][: len(group.lower)]
            lists = (array.tolist() for array in (group.lower / units, group.upper / units, group.integer))
            self.variables += self._maker.variables(self.block, group.name, *lists)
        in_rows = list(self.variables)
        for j, copy in self._copies(scaled, self.variables, np.flatnonzero(scaled.copies != 1).tolist()).items():
            in_rows[j] = copy
            if scaled.risks[j]:  # the two may differ, so the nonlinear rows must hold the copy too
                self.variables[j], self.units[j] = copy, self.units[j] / scaled.copies[j]
        for rows, run in zip(program.constraints, scaled.runs, strict=True):
            if len(rows.rows):
                self._add_run(rows, run, _sums(in_rows, run.ends, run.columns, run.values, run.constant), run.links)
        for row in program.nonlinear:
            self._add_nonlinear(row)
        for members in program.sos_constraints:
            chosen = [self.variables[column] for column in members.columns]
            add(self.block, "neighbours", pyo.SOSConstraint(rule=_Fixed(chosen), sos=members.level))

    def write_pieces(
        self,
        program: Program,
        scaled: Scaled,
        variables: list[VarData],
        pieces: list[tuple[int, int, int]],
        copied: set[int],
    ) -> None:
        """Write some rows of a program that has only these variables. A piece is a key, a first row and an end.

        `copied` holds the columns in which `scaled.copies` is not 1.
        """
        for key, start, stop in pieces:
            run = scaled.runs[key]
            first, last = run.ends[start], run.ends[stop]
            ends, columns = [end - first for end in run.ends[start : stop + 1]], run.columns[first:last]
            in_rows: Mapping[int, VarData] | list[VarData] = variables
            if not copied.isdisjoint(columns):
                copies = self._copies(scaled, variables, sorted(copied.intersection(columns)))
                in_rows = {j: variables[j] for j in columns} | copies
            entries = _sums(in_rows, ends, columns, run.values[first:last], run.constant[start:stop])
            self._add_run(program.constraints[key], run, entries, run.links[start:stop])

    def expressions(self, vector: Affine) -> list[Expression]:
        matrix, used = vector.compressed()
        columns = used[matrix.indices]
        arrays = matrix.indptr, columns, matrix.data * self.units[columns], vector.constant
        return _sums(self.variables, *(array.tolist() for array in arrays))

    def _add_run(self, rows: ConeRows, run: Run, entries: list[Expression], links: list[float]) -> None:
        """Write cones of a run, given their entries and what each is a multiple of its argument by."""
        name, first = rows.name or rows.cone.name.lower(), len(self.rows.entries)
        self.rows.entries += entries
        numbers = range(first, first + len(entries))
        if run.shape == MATRIX:
            places = triangle_places(rows.order)
            matrices = [[[own[p] for p in line] for line in places] for own in _split(entries, rows.size)]
            written = self._maker.matrices(self.block, name, matrices)
            for constraint, row in zip(written, numbers[:: rows.size], strict=True):
                self.rows.add_matrix(constraint, row, rows.order)
        elif run.shape <= INEQUALITY:
            relations = [_linear(entry, run.shape == EQUALITY) for entry in entries]
            kept = [row for row, relation in zip(numbers, relations, strict=True) if relation is not None]
            self.rows.add(self._maker.constraints(self.block, name, [relations[row - first] for row in kept]), kept)
        elif run.plain and not any(self._changes[first + 1 : numbers.stop : rows.size]):
            self._add_epigraphs(name, rows, run.shape, numbers, links)
        else:
            self._add_cones(name, rows, run.shape, numbers, links)

    def _copies(self, scaled: Scaled, variables: list[VarData], columns: list[int]) -> dict[int, VarData]:
        """Variables for the multiples of these columns that the rows hold."""
        if not columns:
            return {}
        entries = [float(scaled.copies[j]) * variables[j] for j in columns]
        roles = [Role.BOUND if scaled.risks[j] else Role.FACTOR for j in columns]
        return dict(zip(columns, self._linked("multiple", entries, [1.0] * len(columns), roles), strict=True))

    def _add_cones(self, name: str, rows: ConeRows, shape: int, numbers: range, links: list[float]) -> None:
        exponent, count, entries = rows.exponent, len(numbers) // rows.size, self.rows.entries[numbers.start :]
        arguments = self._linked(name, entries, links, cone_forms.roles(shape, rows.size) * count, numbers)
        if shape in (EXPONENTIAL, POWER):
            for argument in arguments:
                argument.set_value(1.0)  # nonlinear solvers start here, and these functions are singular at 0
        cones, margin = _split(arguments, rows.size), self._margin if shape == EXPONENTIAL else None
        self._maker.constraints(self.block, name, [cone_forms.cone(shape, exponent, cone, margin) for cone in cones])
        if not self._implies:
            return
        tangents = [row for cone in cones for row in implied_rows.tangents(shape, exponent, cone, count)]
        self._maker.constraints(self._implied, f"{name}_tangent", tangents)
        if shape == EXPONENTIAL:
            helpers = self._maker.variables(self._implied, f"{name}_helper", implied_rows.HULL_BOUNDS * len(cones))
            hulls = map(implied_rows.exponential_hull, cones, _split(helpers, len(implied_rows.HULL_BOUNDS)))
            self._maker.constraints(self._implied, f"{name}_hull", [row for hull in hulls for row in hull])

    def _add_epigraphs(self, name: str, rows: ConeRows, shape: int, numbers: range, links: list[float]) -> None:
        """A cone with a constant factor says that a convex function is at most an affine one."""
        size, top, entries = rows.size, 2 if shape == EXPONENTIAL else 0, self.rows.entries[numbers.start :]
        inner, roles = [i for i in range(len(entries)) if i % size not in (1, top)], cone_forms.roles(shape, size)
        arguments = self._linked(
            name,
            [entries[i] for i in inner],
            [links[i] for i in inner],
            [roles[i % size] for i in inner],
            [numbers[i] for i in inner],
        )
        tops = list(numbers[top::size])
        cones = list(zip(_split(arguments, size - 2), links[top::size], entries[top::size], strict=True))
        bounds = [link * cone_forms.convex_function(shape, rows.exponent, own) <= entry for own, link, entry in cones]
        self.rows.add(self._maker.constraints(self.block, name, bounds), tops)
        for first in numbers[::size]:
            self.rows.add_epigraph(range(first, first + size))
        if self._implies:
            lines = [
                (link * line <= entry, row)
                for (own, link, entry), row in zip(cones, tops, strict=True)
                for line in implied_rows.minorants(shape, rows.exponent, own)
            ]
            written = self._maker.constraints(self._implied, f"{name}_tangent", [line for line, _ in lines])
            self.rows.add(written, [row for _, row in lines])

    @cached_property
    def _implied(self) -> BlockData:
        return add(self.block, "implied", implied_rows.ImpliedBlock())

    @cached_property
    def _margin(self) -> pyo.Param:
        return add(self.block, "cone_margin", implied_rows.margin())

    def _linked(
        self, name: str, entries: list[Expression], links: list[float], roles: list[Role], numbers: Sequence[int] = ()
    ) -> list[VarData]:
        """Variables that, times `links`, stand for the entries. Entries that are rows have their `numbers`."""
        arguments = self._maker.variables(
            self.block, f"{name}_argument", [0.0 if r in SIGNED else -math.inf for r in roles]
        )
        groups = [
            cone_forms.links(role, argument if link == 1 else link * argument, entry)
            for role, link, argument, entry in zip(roles, links, arguments, entries, strict=True)
        ]
        written = self._maker.constraints(
            self.block, f"{name}_link", [relation for group in groups for relation in group]
        )
        if numbers:
            self.rows.add(written, [row for row, group in zip(numbers, groups, strict=True) for _ in group])
        return arguments

    def _add_nonlinear(self, row: NonlinearRow) -> None:
        formula, sizes, unit = row.formula, self._sizes, 1.0
        stand_ins: Any = {j: float(self.units[j]) * self.variables[j] for j in formula.symbols()}
        if not formula.atoms:
            stand_ins |= self._factors(sorted(set().union(*formula.products)))
            terms = [abs(value) * math.prod(sizes[j] for j in symbols) for symbols, value in formula.terms()]
            unit = float(unit_for(np.median(terms)))
        body = formula.scaled(1 / unit).build(stand_ins, _FUNCTIONS)
        relation = bound(row.lower / unit), body, bound(row.upper / unit)
        self.nonlinear += self._maker.constraints(self.block, "nonlinear", [relation])

    def _factors(self, columns: list[int]) -> dict[int, Expression]:
        """Copies, in better units, of the huge or tiny among these variables: a product's coefficient might vanish."""
        units = dict(zip(columns, unit_for(self._sizes[columns] / self.units[columns]).tolist(), strict=True))
        odd = [j for j in columns if units[j] != 1]
        if not odd:
            return {}
        links = [float(power_of_two(math.sqrt(units[j]))) for j in odd]
        entries = [link / units[j] * self.variables[j] for j, link in zip(odd, links, strict=True)]
        copies = self._linked("factor", entries, links, [Role.FACTOR] * len(odd))
        return {j: units[j] * float(self.units[j]) * copy for j, copy in zip(odd, copies, strict=True)}


class _Fixed:
    """A rule that returns given variables. Unlike a lambda, it can be pickled."""

    def __init__(self, members: list[VarData]) -> None:
        self.members = members

    def __call__(self, block: BlockData) -> list[VarData]:
        return self.members


def write_model(model: BlockData, program: Program, lmi: type[pyo.Constraint]) -> tuple[Writer, Conditioning]:
    """Write a whole program, with variables of its own in units that suit a solver."""
    # The other rows may say nothing about the sizes of the variables in nonlinear rows, so those keep their units.
    held = np.isin(np.arange(program.width), [j for row in program.nonlinear for j in row.formula.symbols()])
    conditioning = Conditioning(program, held)
    writer = Writer(model, ComponentMaker(lmi), implied_rows.has_room(conditioning.layout))
    writer.write(program, conditioning.whole())
    return writer, conditioning


def _sums(
    variables: Mapping[int, VarData] | list[VarData],
    ends: list[int],
    columns: list[int],
    values: list[float],
    constants: list[float],
) -> list[Expression]:
    """The rows of a compressed matrix, as linear expressions or numbers."""
    terms = [MonomialTermExpression((value, variables[j])) for value, j in zip(values, columns, strict=True)]
    return [
        LinearExpression(terms[start:stop] + [constant] * bool(constant)) if stop > start else constant
        for start, stop, constant in zip(ends, ends[1:], constants, strict=False)
    ]


def _split(items: list[_Item], size: int) -> list[list[_Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _linear(entry: Expression, equality: bool) -> RelationalExpression | None:
    if not isinstance(entry, float):
        return EqualityExpression((entry, 0)) if equality else InequalityExpression((0, entry), False)
    return None if (abs(entry) if equality else -entry) <= _ROUNDING else pyo.Constraint.Infeasible
