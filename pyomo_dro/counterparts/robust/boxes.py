"""Rows that hold on a box, or on a box with a budget of deviations. Both counterparts are linear."""

import numpy as np

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.robust.terms import (
    at_most_zero,
    equal_to_zero,
    only,
    row_units,
    signs,
    slope_sizes,
    slope_units,
    summed,
)
from pyomo_dro.problems.sparse_rows import SparseRows


def on_box(program: Program, rows: SparseRows, lower: np.ndarray, upper: np.ndarray) -> None:
    """The largest value of `a z` between l and u is `a l + (u - l) max(a, 0)`, and also `a u + (u - l) max(-a, 0)`.

    The end nearer to 0 is taken, which keeps the row sparse and accurate. An infinite end restricts the sign of a.
    """
    if not len(rows):
        return
    lower, upper, slopes = lower[rows.entries], upper[rows.entries], rows.slopes
    rises, falls = signs(program, slopes)
    endless_up, endless_down = np.isinf(upper), np.isinf(lower)
    _restrict_signs(program, slopes, rises & endless_up, falls & endless_down)
    rises, falls = rises & ~endless_up, falls & ~endless_down
    widths = np.where(endless_up | endless_down, 0.0, upper - lower)
    either = rises & falls & (widths > 0)
    from_upper = np.where(rises == falls, np.abs(upper) < np.abs(lower), rises)
    ends = np.where(endless_up & endless_down, 0.0, np.where(from_upper, upper, lower))
    worst = rows.weighted(ends)
    if either.any():
        gains = _positive_parts(program, slopes[either] * np.where(from_upper, -1.0, 1.0)[either])
        worst = worst + (gains * widths[either]).scatter(rows.owners[either], len(rows))
    at_most_zero(program, worst, row_units(rows, widths))


def _restrict_signs(program: Program, slopes: Affine, not_positive: np.ndarray, not_negative: np.ndarray) -> None:
    if not (not_positive | not_negative).any():
        return
    units, both = slope_units(slopes), not_positive & not_negative
    one = not_positive ^ not_negative
    equal_to_zero(program, slopes[both], units[both], "slope")
    at_most_zero(program, (slopes * np.where(not_positive, 1.0, -1.0))[one], units[one], "slope_sign")


def _positive_parts(program: Program, slopes: Affine) -> Affine:
    """An upper bound on `max(a, 0)` for each slope a. Multiples of one slope, as in a range, share a variable."""
    slopes = summed(slopes)
    firsts = np.searchsorted(slopes.rows, np.arange(len(slopes)))
    factors = slope_sizes(slopes) * np.sign(slopes.values[firsts])
    distinct, places = _distinct(
        Affine(slopes.rows, slopes.columns, slopes.values / factors[slopes.rows], slopes.constant / factors)
    )
    shared = slopes[distinct] / np.abs(factors[distinct])
    parts = program.variables(len(distinct), "excess", lower=0)
    program.nonnegative(parts - shared, "excess_bounds")
    opposite = np.sign(factors) != np.sign(factors[distinct])[places]
    return parts[places] * np.abs(factors) + slopes * opposite.astype(float)


def _distinct(vector: Affine) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of equal entries, and the group of each entry. The terms must be summed."""
    probe = np.random.default_rng(0).uniform(1, 2, vector.columns.max() + 1)
    _, firsts, places = np.unique(vector.at(probe), return_index=True, return_inverse=True)
    difference = summed(vector - vector[firsts[places]])
    differs = (np.bincount(difference.rows, minlength=len(vector)) > 0) | (difference.constant != 0)
    return np.unique(np.where(differs, np.arange(len(vector)), firsts[places]), return_inverse=True)


def on_budget(program: Program, rows: SparseRows, center: np.ndarray, deviation: np.ndarray, budget: float) -> None:
    """Bertsimas and Sim's counterpart: `a'center + budget t + sum(p)`, with `t + p >= |a| deviation` and t, p >= 0."""
    deviation = deviation * min(budget, 1.0)  # a smaller budget goes to one entry
    budget = max(budget, 1.0)
    boxed = np.bincount(rows.owners[deviation[rows.entries] > 0], minlength=len(rows)) <= budget
    on_box(program, rows[boxed], center - deviation, center + deviation)
    if boxed.all():
        return
    rows = rows[~boxed]
    worst = rows.given(center)
    rows = only(rows, deviation[rows.entries] > 0)
    units = row_units(rows, deviation[rows.entries])
    swings = rows.slopes * (deviation[rows.entries] / units[rows.owners])
    rises, falls = signs(program, swings)
    threshold = program.variables(len(rows), "threshold", lower=0)
    covers, total = threshold[rows.owners], threshold * budget
    if budget > 1:
        excess = program.variables(len(swings), "excess", lower=0)
        covers, total = covers + excess, total + excess.scatter(rows.owners, len(rows))
    program.nonnegative(stack([(covers - swings)[rises], (covers + swings)[falls]]), "excess_bounds")
    at_most_zero(program, worst + total * units, units)
