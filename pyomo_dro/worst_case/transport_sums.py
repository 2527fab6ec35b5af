"""VaR and CREM on a Wasserstein ball, for sums of more maxima than can be multiplied out."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.errors import SolverError
from pyomo_dro.measures import CVaR, VaR, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.transport.parts import fixed, has_sums, is_listed, only_steepness_matters, split
from pyomo_dro.problems.transport.steepness import steepness
from pyomo_dro.worst_case import quantile  # noqa: F401  (its evaluator must come first, for ours to prevail)
from pyomo_dro.worst_case.enveloping import EnvelopeEvaluation, enveloping_risk
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator, risk_evaluator
from pyomo_dro.worst_case.transport_bounds import scale_bound
from pyomo_dro.worst_case.transport_moves import most_pieces


def _has_too_many_pieces(problem: RiskProblem) -> bool:
    many = (has_sums(cost) and cost.piece_count > most_pieces(problem) for cost in problem.costs)
    return problem.is_linear and any(many)


@risk_evaluator(VaR, WassersteinBall, when=_has_too_many_pieces)
def quantile_bound(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    tail = replace(problem, measure=CVaR(problem.measure.alpha), costs=(cost,))
    return Evaluation(evaluate(tail, x).value, False)


@evaluator(EnvelopingMeasure, WassersteinBall, when=_has_too_many_pieces)
def envelope_or_bound(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    """It is found from worst expectations, and so is a bound where they are."""
    ball, most, measure = problem.ambiguity, most_pieces(problem), problem.measure
    costs = [fixed(cost, x) for cost in problem.costs]
    parts = [split(ball, cost, most) for cost in costs]
    if only_steepness_matters(ball):
        return replace(enveloping_risk(problem, x), exact=all(steepness(part, most).exact for part in parts))
    if all(is_listed(part, most) for part in parts):
        return enveloping_risk(problem, x)

    @cache
    def by_search() -> Any:
        return replace(enveloping_risk(problem, x), exact=False)

    if getattr(measure, "has_utility", False) and isinstance(measure.utility, utilities.PiecewiseLinear):
        # One program replaces a search with one in each step, unless the target is on the edge of being out of reach.
        with suppress(SolverError):
            value = max(scale_bound(ball, cost, measure.utility) for cost in costs)
            tail_bound = None if measure.utility.slopes.min() else lambda phi: by_search().tail_bound(phi)
            return EnvelopeEvaluation(value, False, None, tail_bound, lambda theta: by_search().coherent_risk(theta))
    return by_search()
