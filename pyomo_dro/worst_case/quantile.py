"""The worst value-at-risk: the least level whose worst probability of being exceeded is at most alpha."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.ambiguity import CONTINUOUS_SETS, DivergenceBall, Gaussian, KernelDensity, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import FiniteSet, centre_of, possible
from pyomo_dro.measures import Expectation, VaR
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, risk_evaluator
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.recourse.measures import chance_of

_LEAST_STEP = 1e-9  # Relative. A cost that never exceeds its centre by this much counts as constant.
_ACCURACY = 1e-10  # The error allowed in the quantile, relative to how much the cost varies.
TIE = 1e-8  # A probability within this share of alpha counts as allowed.


@risk_evaluator(VaR, (*CONTINUOUS_SETS, Scenarios, Gaussian, KernelDensity, DivergenceBall))
def value_at_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    ambiguity, alpha = problem.ambiguity, problem.measure.alpha
    if isinstance(ambiguity, WassersteinBall) and not ambiguity.radius:
        return _on_scenarios(replace(problem, ambiguity=ambiguity.empirical, whole=problem.whole.empirical), cost, x)
    if isinstance(centre_of(ambiguity), Scenarios):
        return _on_scenarios(problem, cost, x)
    pieces, corners = cost.pieces(), ambiguity.mean + np.outer([0, -1, 1], ambiguity.spread)
    centre, *others = outcomes(cost, corners, x)[0]
    step = max(float((np.abs(pieces.at(x)[0]) @ ambiguity.spread).max()), *np.abs(np.subtract(others, centre)))

    def at(steps: float) -> Evaluation:
        return evaluate(problem.below(pieces, centre + steps * step), x)

    step = step or _LEAST_STEP * abs(centre)
    if not step or not at(_LEAST_STEP).value:
        return Evaluation(float(centre))
    low, high = -1.0, 1 / math.sqrt(alpha)
    while at(high).value > alpha:
        if high > 1e12:
            return Evaluation(math.inf)
        high *= 4
    while at(low).value <= alpha:
        low *= 4
    steps = brentq(lambda steps: at(steps).value - alpha, low, high, xtol=_ACCURACY)
    found = at(steps)
    return Evaluation(float(centre + steps * step), found.exact, found.distribution)


def _on_scenarios(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """The quantile is one of the outcomes, so bisect among those."""
    costs = outcomes(cost, centre_of(problem.ambiguity).samples[possible(problem.ambiguity)], x)[0]
    levels, limit = np.unique(costs), problem.measure.alpha * (1 + TIE)
    pieces = cost.pieces() if cost.has_few_pieces else None

    def above(level: float) -> Evaluation:
        if pieces is not None:
            return evaluate(problem.below(pieces, level), x)
        return chance_of(problem.below(cost.base, 0.0), problem.whole, costs > level)

    # The largest outcome always qualifies, even where rounding would say otherwise.
    place = bisect_left(levels[:-1], True, key=lambda level: above(level).value <= limit)
    return Evaluation(float(levels[place]), True, above(levels[max(place - 1, 0)]).distribution)


def upper_quantile(values: np.ndarray, probabilities: np.ndarray, allowed: float) -> float:
    """The least of the values above which lies at most the `allowed` probability."""
    order = np.argsort(-values)
    return float(values[order[np.searchsorted(np.cumsum(probabilities[order])[:-1], allowed, side="right")]])


def worst_outcome_quantile(ambiguity: FiniteSet, values: np.ndarray, allowed: float) -> float:
    """The same under every distribution in a set, for the values in its possible scenarios."""
    oracle, levels = RankOracle(Expectation(), ambiguity), np.unique(values)

    def is_rare(level: float) -> bool:
        return bool(oracle(1.0 * (values > level)).probabilities[values > level].sum() <= allowed)

    return float(levels[bisect_left(levels[:-1], True, key=is_rare)])
