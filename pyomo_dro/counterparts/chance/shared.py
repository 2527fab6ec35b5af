"""What several rules for chance constraints need."""

from pyomo_dro.conic import Program
from pyomo_dro.counterparts.expectation import worst_expectation
from pyomo_dro.problems import ChanceProblem, RandomRows

JIANG_GUAN = "Jiang and Guan, Data-driven Chance Constrained Stochastic Program"


def unless_single(problem: ChanceProblem) -> str | None:
    return f"takes one row, and this is a joint constraint of {len(problem.rows)}" if len(problem.rows) > 1 else None


def unless_linear(problem: ChanceProblem) -> str | None:
    return None if problem.rows.is_linear else "needs rows that are affine in the random vector, not quadratic"


def bound_tail(problem: ChanceProblem, program: Program) -> None:
    """The worst CVaR of the largest row is at most 0: `sup E[max(0, rows + y)] <= alpha y` for some `y >= 0`."""
    rows, ambiguity = problem.rows, problem.ambiguity
    unit = (rows.slopes * ambiguity.spread[None, :].repeat(len(rows), axis=0)).magnitude()
    margin = program.variables(1, "margin", lower=0) * unit
    pieces = RandomRows.stack([RandomRows.certain(0.0, rows.dimension), rows.shifted(margin)])
    program.nonnegative((margin - worst_expectation(ambiguity, program, pieces) / problem.alpha) / unit, "tail")
