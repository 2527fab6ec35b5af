"""Costs whose maxima each hold one random entry, as a newsvendor's of many items do.

Their pieces are too many to list, but the steepest is found entry by entry.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic import Affine
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.rows import RandomRows

_MOST_PER_ENTRY = 100


@dataclass(frozen=True, eq=False)
class Itemwise:
    """`base`, plus the largest row of each of the `items`. Each of those holds an entry of its own, or none (-1)."""

    base: RandomRows
    items: tuple[tuple[int, RandomRows], ...] = ()

    def slopes(self) -> list[Affine]:
        """A few pieces' slopes, among which each entry takes every value that it can."""
        return [
            sum((rows[min(k, len(rows) - 1)].slopes for _, rows in self.items), self.base.slopes)
            for k in range(max((len(rows) for _, rows in self.items), default=1))
        ]

    def steepest(self, x: np.ndarray) -> RandomRows:
        piece, own = self.base, self.base.slopes.at(x)
        for entry, rows in self.items:
            slopes, levels = rows.at(x)
            piece = piece.plus(rows[int(np.lexsort((levels, np.abs(own[entry] + slopes[:, entry])))[-1])])
        return piece


def itemwise(cost: RandomCost) -> list[Itemwise] | None:
    """Such sums, of which the cost is the largest, if there are any."""
    if len(cost.maxima) == 1:
        found = [itemwise(RandomCost(cost.base.plus(choice.base), choice.maxima)) for choice in cost.maxima[0]]
        return None if None in found else [part for parts in found for part in parts or ()]
    nothing, by_entry, items = RandomRows.certain(0.0, cost.base.dimension), dict[int, RandomCost](), []
    for group in cost.maxima:
        own = RandomCost(nothing, (group,))
        entries = RandomRows.stack(own.leaves()).used_entries()
        if len(entries) > 1:
            return None
        if not len(entries):
            items.append((-1, own))
        elif (entry := int(entries[0])) in by_entry:
            by_entry[entry] = RandomCost(nothing, (*by_entry[entry].maxima, group))
        else:
            by_entry[entry] = own
    items += by_entry.items()
    if any(own.piece_count > _MOST_PER_ENTRY for _, own in items):
        return None
    return [Itemwise(cost.base, tuple((entry, own.pieces()) for entry, own in items))]
