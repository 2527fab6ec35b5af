"""Smooth risks on sets of continuous distributions, restated as risks that are piecewise linear."""

import math
from dataclasses import replace

from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.measures import RDU, CVaR, Expectation, Measure, distortions, utilities
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.slope_norms import squared_slopes
from pyomo_dro.problems.costs import MAX_PIECES, RandomCost
from pyomo_dro.problems.problem import RiskProblem
from pyomo_dro.problems.projections import has_linear_utility
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

_FREE_LINES = 30  # of a polyline, which do not count towards that limit


def is_smooth(measure: Measure) -> bool:
    """Whether it is a concave distortion without corners of its own, with a piecewise-linear utility."""
    if not isinstance(measure, RDU) or isinstance(measure.distortion, distortions.PiecewiseLinear):
        return False
    return measure.is_convex and isinstance(measure.utility, utilities.PiecewiseLinear)


def restated(problem: RiskProblem, measure: Measure, cost: RandomCost, lines: int = 1) -> RiskProblem:
    """Another measure of one cost. A polyline of so many `lines` multiplies its pieces, and their limit with them."""
    limit = problem.options.get("max_pieces", MAX_PIECES) * max(lines / _FREE_LINES, 1)
    return replace(
        problem, measure=measure, costs=(cost,), method="auto", options={**problem.options, "max_pieces": limit}
    )


def banded(problem: RiskProblem, loss: RandomCost, line: Polyline) -> RiskProblem:
    """The risk of the loss under a concave polyline. If that starts above 0, its jump is left out."""
    heights = (line.y - line.y[0]) / (line.y[-1] - line.y[0])
    measure = RDU(distortions.PiecewiseLinear(list(zip(line.x, heights, strict=True))))
    return restated(problem, measure, loss, len(line))


def has_moment_form(problem: RiskProblem) -> bool:
    measure = problem.measure
    is_plain = isinstance(measure, RDU) and measure.is_convex and has_linear_utility(measure)
    return is_plain and problem.is_affine and isinstance(problem.ambiguity, MOMENT_SETS)


def as_tail_mean(problem: RiskProblem, cost: RandomCost) -> RiskProblem:
    """An affine cost on a moment set may have any distribution with its mean and its deviation.

    Its worst risk is that mean plus the deviation times the 2-norm of h' - 1, and one CVaR has the same norm.
    """
    squares = squared_slopes(problem.measure.distortion)
    is_mean = math.isclose(squares, 1, rel_tol=ACCUMULATED_ROUNDING)
    return restated(problem, Expectation() if is_mean else CVaR(1 / squares), problem.loss(cost))
