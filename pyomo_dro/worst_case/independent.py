"""Bounds on the risks of an affine cost, and on chance constraints, on independent entries."""

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.independent import OWN_MARGINALS
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance, EVaR, VaR
from pyomo_dro.problems import ChanceProblem, RandomCost, RiskProblem
from pyomo_dro.problems.thresholds import are_nested
from pyomo_dro.worst_case.downside import downside_premium
from pyomo_dro.worst_case.entropic import chernoff_bound, entropic_premium
from pyomo_dro.worst_case.estimates import simulated_bound
from pyomo_dro.worst_case.evaluation import Evaluation, evaluator
from pyomo_dro.worst_case.fixed_rows import fixed_rows


def has_normal_quantile(problem: RiskProblem) -> bool:
    plain = problem.method in ("auto", "socp") and problem.measure.omega is None
    return plain and problem.ambiguity.is_normal and problem.measure.alpha <= 0.5


def has_bounds(problem: RiskProblem, cost: RandomCost) -> bool:
    known = problem.ambiguity
    if not isinstance(known, Independent) or (known.laws and isinstance(problem.measure, VaR)):
        return False  # a heavy tail has a VaR, but no entropic bound on it
    return cost.is_affine_in_z


def bound(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """The EVaR, which is exact for itself, or the bound on the VaR that the problem's method stands for."""
    ((slopes,), (level,)), measure, known = cost.base.at(x), problem.measure, problem.ambiguity
    premium = downside_premium(problem, problem.method, slopes) if isinstance(measure, VaR) else None
    if premium is None:
        premium = entropic_premium(known, slopes, measure.rarity)[0]
    return Evaluation(float(level + slopes @ known.mean + premium), exact=isinstance(measure, EVaR))


@evaluator(Chance, Independent)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """Exact for one row of normal entries. Otherwise Chernoff's bound summed over the rows, or one from draws."""
    known, rows = problem.ambiguity, fixed_rows(problem.ambiguity, problem.rows, x)
    if known.laws or not problem.rows.is_linear or problem.method == "scenario":
        if not known.is_known:
            raise UnsupportedError(f"Beside Bounded entries, the rows must be affine in {OWN_MARGINALS}.")
        return Evaluation(simulated_bound(lambda *draws: rows.fail_at(known.sample(*draws), known.mean)), False)
    deviations = np.linalg.norm(rows.slopes * known.spread * known.is_random, axis=1)
    live = [
        k for k in rows.at_risk(deviations) if rows.levels[k] + known.reach(rows.slopes[k]).sum() > rows.tolerances[k]
    ]
    if known.is_normal:
        each = [special.ndtr(rows.levels[k] / deviations[k]) if deviations[k] else 1.0 for k in live]
    else:
        each = [chernoff_bound(known, rows.slopes[k], rows.tolerances[k] - rows.levels[k]) for k in live]
    each = [max(each)] if len(each) > 1 and are_nested(problem.rows) else each
    return Evaluation(min(float(sum(each)), 1.0), exact=not live or (known.is_normal and len(live) == 1))
