"""From the formulas of a model's ordinary part to a program. Unchanged rows keep the arrays that they had."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from pyomo.core.base.constraint import ConstraintData

from pyomo_dro import tolerances
from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.program import VariableGroup
from pyomo_dro.conic.recognition import Sensitivity, add_constraint, set_objective
from pyomo_dro.translation.ordinary import Row
from pyomo_dro.translation.uncertain import are_same

_LEAST_BOUND = 1e-2  # a smaller bound is met within the tolerance of this one
_MANY_RUNS = 8  # from which the inequalities behind one row, such as a sum of absolute values, become one run

Rates = list[tuple[ConstraintData, Sensitivity]]


@dataclass(frozen=True, eq=False)
class _Piece:
    """What a nonlinear formula added to a program of this `width`. Its `rates` count from its first run."""

    source: Row | Formula
    symbols: frozenset[int]
    width: int
    added: Program
    rates: list[Sensitivity]


class Assembler:
    """The formulas are in a walker's columns, and `places` gives the program's column for each of those."""

    def __init__(self) -> None:
        self._places, self._box = np.zeros(0, dtype=np.int64), np.zeros((2, 0))
        self._runs: dict[Cone, tuple[tuple[Row, ...], Affine, list[tuple[ConstraintData, float]]]] = {}
        self._pieces: dict[int, _Piece] = {}

    def assemble(
        self,
        program: Program,
        places: np.ndarray,
        rows: Sequence[Row],
        matrices: Sequence[Affine],
        objective: tuple[Formula, str] | None,
    ) -> tuple[Rates, list[int]]:
        """Add to a program that has its variables. Returns where the rows' duals are, and the matrices' keys."""
        linear, rates = [row for row in rows if row.formula.is_affine], Rates()
        for cone in (Cone.ZERO, Cone.NONNEGATIVE):
            if own := tuple(row for row in linear if (row.lower == row.upper) == (cone is Cone.ZERO)):
                rates += self._add_run(program, places, cone, own)
        box = np.array(_implied_box(linear, places, program.lower, program.upper))
        epigraphs, changed = (
            Epigraphs(program, *box),
            self._changed_columns(places, box[:, places] if box.size else box),
        )
        known, self._pieces = self._pieces, {}
        in_place = np.array_equal(places, np.arange(len(places)))

        def add(source: Row | Formula, formula: Formula, write: Callable[[Formula], list[Sensitivity]]) -> _Piece:
            piece = known.get(id(source))
            if piece is None or piece.width != program.width or not piece.symbols.isdisjoint(changed):
                width, own = program.width, formula if in_place else formula.renumbered(places)
                piece = _Piece(source, frozenset(formula.symbols()), width, *_taken(program, partial(write, own)))
            self._pieces[id(source)] = piece
            _append(program, piece.added)
            return piece

        for row in rows:
            if not row.formula.is_affine:
                first = len(program.constraints)
                piece = add(row, row.formula, partial(_write_row, epigraphs, row))
                rates += [(row.constraint, replace(rate, key=first + rate.key)) for rate in piece.rates]
        keys = [program.semidefinite(entries.renumbered(places)) for entries in matrices]
        if objective is not None:
            added = add(objective[0], objective[0], partial(_write_objective, epigraphs, objective[1])).added
            program.objective, program.quadratic = added.objective, added.quadratic
        return rates, keys

    def _add_run(self, program: Program, places: np.ndarray, cone: Cone, rows: tuple[Row, ...]) -> Rates:
        """All linear rows of one kind together, which is far quicker than one by one."""
        if cone not in self._runs or not are_same(rows, self._runs[cone][0]):
            self._runs[cone] = rows, *_stacked(rows)
        _, body, sides = self._runs[cone]
        key = program.add(ConeRows(cone, body.renumbered(places))) if sides else 0
        return [(constraint, Sensitivity(key, i, sign)) for i, (constraint, sign) in enumerate(sides)]

    def _changed_columns(self, places: np.ndarray, box: np.ndarray) -> set[int]:
        """Those with another place or other bounds than last time. A formula's form in cones depends on both."""
        shared = min(len(places), len(self._places), box.shape[1], self._box.shape[1])
        differs = (places[:shared] != self._places[:shared]) | (box[:, :shared] != self._box[:, :shared]).any(axis=0)
        self._places, self._box = places, box
        return {*np.flatnonzero(differs).tolist(), *range(shared, len(places))}


def _write_row(epigraphs: Epigraphs, row: Row, formula: Formula) -> list[Sensitivity]:
    return add_constraint(epigraphs, formula, row.lower, row.upper, row.constraint.name)


def _write_objective(epigraphs: Epigraphs, name: str, formula: Formula) -> list[Sensitivity]:
    set_objective(epigraphs, formula, name)
    return []


def _taken(program: Program, write: Callable[[], list[Sensitivity]]) -> tuple[Program, list[Sensitivity]]:
    """What `write` adds to the program, taken out of that again."""
    width, groups = program.width, len(program.groups)
    first, nonlinear = len(program.constraints), len(program.nonlinear)
    rates, added = [replace(rate, key=rate.key - first) for rate in write()], Program()
    added.width, added.objective, added.quadratic = program.width - width, program.objective, program.quadratic
    added.groups, added.constraints = program.groups[groups:], program.constraints[first:]
    added.nonlinear, program.width = program.nonlinear[nonlinear:], width
    del program.groups[groups:], program.constraints[first:], program.nonlinear[nonlinear:]
    return added, _merge(added, rates) if len(added.constraints) >= _MANY_RUNS else rates


def _merge(added: Program, rates: list[Sensitivity]) -> list[Sensitivity]:
    """Make one group of the variables, and one run of the inequalities that have no dual of the user's."""
    priced = {rate.key for rate in rates}
    kept = [key for key, run in enumerate(added.constraints) if key in priced or run.cone is not Cone.NONNEGATIVE]
    rest = [run.rows for key, run in enumerate(added.constraints) if key not in priced and run.cone is Cone.NONNEGATIVE]
    added.constraints = [added.constraints[key] for key in kept] + [ConeRows(Cone.NONNEGATIVE, stack(rest))] * bool(
        rest
    )
    added.groups = [VariableGroup("epigraph", added.lower, added.upper, added.integer)]
    return [replace(rate, key=kept.index(rate.key)) for rate in rates]


def _append(program: Program, added: Program) -> None:
    program.width += added.width
    program.groups += added.groups
    program.constraints += added.constraints
    program.nonlinear += added.nonlinear


def _stacked(rows: Sequence[Row]) -> tuple[Affine, list[tuple[ConstraintData, float]]]:
    """One entry for each equality and each finite side of a range, with its constraint and its sign."""
    sides = [
        (row, sign, bound)
        for row in rows
        for sign, bound in ((1.0, row.lower), (-1.0, row.upper))
        if math.isfinite(bound) and (sign > 0 or row.lower != row.upper)
    ]
    terms = [row.formula.linear for row, _, _ in sides]
    owners = np.repeat(np.arange(len(sides)), list(map(len, terms)))
    signs = np.array([sign for _, sign, _ in sides])
    body = Affine(
        owners,
        np.fromiter(chain.from_iterable(terms), np.int64, len(owners)),
        np.fromiter(chain.from_iterable(map(dict.values, terms)), float, len(owners)) * signs[owners],
        np.array([_slack(row.formula, bound) for row, _, bound in sides]) * signs,
    )
    return body, [(row.constraint, sign) for row, sign, _ in sides]


def _slack(formula: Formula, bound: float) -> float:
    """The constant less the bound. Fixed variables that meet a row within a solver's tolerance meet it."""
    slack, size = formula.constant - bound, abs(bound)
    rounding = tolerances.ROUNDING * size if formula.linear else tolerances.SOLVER_ZERO * max(size, _LEAST_BOUND)
    return 0.0 if abs(slack) <= rounding else slack


def _implied_box(
    rows: Sequence[Row], places: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The box, tightened by rows in one variable: a cone's `t >= 0` is often written as a constraint."""
    lower, upper = lower.copy(), upper.copy()
    for row in rows:
        if len(row.formula.linear) == 1:
            ((symbol, coefficient),) = row.formula.linear.items()
            if coefficient:
                ends = sorted((bound - row.formula.constant) / coefficient for bound in (row.lower, row.upper))
                column = places[symbol]
                lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
    return lower, upper
