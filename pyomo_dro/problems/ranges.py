"""What a cost can be in each scenario, wherever the variables are in their region. A bound may be infinite."""

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.linearisation import interval
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.functions import Composition, Product, Term
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.region import Region
from pyomo_dro.problems.rows import CONSTANT, Curvature, RandomRows


def columns_in(cost: RandomCost) -> np.ndarray:
    """The variables that the cost holds."""
    curvatures = [own for leaf in cost.leaves() for own in leaf.curvatures if own]
    rows = [*cost.leaves(), *(own.squares for own in curvatures if own.squares)]
    weights = np.array([j for own in curvatures for j in own.matrices if j != CONSTANT], dtype=np.int64)
    return np.unique(
        np.concatenate([weights, *(np.append(own.slopes.columns, own.intercepts.columns) for own in rows)])
    )


def outcome_ranges(cost: RandomCost, samples: np.ndarray, region: Region) -> np.ndarray:
    """A row of lower bounds, and one of upper bounds."""
    if isinstance(cost, Product):
        factors = cost.factors(samples)
        return np.sort(factors * np.where(factors == 0, 0.0, outcome_ranges(cost.cost, samples, region)), axis=0)
    if isinstance(cost, Composition):
        with np.errstate(all="ignore"):
            return cost.weight * interval(
                cost.formula, [outcome_ranges(own, samples, region) for own in cost.arguments]
            )
    total = _row_ranges(cost.base, samples, region)
    for group in cost.maxima:
        total += np.max([outcome_ranges(choice, samples, region) for choice in group], axis=0)
    return total


def largest_rises(cost: RandomCost, samples: np.ndarray, others: np.ndarray, region: Region) -> np.ndarray:
    """How far the cost at sample i can be above that at `others[j]`, for the same decision.

    That may be finite where the cost has no range, since what does not vary with the scenario cancels.
    """
    if isinstance(cost, Term) or not cost.base.is_linear:
        return outcome_ranges(cost, samples, region)[1][:, None] - outcome_ranges(cost, others, region)[0]
    slopes = cost.base.slopes
    total = (samples @ slopes.constant)[:, None] - others @ slopes.constant
    if not slopes.is_constant:
        matrix, used = slopes.compressed()
        steps = (samples @ matrix)[:, None] - others @ matrix
        total += region.restricted(used).maxima(steps.reshape(total.size, -1)).reshape(total.shape)
    for group in cost.maxima:
        total += np.max([largest_rises(choice, samples, others, region) for choice in group], axis=0)
    return total


def _row_ranges(row: RandomRows, samples: np.ndarray, region: Region) -> np.ndarray:
    curvature = row.curvature(0) or Curvature({})
    affine = RandomRows(row.slopes, row.intercepts, (Curvature(curvature.matrices),))
    total = _ranges(row_bounds(affine, samples, Program()), region)
    for root in curvature.squares.each() if curvature.squares else ():
        low, high = _row_ranges(root, samples, region)
        total += np.square([np.clip(0, low, high), np.maximum(-low, high)])
    return total


def _ranges(values: Affine, region: Region) -> np.ndarray:
    matrix, used = values.compressed()
    slopes, region = matrix.toarray(), region.restricted(used)
    return values.constant + np.array([-region.maxima(-slopes), region.maxima(slopes)])
