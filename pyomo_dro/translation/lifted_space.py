"""The space of a lifted set: reading relations in it, and checking what the counterpart assumes of them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var
from pyomo.core.expr.ndarray import NumericNDArray
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_dro.ambiguity import lifted
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.recognition import add_constraint, set_objective
from pyomo_dro.engines import (
    Status,
    choose_engine,
    global_engine,
)
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.tolerances import FEASIBILITY
from pyomo_dro.translation.walker import Walker

Rule = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class _Row:
    """`formula <= 0`, or `== 0`."""

    formula: Formula
    equal: bool
    text: Any


def least(program: Program, objective: Affine | None = None) -> float:
    program = program.copy()
    program.objective = program.objective if objective is None else objective
    solution = (global_engine() if program.nonlinear else choose_engine(program)).solve(program)
    if solution.status not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
        raise SolverError(f"A check of the LiftedSet ended as {solution.status.value}. Is its support bounded?")
    return -math.inf if solution.status is Status.UNBOUNDED else solution.objective


class LiftedSpace:
    """The variables z and u, in which the rules are written."""

    def __init__(self, size: int, auxiliaries: int) -> None:
        self.model, self.walker, self.size, self.width = ConcreteModel(), Walker(), size, size + auxiliaries
        self.model.z, self.model.u = Var(range(size)), Var(range(auxiliaries))
        self.arguments, self.sizes = [], np.full(self.width, np.inf)
        for component in (self.model.z, self.model.u):
            array = np.empty(len(component), dtype=object)
            for i, variable in component.items():
                array[i] = variable
                self.walker.column(variable)
            self.arguments.append(array.view(NumericNDArray))

    def read(self, rule: Rule | None, name: str) -> list[_Row]:
        if rule is not None and not callable(rule):
            raise DataError(f"{name} must be a function of z and u that returns a list of relations.")
        rows = []
        for relation in _flattened([] if rule is None else rule(*self.arguments), name):
            sides, equal = (
                [self.walker.formula(side) for side in relation.args],
                isinstance(relation, EqualityExpression),
            )
            if len(self.walker.variables) > self.width or (equal and not all(side.is_affine for side in sides)):
                raise DataError(f"'{relation}' in {name} must be in z and u alone, and linear if it is an equality.")
            rows += [_Row(a.scaled(1).add(b, -1), equal, relation) for a, b in itertools.pairwise(sides)]
        return rows

    def box(self, rows: list[_Row]) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        for row in rows:
            if row.formula.is_affine and len(row.formula.linear) == 1:
                ((j, slope),) = row.formula.linear.items()
                if slope and (row.equal or slope > 0):
                    upper[j] = min(upper[j], -row.formula.constant / slope)
                if slope and (row.equal or slope < 0):
                    lower[j] = max(lower[j], -row.formula.constant / slope)
        return lower, upper

    def take_sizes(self, support: list[_Row], expectations: list[_Row]) -> None:
        """A variable's typical size is what its mean may reach, where that is stated, and else what it may itself."""
        means, ends = (np.abs(self.box(rows)) for rows in (expectations, support))
        stated, reach = (np.where(np.isfinite(own), own, 0).max(axis=0) for own in (means, ends))
        self.sizes = np.where(np.isfinite(means).any(axis=0), stated, np.where(reach > 0, reach, np.inf))

    def program(self, rows: list[_Row], base: Program | None = None, known: Iterable[_Row] = ()) -> Program:
        program = Program() if base is None else base.copy()
        if base is None:
            program.variables(self.width)
        program.zero(stack(row.formula.affine() for row in rows if row.equal))
        program.nonnegative(-stack(row.formula.affine() for row in rows if row.formula.is_affine and not row.equal))
        epigraphs = Epigraphs(program, *self.box([*rows, *known]), self.sizes)
        for row in rows:
            if not row.formula.is_affine:
                add_constraint(epigraphs, row.formula, -math.inf, 0.0, "")
                if program.nonlinear:
                    raise DataError(
                        f"'{row.text}' is not convex. Use linear, absolute, convex quadratic or norm bounds."
                    )
        return program

    def extent(self, support: Program, rows: list[_Row]) -> tuple[np.ndarray, np.ndarray]:
        if least(support) == math.inf:
            raise DataError("The LiftedSet is empty: no point satisfies its support.")
        ends = self.box(rows)
        for end, sign, side in zip(ends, (1, -1), ("below", "above"), strict=True):
            for j in np.flatnonzero(np.isinf(end)):
                end[j] = sign * least(support, sign * Affine.variables(j))
                if math.isinf(end[j]):
                    name = self.walker.variables[j].name
                    raise DataError(
                        f"The boundedness assumption fails: the support leaves {name} unbounded {side}. Bound it."
                    )
        return ends

    def nest(
        self, regions: list[lifted.ConfidenceRegion], rows: list[list[_Row]], lower: np.ndarray, upper: np.ndarray
    ) -> bool:
        """Record which regions hold which. Returns whether the counterpart is exact, and not only safe."""

        def excess(i: int, row: _Row) -> float:
            """The largest value of a row on a region, relative to its size. SCIP finds that of a convex one."""
            program = regions[i].program
            rest = np.full(program.width - self.width, np.inf)
            program = program.with_bounds(np.append(lower, -rest), np.append(upper, rest))
            set_objective(Epigraphs(program, lower, upper), row.formula.scaled(-1), "row")
            size = float(row.formula.affine().absolute().at(np.maximum(np.abs(lower), np.abs(upper)))[0]) or 1.0
            return -least(program) / size

        def holds(j: int, i: int) -> bool:
            mirrored = [replace(row, formula=row.formula.scaled(-1)) for row in rows[j] if row.equal]
            return all(excess(i, row) <= FEASIBILITY for row in rows[j] + mirrored)

        for i, j in itertools.combinations(range(1, len(regions)), 2):
            if least(self.program(rows[j], regions[i].program, rows[0])) < math.inf:
                inner, outer = (i, j) if holds(j, i) else (j, i)
                if inner == j and not holds(i, j):
                    raise DataError(
                        f"The nesting assumption fails: regions[{i - 1}] and regions[{j - 1}] overlap, "
                        "but neither holds the other. Make them nested or disjoint."
                    )
                regions[inner] = replace(regions[inner], within=(*regions[inner].within, outer))
        exact = True
        for i, region in enumerate(regions):
            # Probability on a shared boundary could be counted as outside, and so escape an upper limit.
            around = [outer for outer in region.within if outer != i and region.highest < 1]
            for j, row in [(outer, row) for outer in around for row in rows[outer]]:
                if not row.equal and excess(i, row) > -FEASIBILITY:
                    exact = False
                    if max(row.formula.symbols(), default=0) < self.size:
                        raise DataError(
                            f"The nesting assumption fails: regions[{i - 1}] has a highest probability below "
                            "1, so it must lie "
                            f"strictly inside {f'regions[{j - 1}]' if j else 'the support'}, "
                            f"but it reaches '{row.text}'."
                        )
        return exact


def _flattened(given: Any, name: str) -> Iterator[Any]:
    if isinstance(given, InequalityExpression | RangedExpression | EqualityExpression):
        yield given
    elif isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "is_expression_type"):
        for item in given:
            yield from _flattened(item, name)
    else:
        raise DataError(f"{name} must return a list of relations such as z[0] <= 1, not '{given}'.")
