"""Rows that hold where one linear form of a known random vector lies in an interval."""

import numpy as np

from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.ambiguity.forms import can_convolve, form_of, is_normal
from pyomo_dro.problems import ChanceProblem, RandomRows
from pyomo_dro.problems.projections import is_law
from pyomo_dro.worst_case.evaluation import Evaluation
from pyomo_dro.worst_case.fixed_rows import fixed_rows


def is_interval(ambiguity: object, rows: RandomRows) -> bool:
    """Whether the rows are parallel, along a form whose distribution function is known."""
    law = centre_of(ambiguity)
    if not (is_law(ambiguity) and rows.is_linear):
        return False
    if not isinstance(law, Independent) or is_normal(law) or (law.is_known and law.is_random.sum() == 1):
        return law.dimension == 1 or rows.common_direction() is not None
    # A sum of such entries is convolved, once.
    return rows.slopes.is_constant and can_convolve(law) and rows.common_direction() is not None


def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """The form's two tails, and then the most that a ball can make of their probability."""
    ball, law = problem.ambiguity, centre_of(problem.ambiguity)
    rows = fixed_rows(law, problem.rows, x)
    deviations = np.linalg.norm(rows.slopes * law.spread, axis=1)
    if not len(live := rows.at_risk(deviations)):
        return Evaluation(0.0)
    direction = rows.slopes[live[deviations[live].argmax()]]
    form, margins = form_of(law, direction), (rows.tolerances - rows.levels)[live]
    # A tolerance is for ties on an atom. Elsewhere it would only shift the quantile.
    margins = -rows.levels[live] if form.is_continuous else margins
    multiples = rows.slopes[live] @ direction / (direction @ direction or 1)
    nominal = float((margins[multiples == 0] < 0).any())
    for sign in (1.0, -1.0):
        if (side := sign * multiples > 0).any():
            nominal += form.tail(sign * direction @ law.mean + (margins[side] / np.abs(multiples[side])).min(), sign)
    nominal = min(nominal, 1.0)
    return Evaluation(nominal if is_known(ball) else ball.divergence.worst_probability(nominal, ball.radius))
