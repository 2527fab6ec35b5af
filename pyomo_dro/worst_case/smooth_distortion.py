"""Smooth concave distortions on sets of continuous distributions, between two polylines."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import CONTINUOUS_SETS
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.measures import RDU, WorstCase
from pyomo_dro.measures.bands import bracket, matched_bracket
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.slope_norms import power_at_zero
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.smooth import as_tail_mean, banded, has_moment_form, is_smooth, restated
from pyomo_dro.problems.tails import is_unbounded, open_ends, why_infinite
from pyomo_dro.tolerances import NONCONVEX_GAP
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, risk_evaluator
from pyomo_dro.worst_case.transport_closed_forms import has_closed_form
from pyomo_dro.worst_case.transport_ranked import RankedMoves, has_ranked_moves

FIRST_ERROR = 1e-3  # of a polyline, which then has about 16 pieces
FINEST_ERROR = 2e-7  # which takes about a thousand


def needs_polylines(problem: RiskProblem) -> bool:
    """Draws serve a mixture that holds a known distribution."""
    return not (has_closed_form(problem) or can_draw(problem.ambiguity))


def polylines(problem: RiskProblem, error: float) -> tuple[Polyline, Polyline]:
    distortion, known = problem.measure.distortion, problem.ambiguity
    if has_open_tail(problem):
        return matched_bracket(distortion, error)
    return bracket(distortion, error, not isinstance(known, MOMENT_SETS) and bool(open_ends(known).any()))


def has_open_tail(problem: RiskProblem) -> bool:
    """Whether h is vertical at 0 and the cost has no upper bound, so that no polyline bounds the risk."""
    return power_at_zero(problem.measure.distortion) < 1 and is_unbounded(problem, open_ends(problem.ambiguity))


def finer(error: float, gap: float, allowed: float) -> float:
    """The gap between the two polylines' risks falls in proportion to their error."""
    return max(error * float(np.clip(0.6 * allowed / gap if 0 < gap < math.inf else 1, 1 / 30, 1 / 3)), FINEST_ERROR)


def under(problem: RiskProblem, cost: RandomCost, line: Polyline, x: np.ndarray) -> Evaluation:
    loss = problem.loss(cost)
    found = evaluate(banded(problem, loss, line), x)
    if not (jump := line.y[0]):
        return found
    largest = evaluate(restated(problem, WorstCase(), loss), x)
    return replace(found, value=(1 - jump) * found.value + jump * largest.value)


def key_of(problem: RiskProblem, x: np.ndarray) -> bytes:
    """Under which a solve leaves its own evaluation at x, which is as accurate as its `tol`."""
    return np.delete(x[: len(problem.decisions)], problem.value_column).tobytes()


@risk_evaluator(RDU, CONTINUOUS_SETS, when=lambda problem: is_smooth(problem.measure) and needs_polylines(problem))
def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    if why_infinite(replace(problem, costs=(cost,)), x):
        return Evaluation(math.inf)
    if (known := problem.evaluations.get(key_of(problem, x))) is not None:
        return known
    if power_at_zero(problem.measure.distortion) <= 0.5 and has_open_tail(problem):  # finite only as nothing varies
        return evaluate(restated(problem, WorstCase(), problem.loss(cost)), x)
    if has_moment_form(problem):
        return Evaluation(evaluate(as_tail_mean(problem, cost), x).value)
    if has_ranked_moves(problem) and (near := RankedMoves(problem, cost).evaluation(x, NONCONVEX_GAP / 2)).exact:
        return near
    error = problem.options.get("error", FIRST_ERROR)
    while True:
        below, above = polylines(problem, error)
        if not (high := under(problem, cost, above, x)).exact:
            return Evaluation(high.value, False)
        low = under(problem, cost, below, x)
        gap, allowed = high.value - low.value, NONCONVEX_GAP * max(abs(high.value), problem.spread(x))
        if gap <= allowed or error <= FINEST_ERROR:
            # Chords miss a smooth curve by twice as much as tangents do, as in Simpson's rule.
            is_exact = gap <= allowed and not has_open_tail(problem)
            return Evaluation(high.value - gap / 3, is_exact, high.distribution)
        error = finer(error, gap, allowed)
