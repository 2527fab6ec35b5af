"""The shadow price of a replaced constraint, which is a weighted sum of the duals in its counterpart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pyomo.core.base.constraint import ConstraintData

from pyomo_dro.translation.written_rows import Dual

_ATTRIBUTE = "_pyomo_dro_price"


@dataclass(eq=False, slots=True)
class Price:
    """`weights` has a factor for the dual of each written constraint that counts. That of an LMI is a matrix."""

    source: ConstraintData
    weights: dict[ConstraintData, Dual]

    def share(self, constraint: ConstraintData, dual: Dual) -> float:
        weight = self.weights[constraint]
        return float(np.sum(weight * np.asarray(dual))) if isinstance(weight, np.ndarray) else weight * float(dual)

    def total(self, duals: Mapping[ConstraintData, Dual]) -> float:
        """Some solvers leave out the duals that are 0."""
        return sum((self.share(own, dual) for own in self.weights if (dual := duals.get(own)) is not None), 0.0)


def attached(source: ConstraintData, weights: dict[ConstraintData, Dual]) -> Price:
    """A price that `price_behind` finds. It is kept on the written components, so that it follows them into a clone."""
    price = Price(source, weights)
    for constraint in weights:
        setattr(constraint.parent_component(), _ATTRIBUTE, price)
    return price


def price_behind(constraint: object) -> Price | None:
    """The price to which this constraint's dual adds."""
    if not isinstance(constraint, ConstraintData):
        return None
    price = getattr(constraint.parent_component(), _ATTRIBUTE, None)
    if price is None or constraint not in price.weights:
        return None
    is_deleted = price.source.parent_component() is None or price.source.parent_block() is None
    return None if is_deleted else price


def prices_from(duals: Mapping[ConstraintData, Dual]) -> dict[ConstraintData, float]:
    """The price of each replaced constraint whose counterpart has some of these duals."""
    found = dict.fromkeys(filter(None, map(price_behind, duals)))
    return {price.source: price.total(duals) for price in found}
