"""The level at which a cost's tails come closest to an envelope."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from pyomo_dro.ambiguity import Mixture, MomentSet, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible, possible_probabilities
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import PEM
from pyomo_dro.problems import RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.parts import on_part
from pyomo_dro.tolerances import FEASIBILITY, SOLVER_ZERO, TIGHT, TINY
from pyomo_dro.worst_case.evaluation import evaluate
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.largest_cost import MOST_PIECES

_MOST_PEAKS = 5
_LEAST_TAIL = 1e-6  # The smallest tail probability that is searched where each value takes a solve.
_LEAST_TAIL_CLOSED_FORM = 1e-12  # The smallest one that is searched where a formula gives the values.
_FIRST_THETA = 1e-7  # The grid of levels starts here, since the ratio is not defined at 0.
_LEAST_LAST_THETA = 1e-3  # The grid reaches at least this far, however fast the envelope falls.
_FIRST_THETA_SOLVED = 1e-4  # It starts here for solved risks, whose error a smaller theta would magnify.
_BEFORE_CORNER = 1e-8  # The grid has a point this share before each corner, where a quantile jumps.
_POSITIVE_RISK = 1e-8  # Relative to the scale. A larger risk at the first theta makes the ratio grow without bound.
_THETA_ACCURACY = 1e-8  # The error allowed in the logarithm of theta at a peak.
_TIE = 2e-9  # A tail within this share of beta counts as allowed. It is twice what the counterparts allow.


def scale_and_slack(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[float, float]:
    """How much the cost varies, or 0 if only by rounding; and how far above 0 it may be by rounding."""
    if not problem.is_random:
        return 0.0, FEASIBILITY * float(cost.base.intercepts.absolute().at(np.abs(x))[0]) + TIGHT
    ambiguity = problem.ambiguity
    rows = fixed_rows(ambiguity, RandomRows.stack(cost.leaves()), x)
    root = ambiguity.root if hasattr(ambiguity, "root") else sparse.diags_array(ambiguity.spread)
    sizes = np.linalg.norm(rows.slopes @ root.T, axis=1) + [np.sum((own @ root.T) ** 2) for own in rows.factors]
    steady = (sizes <= rows.jitters).all()
    return 0.0 if steady else float(sizes.max()), float((rows.tolerances + SOLVER_ZERO * steady * rows.sizes).sum())


def worst_level(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[float, float]:
    """The largest ratio of the tail risk at `beta(theta)` to theta, and the theta at which it is reached."""
    measure, ambiguity = problem.measure, problem.ambiguity
    least, corners, costly = _LEAST_TAIL, np.zeros(0), False
    if isinstance(centre_of(ambiguity), Scenarios) and is_known(ambiguity):
        risk, corners = _scenario_tails(problem, cost, x)
        least = possible_probabilities(ambiguity).min() / 2
    elif isinstance(ambiguity, MomentSet) and cost.is_affine_in_z:
        slope, level = cost.base.at(x)
        mean, deviation = level[0] + slope[0] @ ambiguity.mean, np.linalg.norm(ambiguity.root @ slope[0])
        least = _LEAST_TAIL_CLOSED_FORM

        def risk(beta: np.ndarray) -> Any:
            return mean + deviation * np.vectorize(ambiguity.safety_factor)(np.maximum(beta, TINY))
    elif isinstance(measure, PEM):
        raise UnsupportedError(
            "PEM needs Scenarios, or a MomentSet and an affine payoff. CREM(envelope=...) bounds it."
        )
    else:
        costly = True

        def risk(beta: np.ndarray) -> Any:
            tail = measure.tail_measure(float(np.clip(beta, _LEAST_TAIL, 1 - TIGHT)))
            return evaluate(replace(problem, measure=tail, costs=(cost,)), x).value

    scale, slack = scale_and_slack(problem, cost, x)
    at_zero = 0.0 if isinstance(ambiguity, MOMENT_SETS) else max(float(risk(measure.envelope(0.0))), 0.0)
    if at_zero > SOLVER_ZERO * scale + slack:
        return math.inf, 0.0

    def ratio(log_theta: float | np.ndarray) -> Any:
        return (risk(measure.envelope(np.exp(log_theta))) - at_zero) / np.exp(log_theta)

    last = math.log(max(float(measure.envelope.inverse(least)), _LEAST_LAST_THETA))
    first = _FIRST_THETA_SOLVED if costly and not isinstance(ambiguity, MOMENT_SETS) else _FIRST_THETA
    grid = np.linspace(math.log(first), last, 80 if isinstance(ambiguity, MOMENT_SETS) else 400)
    if len(corners):
        grid = np.union1d(
            grid, np.log(np.maximum(measure.envelope.inverse(corners * (1 - _BEFORE_CORNER)), _FIRST_THETA))
        )
    values = _where_promising(ratio, grid) if costly else ratio(grid)
    best = int(values.argmax())
    if values[best] <= 0:
        return 0.0, math.exp(grid[best])
    if best == 0 and isinstance(ambiguity, MOMENT_SETS) and values[0] * _FIRST_THETA > _POSITIVE_RISK * scale:
        return math.inf, 0.0
    if (
        best == len(grid) - 1
        and values[-1] > math.exp((grid[-1] - grid[-2]) / 30) * values[-2]
        and _is_unbounded(problem, cost, x)
    ):
        return math.inf, math.inf
    # Each corner of the tail may give a peak of its own, and a narrow one can beat the best point of the grid.
    padded, step = np.pad(values, 1, constant_values=-np.inf), np.diff(grid).max()
    peaks = (values >= padded[:-2]) & (values >= padded[2:]) & (values * math.exp(step) > values[best])
    found = [(float(values[best]), math.exp(grid[best]))]
    for peak in np.flatnonzero(peaks)[np.argsort(-values[peaks])[:_MOST_PEAKS]]:
        bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        refined = minimize_scalar(lambda point: -float(ratio(point)), bounds=bounds, options={"xatol": _THETA_ACCURACY})
        found.append((-float(refined.fun), math.exp(refined.x)))
    return max(found)


def _is_unbounded(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> bool:
    ambiguity = problem.ambiguity
    if isinstance(ambiguity, Mixture):
        parts = (on_part(replace(problem, costs=(cost,)), k) for k in ambiguity.live)
        return any(_is_unbounded(own, own.costs[0], x) for own in parts)
    if not isinstance(ambiguity, WassersteinBall):
        return isinstance(ambiguity, MOMENT_SETS)
    rows = cost.pieces() if cost.piece_count <= MOST_PIECES else RandomRows.stack(cost.leaves())
    return bool(ambiguity.open_ended(rows.at(x)[0]).any())


def _where_promising(ratio: Callable[[float], float], grid: np.ndarray) -> np.ndarray:
    """The ratios, but -inf where they cannot be the largest or positive: the risk in them grows along the grid."""
    values, last = np.full(len(grid), -np.inf), len(grid) - 1
    values[last], values[last - 1] = ratio(grid[last]), ratio(grid[last - 1])
    spans = [(0, last - 1)]  # Each is a run of points without a value, and ends at one that has one.
    while spans:
        first, end = spans.pop()
        if first < end and values[end] * math.exp(grid[end] - grid[first]) > max(values.max(), 0):
            middle = (first + end) // 2
            values[middle] = ratio(grid[middle])
            spans += [(first, middle), (middle + 1, end)]
    return values


def _scenario_tails(
    problem: RiskProblem, cost: RandomCost, x: np.ndarray
) -> tuple[Callable[[np.ndarray], Any], np.ndarray]:
    """The VaR or CVaR as a function of the tail probability, and the probabilities at which it has corners."""
    centre, kept = centre_of(problem.ambiguity), possible(problem.ambiguity)
    costs = outcomes(cost, centre.samples[kept], x)[0]
    order = np.argsort(-costs)
    costs, p = costs[order], centre.probabilities[kept][order]
    tails, sums = np.cumsum(p), np.cumsum(p * costs)

    def risk(beta: np.ndarray) -> Any:
        if isinstance(problem.measure, PEM):
            return costs[np.minimum(np.searchsorted(tails, beta * (1 + _TIE), side="right"), len(costs) - 1)]
        beta = np.maximum(beta, p[0])
        return np.interp(beta, tails, sums) / beta

    return risk, tails
