"""The largest probability that some row fails, over the moment sets (Jiang and Guan, Corollary 4)."""

import numpy as np

from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.tolerances import TINY
from pyomo_dro.worst_case import covariance_chance, marginal_chance
from pyomo_dro.worst_case.chebyshev import Chebyshev, has_many_rows
from pyomo_dro.worst_case.deadline import is_checking
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator
from pyomo_dro.worst_case.fixed_rows import FixedRows, fixed_rows
from pyomo_dro.worst_case.split import largest_violation

_NEGLIGIBLE = 1e-12  # A row with less than this share of the likeliest row's probability adds only noise.
_MET = 1e-4  # Bounds within this share of each other settle the worst case of many rows.
_LEAST_MARGIN = 1e-3  # Relative to the rows' size. It keeps the weight of a tight row finite.


@evaluator(Chance, MOMENT_SETS)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    rows, ambiguity = fixed_rows(problem.ambiguity, problem.rows, x), problem.ambiguity
    deviations, curvatures = _variation(problem, rows)
    live = rows.at_risk(deviations + curvatures)
    if not len(live):
        return Evaluation(0.0, distribution=Distribution(problem.whole.mean[None, :], np.ones(1)))
    one_row = marginal_chance.one_row if isinstance(ambiguity, MarginalMomentSet) else covariance_chance.one_row
    singles = [one_row(problem, rows.slopes[k], rows.levels[k]) for k in live]
    worst, guesses = max(singles, key=float), np.array([single.value for single in singles])
    matters = (guesses >= _NEGLIGIBLE * worst.value) | (curvatures[live] > 0)
    live, guesses = live[matters], guesses[matters]
    if worst.value == 1 or (len(live) == 1 and not curvatures[live].any()):
        return worst
    order = 1 + min(len(live) + sum(len(rows.factors[k]) for k in live), ambiguity.dimension)
    too_large = (len(live) - 1) * order**4 > 2 * problem.options.get("max_lmi_order", 64) ** 4
    too_large = too_large and not curvatures.any() and not isinstance(ambiguity, MarginalMomentSet)
    bound = min(float(guesses.sum()), 1.0)
    if has_many_rows(problem):
        enough, touching = problem.alpha if is_checking() else 0.0, np.ones(len(live), dtype=bool)
        if bound > enough:
            by_ellipsoid, touching = _by_ellipsoid(problem, rows, live, enough)
            bound = min(bound, by_ellipsoid)
        if is_checking() and (bound <= enough or problem.method == "relaxation"):  # which promises nothing
            return Evaluation(bound, exact=False)
        if not too_large and not touching.all():
            # The worst case of some rows is a lower bound.
            found = largest_violation(problem, rows, live[touching], guesses[touching])[0]
            if bound <= found.value * (1 + _MET):
                return found
    if too_large:
        return Evaluation(bound, exact=False)
    return largest_violation(problem, rows, live, guesses + curvatures[live] / np.maximum(-rows.levels[live], TINY))[0]


def _by_ellipsoid(problem: ChanceProblem, rows: FixedRows, live: np.ndarray, enough: float) -> tuple[float, np.ndarray]:
    chebyshev, slopes = Chebyshev(problem.ambiguity), rows.slopes[live]
    margins = -rows.levels[live] - slopes @ (chebyshev.origin - problem.ambiguity.mean)
    if margins.min() <= 0:
        return 1.0, np.ones(len(live), dtype=bool)
    return chebyshev.bound(slopes @ chebyshev.root.T / margins[:, None], enough)


def row_weights(problem: ChanceProblem, x: np.ndarray) -> np.ndarray:
    """Positive weights of the rows for which the CVaR bound is the exact worst case at x."""
    rows = fixed_rows(problem.ambiguity, problem.rows, x)
    deviations, curvatures = _variation(problem, rows)
    margins = np.maximum(-rows.levels, _LEAST_MARGIN * max((deviations + curvatures).max(), -rows.levels.min()) or 1.0)
    weights, live = 2 / margins, rows.at_risk(deviations + curvatures)
    if len(live) > 1 and (rows.levels[live] < 0).all():
        guesses = (deviations[live] / margins[live]) ** 2 + curvatures[live] / margins[live]
        matters = guesses >= _NEGLIGIBLE * min(guesses.max(), 1)
        live, guesses = live[matters], guesses[matters]
        weights[live] = np.maximum(largest_violation(problem, rows, live, guesses)[1], 0.5 / margins[live])
    return weights


def _variation(problem: ChanceProblem, rows: FixedRows) -> tuple[np.ndarray, np.ndarray]:
    """The deviation of each row's linear part, and the mean of its quadratic part."""
    ambiguity = problem.ambiguity
    if isinstance(ambiguity, MarginalMomentSet):
        return np.abs(rows.slopes) @ ambiguity.spread, np.array(
            [np.sum((f * ambiguity.spread) ** 2) for f in rows.factors]
        )
    return np.sqrt(ambiguity.variances(rows.slopes)), np.array([ambiguity.variances(own).sum() for own in rows.factors])
