"""Risks on a Wasserstein ball that follow from a risk on its samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import Scenarios, WassersteinBall
from pyomo_dro.conic import Affine
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import RDU, RiskMeasure, WorstCase, distortions, utilities
from pyomo_dro.measures.slope_norms import slope_norm
from pyomo_dro.problems import RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.transport.parts import fixed, is_listed, split
from pyomo_dro.problems.transport.slack import support_may_bind, without_slack_support
from pyomo_dro.problems.transport.steepness import steepness
from pyomo_dro.tolerances import SOLVER_ZERO
from pyomo_dro.worst_case import split_risk, sums, transport_sums  # noqa: F401  (ours must come after theirs)
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator, risk_evaluator
from pyomo_dro.worst_case.transport_bounds import cost_bounds
from pyomo_dro.worst_case.transport_moves import best_moves, most_pieces, moved_samples
from pyomo_dro.worst_case.transport_risk import NOT_AFFINE


def has_closed_form(problem: Any) -> bool:
    """Whether the risk is that of each sample's worst cost, or the samples' own plus a premium for the radius."""
    return has_worst_samples(problem) or has_premium(problem)


def has_worst_samples(problem: Any) -> bool:
    ball, measure = problem.ambiguity, problem.measure
    is_risk = isinstance(measure, RiskMeasure) and not isinstance(measure, WorstCase)
    return is_risk and isinstance(ball, WassersteinBall) and ball.moves_are_limited


def has_premium(problem: Any) -> bool:
    ball, measure = problem.ambiguity, problem.measure
    if not isinstance(ball, WassersteinBall) or ball.moves_are_limited or support_may_bind(problem):
        return False
    if not (isinstance(measure, RDU) and measure.is_convex and isinstance(measure.utility, utilities.PiecewiseLinear)):
        return False
    is_affine = len(measure.utility.slopes) == 1 and not any(cost.maxima for cost in problem.costs)
    return problem.is_linear and (ball.order == 1 or is_affine or math.isinf(premium_rate(problem)))


def premium_rate(problem: RiskProblem) -> float:
    """What the radius adds for each unit of the loss's steepness. The norm of h' is conjugate to the order."""
    ball = problem.ambiguity
    return ball.radius * slope_norm(problem.measure.distortion, 2 if ball.order == 2 else math.inf)


def _is_smooth(problem: RiskProblem) -> bool:
    return has_premium(problem) and not isinstance(problem.measure.distortion, distortions.PiecewiseLinear)


@risk_evaluator(RDU, WassersteinBall, when=_is_smooth)
def with_premium(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """No distribution on finitely many points attains it."""
    problem = without_slack_support(problem)
    ball, loss, most = problem.ambiguity, fixed(problem.loss(cost), x), most_pieces(problem)
    nominal = evaluate(replace(problem, ambiguity=ball.empirical, whole=problem.whole.empirical, costs=(cost,)), x)
    steep, exact = steepness(split(ball._with(order=1.0), loss, most), most)
    if math.isinf(rate := premium_rate(problem)):
        terms = max(leaf.slopes.absolute().at(np.abs(x)).max() for leaf in cost.leaves())
        return Evaluation(math.inf) if steep > SOLVER_ZERO * terms else nominal
    return Evaluation(nominal.value + rate * steep, exact) if steep else nominal


@evaluator(RiskMeasure, WassersteinBall, when=has_worst_samples)
def on_worst_samples(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    """The measure on scenarios, with an entry for each cost that holds the samples' worst values of it."""
    if not (ball := problem.ambiguity).radius:
        return evaluate(replace(problem, ambiguity=ball.empirical, whole=problem.whole.empirical), x)
    found = [_worst_costs(problem, cost, x) for cost in problem.costs]
    known = Scenarios._of(np.column_stack([values for values, _ in found]), ball.empirical.probabilities)
    costs = tuple(RandomCost(RandomRows(Affine.of(row), Affine.of(0.0))) for row in np.eye(len(found)))
    inner = replace(problem, whole=known, ambiguity=known, entries=np.arange(len(found)), costs=costs)
    risk = evaluate(inner, x)
    if any(moves is None for _, moves in found):
        return replace(risk, exact=False, distribution=None)
    if risk.distribution is None or len(risk.distribution.points) != len(ball):
        return replace(risk, distribution=None)
    worst = 0 if len(costs) == 1 else int(np.argmax([evaluate(replace(inner, costs=(c,)), x).value for c in costs]))
    moves, masses = found[worst][1], risk.distribution.probabilities
    assert moves is not None
    return replace(risk, distribution=moved_samples(problem, np.arange(len(ball)), moves, masses))


def _worst_costs(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """With the moves that give them, or None where they are only bounds."""
    if not cost.is_linear:
        raise UnsupportedError(NOT_AFFINE)
    ball, cost, most = problem.ambiguity, fixed(cost, x), most_pieces(problem)
    part = split(ball, cost, most)
    if not is_listed(part, most):
        return cost_bounds(ball, cost), None
    return best_moves(part, np.arange(len(ball)), np.zeros(len(ball)), ball.dimension)
