"""Rows whose random part holds no variable, so that one quantile of it decides whether they hold."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.conic import Affine
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.ranges import columns_in
from pyomo_dro.problems.rows import RandomRows


@dataclass(frozen=True, eq=False)
class Separated:
    """The rows hold exactly if `multiples * g + rest <= 0`, where g is the largest of `forms`, which hold no variable.

    The multiples are positive.
    """

    forms: RandomRows
    multiples: np.ndarray
    rest: Affine

    @property
    def is_one_form(self) -> bool:
        """Whether g is linear in the random vector."""
        return len(self.forms) == 1 and self.forms.is_linear


def separated(rows: RandomRows) -> Separated | None:
    """Where the rows bound one linear form from one side, or bound their random parts by one expression."""
    if not rows.slopes.is_constant:
        return None
    slopes, ones = Affine.of(rows.slopes.constant), np.ones(1)
    if rows.is_linear:
        common = (slopes, ones) if len(rows) == 1 else rows.common_direction()
        if common is not None and (common[1] > 0).all():
            return Separated(RandomRows(Affine.of(common[0].constant), Affine.of(0.0)), common[1], rows.intercepts)
    forms = RandomRows(slopes, Affine.of(rows.intercepts.constant), rows.curvatures)
    if not rows.is_linear and len(columns_in(RandomCost(forms))):
        return None
    varying = rows.intercepts - rows.intercepts.constant
    if varying.is_constant:
        return Separated(forms, ones, Affine.of(0.0))
    common = RandomRows(varying, Affine.of(np.zeros(len(rows)))).common_direction()
    if common is None or (common[1] <= 0).any():
        return None
    return Separated(forms.scaled(1 / common[1]), ones, common[0])


def are_nested(rows: RandomRows) -> bool:
    """Whether they bound one fixed linear form from one side, so that the likeliest to fail does whenever any does."""
    return (found := separated(rows)) is not None and found.is_one_form


def random_part(cost: RandomCost) -> RandomCost | None:
    """The cost without the intercept of its own row, if no variable is left in that."""
    if type(cost) is not RandomCost:  # a function has no row of its own
        return None
    rest = replace(cost, base=replace(cost.base, intercepts=Affine.of(0.0)))
    return None if len(columns_in(rest)) else rest
