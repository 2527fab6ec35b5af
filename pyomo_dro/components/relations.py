"""What chance constraints and robust constraints share: the relations that a user may state."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pyomo.core.base.constraint import Constraint
from pyomo.core.expr.logical_expr import AndExpression
from pyomo.core.expr.numvalue import NumericValue, is_potentially_variable
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    TrivialRelationalExpression,
)

from pyomo_dro.components.aliases import Relation
from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.translation.guards import HOW_TO_SOLVE, GuardedConstraintData
from pyomo_dro.translation.kinds import Expression


class RelationsData(GuardedConstraintData):
    """A constraint of one or more relations in random data."""

    __slots__ = ()
    noun: ClassVar[str]
    _expr: Any

    @property
    def relations(self) -> tuple[Relation, ...]:
        """The relations that must hold together."""
        return self._expr if isinstance(self._expr, tuple) else (self._expr,)

    @property
    def expr(self) -> Relation | AndExpression:
        """The relation, or the conjunction of several. Whoever evaluates it is stopped by its random entries."""
        return AndExpression(list(self._expr)) if isinstance(self._expr, tuple) else self._expr

    def sides(self) -> Iterator[tuple[Relation, ...]]:
        """Each row, as its smaller and its larger side."""
        for relation in self.relations:
            yield from sides_of(relation)

    def refusal(self) -> str:
        if not self.active:
            return (
                f"'{self.name}' is a deactivated {self.noun}, which has no body to read. For a tool that reads "
                "deactivated constraints too, delete it from a clone of the model: its counterpart stays."
            )
        return f"'{self.name}' is a {self.noun}, which this solver or writer cannot take. {HOW_TO_SOLVE}"


def sides_of(relation: Relation) -> Iterator[tuple[Expression, Expression]]:
    """The left and the right side of each comparison that is not with an infinity."""
    for small, large in zip(relation.args, relation.args[1:], strict=False):
        if not (_equals(small, -math.inf) or _equals(large, math.inf)):
            yield small, large


def bound_sign(relation: Relation, small: Expression, large: Expression) -> float:
    """1 where Pyomo would take the smaller side of this comparison for its bound, and else -1."""
    if isinstance(relation, RangedExpression):
        return 1.0 if large is relation.args[1] else -1.0
    return 1.0 if is_potentially_variable(large) and not is_potentially_variable(small) else -1.0


def as_rule(index: tuple[object, ...], expr: object, rule: object, noun: str) -> object:
    """What Pyomo's constructor takes for `expr` or `rule`."""
    if expr is not None and rule is not None:
        raise ModelError(f"A {noun} takes either expr or rule, not both.")
    given = rule if expr is None else expr
    if isinstance(given, list | Iterator | np.ndarray):
        given = tuple(given)
    if index and isinstance(given, tuple):
        raise ModelError(f"An indexed {noun} needs a rule. Without an index, a list is one joint constraint.")
    return given


def relations_in(given: Any) -> Iterator[Relation]:
    """A tuple of two sides is an equality, and one of three a range."""
    if isinstance(given, EqualityExpression | InequalityExpression | RangedExpression | TrivialRelationalExpression):
        if np.any(getattr(given, "strict", False)):
            raise ModelError(f"'{given}' is a strict inequality. Use '<=' or '>='.")
        yield given
    elif isinstance(given, tuple) and len(given) == 2 and all(map(_is_side, given)):
        yield EqualityExpression(given)
    elif isinstance(given, tuple) and len(given) == 3 and all(map(_is_side, given)):
        sides = tuple(side for side in given if side is not None)
        sides = sides if len(sides) > 1 else (-math.inf, *sides)
        yield RangedExpression(sides, (False, False)) if len(sides) == 3 else InequalityExpression(sides, False)
    elif isinstance(given, Iterable) and not isinstance(given, str | Mapping) and not _is_side(given):
        members = [member for member in given if member is not Constraint.Skip]
        if not members:
            raise ModelError("The list of inequalities is empty. Return Constraint.Skip to leave a constraint out.")
        for member in members:
            yield from relations_in(member)
    elif isinstance(given, bool | np.bool_):
        raise ModelError(
            f"The inequality is just {given}: it holds no variable or RandomParam. A loop over a component gives its "
            "indices, not its members. To leave a constraint out, return Constraint.Skip."
        )
    else:
        raise ModelError(f"Expected an inequality or a list of them, not '{given}'. A rule must return one, or Skip.")


def _equals(side: Expression, number: float) -> bool:
    return not isinstance(side, NumericValue) and is_number(side) and side == number


def _is_side(item: object) -> bool:
    if isinstance(item, bool | np.bool_):
        return False
    return item is None or is_number(item) or (hasattr(item, "is_numeric_type") and item.is_numeric_type())
