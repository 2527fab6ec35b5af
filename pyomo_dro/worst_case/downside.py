"""Bertsimas and Sim's bounds on the value-at-risk of a sum of bounded independent entries, above its mean."""

import math

import numpy as np

from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.separable import separable
from pyomo_dro.tolerances import INTEGRALITY

DEFAULT_EPSILON = 0.01

_LEAST_EPSILON = 1e-9  # A smaller epsilon would take too many chords, and no solver could resolve it.


def budgeted(deviations: np.ndarray, budget: float) -> float:
    """The sum of the `budget` largest deviations, the last in part."""
    return float(np.sort(deviations)[::-1] @ np.clip(budget - np.arange(len(deviations)), 0, 1))


def fixed_budget(problem: RiskProblem) -> float:
    """Omega sqrt(m), for the m uncertain entries that the cost mentions, whether or not their variables are fixed."""
    return problem.measure.safety_factor * math.sqrt(np.count_nonzero(problem.whole.spread[problem.mentioned]))


def chord_lines(problem: RiskProblem) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and intercepts of Theorem 5's chords of `Omega sqrt(w)`, times 1 + epsilon to lie above it."""
    form = separable(problem)
    if isinstance(form, str):
        raise UnsupportedError(f"Method 'piecewise' {form}.")
    epsilon = number(problem.options.get("epsilon", DEFAULT_EPSILON), "epsilon", at_least=_LEAST_EPSILON)
    squares = (form.slopes * problem.ambiguity.spread[form.entries]) ** 2
    if not squares.any():
        return np.zeros(1), np.zeros(1)
    least, ratio = squares[squares > 0].min(), (1 + epsilon + math.sqrt((1 + epsilon) ** 2 - 1)) ** 4
    count = math.ceil(math.log(len(form.columns) * squares.max() / least) / math.log(ratio)) + 1
    roots = np.sqrt(np.append(0, least * ratio ** np.arange(count)))
    slopes = (1 + epsilon) * problem.measure.safety_factor / (roots[1:] + roots[:-1])
    return slopes, slopes * roots[1:] * roots[:-1]


def downside_premium(problem: RiskProblem, method: str, slopes: np.ndarray) -> float | None:
    """The bound of one of the paper's models, or None for any other method."""
    deviations, omega = np.abs(slopes) * problem.ambiguity.spread, problem.measure.safety_factor
    if method in ("ellipsoid", "frank_wolfe"):
        return omega * float(np.linalg.norm(deviations))
    if method == "piecewise":
        rises, levels = chord_lines(problem)
        return float((rises * (deviations @ deviations) + levels).min())
    if method == "budget":
        return budgeted(deviations, fixed_budget(problem))
    if method == "adaptive_budget":
        return budgeted(
            deviations, omega * math.sqrt(np.count_nonzero(deviations > INTEGRALITY * problem.ambiguity.spread))
        )
    return None
