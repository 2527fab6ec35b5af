"""Bound tightening on lists of our own, so that the model is never written to."""

import math
import sys
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.common.numeric_types import value
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core import ConcreteModel, ConstraintList, VarList
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from pyomo_dro.conic.formula import Formula
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.walker import Walker

_SWEEPS = 8
_INTEGER_TOLERANCE = 1e-5  # 0.3 / 0.1 is just under 3

Interval = tuple[float, float]


class Row(NamedTuple):
    """`lower <= formula <= upper`. `body` is the formula as the user wrote it."""

    formula: Formula
    lower: float
    upper: float
    body: Expression


def stated_bounds(variable: VarData) -> Interval:
    """A bound that has no value, being random or unset, counts as none."""
    ends = [(variable._lb, variable._ub), variable.domain.bounds()]
    lowers, uppers = ([value(pair[side], exception=False) for pair in ends] for side in (0, 1))
    return (
        max([-math.inf, *(float(end) for end in lowers if end is not None)]),
        min([math.inf, *(float(end) for end in uppers if end is not None)]),
    )


def implied_bounds(rows: Sequence[Row], walker: Walker) -> list[Interval]:
    """Bounds on each of the walker's variables that hold wherever all the rows do."""
    bounds = [stated_bounds(variable) for variable in walker.variables]
    integer = [variable.is_integer() for variable in walker.variables]
    copies = _Copies(walker)
    users: list[list[int]] = [[] for _ in bounds]
    for i, row in enumerate(rows):
        for column in row.formula.symbols():
            users[column].append(i)
    pending = [True] * len(rows)
    with LoggingIntercept(module="pyomo"):
        for sweep in range(_SWEEPS):
            # A chain of rows passes a bound along in one sweep, if that runs its way.
            for i in range(len(rows))[:: -1 if sweep % 2 else 1]:
                if not pending[i]:
                    continue
                pending[i], row = False, rows[i]
                for column, found in _linear(row, bounds) if row.formula.is_affine else copies.tightened(row, bounds):
                    if (narrow := _narrowed(bounds[column], found, integer[column])) != bounds[column]:
                        bounds[column] = narrow
                        for user in users[column]:
                            pending[user] = True
    return bounds


def direct_bounds(rows: Sequence[Row], walker: Walker) -> Iterator[tuple[int, int, Interval]]:
    """The place of each linear row, with each of its columns and what that row alone implies for it."""
    bounds = [stated_bounds(variable) for variable in walker.variables]
    for i, row in enumerate(rows):
        if row.formula.is_affine:
            yield from ((i, column, found) for column, found in _linear(row, bounds))


def _narrowed(old: Interval, new: Interval, integer: bool) -> Interval:
    """Ends that would cross stop at each other. If the model is infeasible, the solver will say so."""
    lower, upper = old
    if lower < new[0] < math.inf:
        lower = max(lower, min(math.ceil(new[0] - _INTEGER_TOLERANCE) if integer else new[0], upper))
    if -math.inf < new[1] < upper:
        upper = min(upper, max(math.floor(new[1] + _INTEGER_TOLERANCE) if integer else new[1], lower))
    return lower, upper


def _linear(row: Row, bounds: list[Interval]) -> Iterator[tuple[int, Interval]]:
    constant = row.formula.constant
    for sign, limit in ((1.0, row.upper), (-1.0, -row.lower)):
        if limit == math.inf:
            continue
        terms = [(column, sign * weight) for column, weight in row.formula.linear.items() if weight]
        least = [weight * bounds[column][weight < 0] for column, weight in terms]
        if least.count(-math.inf) > 1:
            continue
        for (column, weight), rest, size in zip(terms, _others(least), _others(list(map(abs, least))), strict=True):
            error = (len(terms) + 2) * sys.float_info.epsilon * (size + abs(limit) + abs(constant))
            end = (limit - sign * constant - rest + (error if error > ACCUMULATED_ROUNDING else 0.0)) / weight
            yield column, (-math.inf, end) if weight > 0 else (end, math.inf)


def _others(terms: list[float]) -> list[float]:
    """For each term, the sum of the others. Subtracting it from the total would lose them if it is huge."""
    before, after = accumulate(terms, initial=0.0), list(accumulate(reversed(terms), initial=0.0))
    return [first + second for first, second in zip(before, after[-2::-1], strict=False)]


class _Copies:
    """Nonlinear rows in variables of their own, for Pyomo's tightening, which writes into the variables."""

    def __init__(self, walker: Walker) -> None:
        self.model = ConcreteModel()
        self.model.x, self.model.rows = VarList(), ConstraintList()
        self.substitutes: dict[int, Expression] = {key: number for key, (_, number) in walker.frozen.items()}
        self.columns, self.rows = walker.columns, dict[int, tuple[ConstraintData, dict[int, VarData]]]()

    def tightened(self, row: Row, bounds: list[Interval]) -> list[tuple[int, Interval]]:
        try:
            constraint, variables = self._copy(row)
            for column, variable in variables.items():
                variable.bounds = bounds[column]
            fbbt(constraint)
        except (PyomoException, ArithmeticError, AssertionError, LookupError, TypeError, ValueError):
            return []  # it found the row infeasible, or met a function or a range that it cannot take
        return [(column, _padded(*stated_bounds(variable))) for column, variable in variables.items()]

    def _copy(self, row: Row) -> tuple[ConstraintData, dict[int, VarData]]:
        if id(row) not in self.rows:
            variables = {}
            for original in identify_variables(row.body):
                if (column := self.columns.get(id(original))) is not None:
                    if id(original) not in self.substitutes:
                        self.substitutes[id(original)] = self.model.x.add()
                    variables[column] = self.substitutes[id(original)]
            body = replace_expressions(row.body, self.substitutes, remove_named_expressions=True)
            ends = [end if math.isfinite(end) else None for end in (row.lower, row.upper)]
            self.rows[id(row)] = self.model.rows.add((ends[0], body, ends[1])), variables
        return self.rows[id(row)]


def _padded(lower: float, upper: float) -> Interval:
    """Pyomo rounds to the nearest number, and not outwards."""
    return lower - ACCUMULATED_ROUNDING * abs(lower), upper + ACCUMULATED_ROUNDING * abs(upper)
