"""Decision rules for sums of maxima: each block lies below a new function of the kind that the set's duality prices."""

from collections.abc import Callable, Mapping
from functools import singledispatch

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts.expectation.primitive import unless_within
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Group

_PER_ENTRY = 4


def above(
    cost: RandomCost, of_row: Callable[[RandomRows], Affine], rule: Callable[[Group, list[Affine]], Affine]
) -> Affine:
    """The coefficients of a function that is at least the cost.

    `of_row` gives those of a row, and `rule` new ones above each of the functions that bound a group's choices.
    """
    rules = (rule(group, [above(choice, of_row, rule) for choice in group]) for group in cost.maxima)
    return sum(rules, of_row(cost.base))


def unless_small_rules(cost: RandomCost, options: Mapping[str, object]) -> str | None:
    """Each row of the cost takes a few variables for each entry that it holds, and for its level."""
    size = _PER_ENTRY * sum(len(leaf.used_entries()) + 1 for leaf in cost.leaves())
    return unless_within(size, "variables", options, "max_variables")


@singledispatch
def rules_are_exact(ambiguity: AmbiguitySet, cost: RandomCost, is_mean: bool) -> bool:
    """Whether rules lose nothing in the worst expectation of the cost or, unless `is_mean`, of a convex loss of it."""
    return False
