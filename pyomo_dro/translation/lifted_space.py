"""The space of a lifted set: reading relations in it, and writing them in cones."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var, is_constant, value
from pyomo.core.expr.ndarray import NumericNDArray
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_dro.ambiguity.lifted_auxiliaries import Relation
from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.recognition import add_constraint
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.translation.walker import Walker

Rule = Callable[[Any, Any], Any]


class _Array(NumericNDArray):
    """Its elementwise results are arrays, whatever their length."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        result = super().__array_ufunc__(ufunc, method, *inputs, **keywords)
        if not isinstance(result, np.ndarray) and method == "__call__" and ufunc is not np.matmul:
            result, single = np.empty(1, dtype=object), result
            result[0] = single
        return result.view(_Array) if isinstance(result, np.ndarray) else result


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

    def read(self, rule: Rule, name: str) -> list[Relation]:
        rows = []
        for relation in _flattened(self._called(rule, name), name):
            equal, given = isinstance(relation, EqualityExpression), relation.args
            if not equal:  # an infinite bound is no bound
                given = given[_is_number(given[0], -math.inf) : len(given) - _is_number(given[-1], math.inf)]
            try:
                sides = [self.walker.formula(side) for side in given]
            except DataError as error:
                raise DataError(f"'{relation}' in {name}: {error}") from None
            if len(self.walker.variables) > self.width or (equal and not all(side.is_affine for side in sides)):
                raise DataError(f"'{relation}' in {name} must be in z and u alone, and linear if it is an equality.")
            rows += [Relation(a.scaled(1).add(b, -1), equal, relation) for a, b in itertools.pairwise(sides)]
        return rows

    def _called(self, rule: Rule, name: str) -> Any:
        try:
            inspect.signature(rule).bind(*self.arguments)
        except (TypeError, ValueError):
            raise DataError(f"{name} must be a function of z and u that returns a list of relations.") from None
        try:
            # Pyomo makes a scalar of a result with one entry. Rules may count on that, or on its being an array.
            with suppress(TypeError):
                return rule(*self.arguments)
            return rule(*(own.view(_Array) for own in self.arguments))
        except TypeError as error:
            raise DataError(
                f"{name} fails on Pyomo variables ({error}). Use Pyomo's functions: a norm is pyo.sqrt(sum(z**2))."
            ) from error
        except IndexError as error:
            raise DataError(
                f"{name} asks for an entry that is not there ({error}). Entries count from 0, with "
                f"dimension={self.size} for z and auxiliaries={self.width - self.size} for u."
            ) from error

    def box(self, rows: list[Relation]) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        for row in rows:
            if row.formula.is_affine and len(row.formula.linear) == 1:
                ((j, slope),) = row.formula.linear.items()
                if slope and (row.equal or slope > 0):
                    upper[j] = min(upper[j], -row.formula.constant / slope)
                if slope and (row.equal or slope < 0):
                    lower[j] = max(lower[j], -row.formula.constant / slope)
        return lower, upper

    def take_sizes(self, support: list[Relation], expectations: list[Relation]) -> None:
        """A variable's typical size is what its mean may reach, where that is stated, and else what it may itself."""
        means, ends = (np.abs(self.box(rows)) for rows in (expectations, support))
        stated, reach = (np.where(np.isfinite(own), own, 0).max(axis=0) for own in (means, ends))
        self.sizes = np.where(np.isfinite(means).any(axis=0), stated, np.where(reach > 0, reach, np.inf))

    def program(self, rows: list[Relation], width: int = 0, known: Iterable[Relation] = ()) -> Program:
        """The rows in cones. Their epigraphs come after the first `width` variables."""
        program = Program()
        program.variables(max(width, self.width))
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


def _is_number(side: Any, number: float) -> bool:
    return bool(is_constant(side) and value(side) == number)


def _flattened(given: Any, name: str) -> Iterator[Any]:
    if isinstance(given, InequalityExpression | RangedExpression | EqualityExpression):
        yield given
    elif isinstance(given, tuple) and len(given) == 3 and (given[0] is None or is_number(given[0])):
        lower, body, upper = given
        for term in np.ravel(np.asarray(body, dtype=object)):
            yield from _flattened([] if lower is None else lower <= term, name)
            yield from _flattened([] if upper is None else term <= upper, name)
    elif isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "is_expression_type"):
        for item in given:
            yield from _flattened(item, name)
    else:
        raise DataError(f"{name} must return a list of relations such as z[0] <= 1, not '{given}'.")
