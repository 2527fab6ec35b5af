"""What several rules for chance constraints need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.expectation import worst_expectation
from pyomo_dro.counterparts.norms import bound_length
from pyomo_dro.problems import ChanceProblem, RandomCost, RandomRows

JIANG_GUAN = "Jiang and Guan, Data-driven Chance Constrained Stochastic Program"


def unless_single(problem: ChanceProblem) -> str | None:
    return f"takes one row, and this is a joint constraint of {len(problem.rows)}" if len(problem.rows) > 1 else None


def unless_linear(problem: ChanceProblem) -> str | None:
    return None if problem.rows.is_linear else "needs rows that are affine in the random vector, not quadratic"


def bound_deviations(program: Program, row: RandomRows, mean: np.ndarray, root: Any, count: float) -> None:
    """The row's mean plus `count` of its deviations is at most 0."""
    if count:
        bound_length(program, row.slopes_times(root), -row.given(mean) / count, "deviation")
    else:
        program.nonnegative(-row.given(mean), "median")


def excess(rows: RandomRows) -> RandomCost:
    """The largest of the rows and 0."""
    return RandomCost.largest([RandomCost(row) for row in (RandomRows.certain(0.0, rows.dimension), *rows.each())])


def bound_tail(
    problem: ChanceProblem, program: Program, expectation: Callable[..., Affine] = worst_expectation
) -> None:
    """The worst CVaR of the largest row is at most 0: `sup E[max(0, rows + y)] <= alpha y` for some `y >= 0`."""
    rows, ambiguity = problem.rows, problem.ambiguity
    unit = (rows.slopes * np.tile(ambiguity.spread, len(rows))).magnitude()
    margin = program.variables(1, "margin", lower=0) * unit
    mean = expectation(ambiguity, program, excess(rows.shifted(margin)), problem.alpha)
    program.nonnegative((margin - mean / problem.alpha) / unit, "tail")
