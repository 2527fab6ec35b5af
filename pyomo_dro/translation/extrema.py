"""Maxima and minima of expressions."""

from collections.abc import Callable, Iterable

from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.translation.kinds import Expression


def maximum(*expressions: Expression | Iterable[Expression]) -> Expression:
    """The largest of the expressions, or of those in one iterable. Costs may add and nest maxima."""
    return _extremum(MaxExpression, max, expressions)


def minimum(*expressions: Expression | Iterable[Expression]) -> Expression:
    """The least of the expressions, or of those in one iterable. Payoffs may add and nest minima."""
    return _extremum(MinExpression, min, expressions)


def _extremum(node: type, of_numbers: Callable[..., float], given: tuple[Expression, ...]) -> Expression:
    if len(given) == 1 and hasattr(given[0], "is_indexed") and given[0].is_indexed():
        given = tuple(given[0].values())
    elif len(given) == 1 and isinstance(given[0], Iterable) and not _is_numeric(given[0]):
        given = tuple(given[0])
    if not given or not all(map(_is_numeric, given)):
        raise ModelError(f"A {of_numbers.__name__}imum takes one or more numbers or expressions, not {given!r}.")
    if all(map(is_number, given)):
        return of_numbers(given)
    return given[0] if len(given) == 1 else node(given)


def _is_numeric(item: Expression) -> bool:
    return is_number(item) or (hasattr(item, "is_numeric_type") and item.is_numeric_type())
