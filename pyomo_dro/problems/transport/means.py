"""The mean of a piecewise-affine cost over a ball's samples, in as few rows and coefficients as it takes."""

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import outcome_bounds, row_bounds
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.tolerances import ROUNDING

_LONG_ROW = 1.5  # variables for each coefficient of a row, from which those get variables of their own
_FEW_TERMS = 2000  # in all the samples' rows, which are not worth shortening


def mean_bound(cost: RandomCost, ball: WassersteinBall, program: Program) -> Affine:
    """A bound that can equal the mean. One row of each maximum enters by its mean, and the rest by their excess."""
    total = at_mean(cost.base, ball)
    for group in cost.maxima:
        first = min(group, key=lambda choice: (bool(choice.maxima), len(choice.base.slopes.values)))
        if len(group) == 1:
            total += mean_bound(first, ball, program)
            continue
        if first.maxima:
            total += outcome_bounds(RandomCost.largest(group), ball.samples, program).sum() / len(ball)
            continue
        negated = first.base.scaled(-1)
        rises = stack(
            outcome_bounds(RandomCost(own.base.plus(negated), own.maxima), ball.samples, program)
            if own.maxima
            else sample_values(own.base.plus(negated), ball, program)
            for own in group
            if own is not first
        )
        unit, excesses = rises.magnitude(), program.variables(len(ball), "excess", lower=0)
        program.nonnegative(excesses.tile(len(rises) // len(ball)) - rises / unit, "choices")
        total += at_mean(first.base, ball) + excesses.sum() * (unit / len(ball))
    return total


def at_mean(row: RandomRows, ball: WassersteinBall) -> Affine:
    """What is left of the mean of centred samples is rounding, which a solver would scale up to data."""
    return row.given(np.where(np.abs(ball.mean) > ROUNDING * ball.spread, ball.mean, 0.0))


def sample_values(row: RandomRows, ball: WassersteinBall, program: Program) -> Affine:
    """One row at each sample. Where it has many more variables than entries, they are not repeated for each."""
    entries, count = row.used_entries(), len(np.union1d(row.slopes.columns, row.intercepts.columns))
    if count <= _LONG_ROW * (len(entries) + 2) or count * len(ball) <= _FEW_TERMS:
        return row_bounds(row, ball.samples, program)
    spread = ball.spread[entries] + (ball.spread[entries] == 0)
    terms = stack([at_mean(row, ball), row.slopes[entries] * spread])
    unit, named = terms[1:].magnitude(), program.variables(len(terms), "coefficient")
    program.zero(named - terms / unit, "coefficients")
    steps = (ball.samples[:, entries] - ball.mean[entries]) / spread
    return Affine.from_matrix(unit * np.column_stack([np.ones(len(ball)), steps]), 0.0, named.columns)
