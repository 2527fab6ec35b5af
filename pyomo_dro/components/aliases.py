"""Names for the types in the components' signatures."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeAlias

from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_dro.translation.kinds import Expression

Index: TypeAlias = Hashable
Relation: TypeAlias = RelationalExpression
Costs: TypeAlias = Expression | Iterable[Expression] | Callable[..., object] | None
"""An expression, several of them, or a rule that gives either."""
Printout: TypeAlias = tuple[object, ...]
"""What Pyomo's `pprint` asks of a component: its header, its members, the columns' titles, and a member's row."""
