"""The value-at-risk of any cost on scenarios, as a chance constraint on one new variable for each scenario."""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity.divergence import possible_probabilities
from pyomo_dro.ambiguity.tree import indicators, is_finite, tree_of
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.risk.shared import missing_bounds
from pyomo_dro.errors import ModelError
from pyomo_dro.problems import ChanceProblem, Decisions, RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds
from pyomo_dro.problems.ranges import columns_in, largest_rises, outcome_ranges
from pyomo_dro.tolerances import TIGHT

_WORK = 2e7  # the numbers to go through in comparing scenarios with one another
_CHUNK = 2e6  # and how many of those are held at once


def is_taken_by_scenario(problem: RiskProblem, cost: RandomCost) -> bool:
    has_squares = any(own and own.squares for leaf in cost.leaves() for own in leaf.curvatures)
    return is_finite(problem.ambiguity) and (has_squares or not cost.has_few_pieces)


def excesses_below_zero(problem: RiskProblem, cost: RandomCost, program: Program, bounded: bool) -> ChanceProblem:
    """Add a bound on the cost's excess over the risk in each scenario. Those are then the slopes of a single row.

    For a big-M they must be `bounded`.
    """
    known = indicators(problem.ambiguity)
    values = outcome_bounds(cost, tree_of(problem.ambiguity).points, program)
    ends = (0.0, largest_excesses(problem, cost)) if bounded else (-np.inf, np.inf)
    unit = (float(np.max(ends[1])) if bounded else 0.0) or values.magnitude()
    excesses = program.variables(len(values), "excess", ends[0], ends[1] / unit) * unit
    program.nonnegative((excesses + problem.value - values) / unit, "excesses")
    decisions = Decisions(program.lower, program.upper, program.integer)
    on_indicators = replace(problem, decisions=decisions, whole=known, ambiguity=known, entries=np.arange(len(values)))
    return on_indicators.below(RandomRows(excesses, Affine.of(0.0)), 0.0)


def largest_excesses(problem: RiskProblem, cost: RandomCost) -> np.ndarray:
    """Among scenarios of a probability above alpha, some cost is at most the risk. The others stay near that one."""
    samples, p = tree_of(problem.ambiguity).points, possible_probabilities(problem.ambiguity)
    region, alpha = problem.decisions.region(), problem.measure.alpha * (1 + TIGHT)

    def quantiles(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        order = np.argsort(table, axis=1)
        places = (np.cumsum(weights[order], axis=1)[:, :-1] <= alpha).sum(axis=1)
        return np.take_along_axis(table, order, axis=1)[np.arange(len(table)), places]

    low, high = outcome_ranges(cost, samples, region)
    hardest, width = np.argsort(-low), max(len(columns_in(cost)), 1)
    needed = np.searchsorted(np.cumsum(p[hardest]), alpha, side="right") + 1
    others = hardest[: max(needed, int(_WORK / (len(p) * max(width, len(cost.leaves())))))]
    chunks = np.array_split(samples, min(1 + int(len(p) * len(others) * width / _CHUNK), len(p)))
    rises = [quantiles(largest_rises(cost, own, samples[others], region), p[others]) for own in chunks]
    largest = np.minimum(np.concatenate(rises), high + quantiles(-low[None, :], p))
    if not np.isfinite(largest).all():
        raise ModelError(f"Its big-M needs {missing_bounds(problem, cost)} Or use method='cvar', which needs none.")
    return np.maximum(largest, 0)
