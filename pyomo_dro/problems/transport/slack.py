"""Supports that no decision makes bind, so that a risk is what it would be without them."""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.measures import RDU, distortions
from pyomo_dro.measures.slope_norms import slope_norm
from pyomo_dro.problems.problem import RiskProblem


def support_may_bind(problem: RiskProblem) -> bool:
    """It cannot, if the loss is affine and the moves that are worst without it fit, whichever samples are the worst.

    At order 1 those spread the radius over the distortion's first piece. At order 2 they follow its slope.
    """
    ball, measure = problem.ambiguity, problem.measure
    if not ball.has_support or ball.moves_are_limited:
        return ball.has_support
    is_convex = isinstance(measure, RDU) and measure.is_convex
    if not (is_convex and problem.is_affine and len(getattr(measure.utility, "slopes", ())) == 1):
        return True
    h = measure.distortion
    if ball.order == 2:
        return not ball.least_rooms[0].min() >= ball.radius * slope_norm(h, np.inf) / slope_norm(h, 2)
    if not isinstance(h, distortions.PiecewiseLinear):
        return True
    masses = np.clip(h.line.x[1] - np.arange(len(ball)) / len(ball), 0, 1 / len(ball))
    return bool((masses @ ball.least_rooms).min() < ball.radius)


def without_slack_support(problem: RiskProblem) -> RiskProblem:
    """The same risk at every decision. Its worst distributions may lie outside the support."""
    ball = problem.ambiguity
    if not isinstance(ball, WassersteinBall) or not ball.has_support or support_may_bind(problem):
        return problem
    return replace(problem, ambiguity=ball._without_support())
