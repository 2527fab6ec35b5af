"""What a reading of an expression rests on, by which a later solve knows whether it still holds."""

from dataclasses import dataclass, field

from pyomo.common.numeric_types import value
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.translation.adaptive_term import Use
from pyomo_dro.translation.kinds import Expression


@dataclass(eq=False, slots=True)
class Inputs:
    """Pyomo's expressions never change, except through these: parameters, fixed variables and named expressions.

    `values` holds the first two with the numbers that they stood for, by their ids.
    `rules` holds each adaptive variable with the decision rule that stood for it.
    """

    values: dict[int, tuple[NumericValue, float]] = field(default_factory=dict)
    named: list[tuple[NamedExpressionData, Expression]] = field(default_factory=list)
    rules: dict[int, Use] = field(default_factory=dict)

    @property
    def are_unchanged(self) -> bool:
        for leaf, number in self.values.values():
            if value(leaf, exception=False) != number or (leaf.is_variable_type() and not leaf.fixed):
                return False
        if self.rules and not all(term.planned() is rule for term, rule in self.rules.values()):
            return False
        return all(node.expr is expression for node, expression in self.named)
