"""Risks on known distributions: by a closed form, else by quadrature, else as an estimate from fresh draws."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, Independent, KernelDensity, Scenarios
from pyomo_dro.ambiguity.forms import all_outcomes
from pyomo_dro.measures import RDU, Chance, EVaR, VaR
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import ChanceProblem, RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.projections import LAWS, is_convex, is_law, projections
from pyomo_dro.problems.sampling import sample_size
from pyomo_dro.problems.tails import why_infinite
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case import density_chance, enveloping, independent, intervals, quantile  # noqa: F401  (they come first)
from pyomo_dro.worst_case.estimates import estimate
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator, risk_evaluator
from pyomo_dro.worst_case.normal import has_normal_form, normal_risk
from pyomo_dro.worst_case.quadrature import quadrature_risk

_MOST_PIECES = 4096  # into which the cost of a value-at-risk is multiplied out
_MOST_NUMBERS, _LEAST_DRAWS = 4_000_000, 16  # in one of the small samples of an estimate


@evaluator(Chance, LAWS, when=lambda problem: _has_two_tails(problem))
def interval_violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    return intervals.violation(problem, x)


def _has_two_tails(problem: ChanceProblem) -> bool:
    """One row has a closed form of its own, unless its entry is neither normal nor from a density of ours."""
    known = problem.ambiguity
    is_new = len(problem.rows) > 1 or (isinstance(known, Independent) and not known.is_normal)
    return is_new and intervals.is_interval(known, problem.rows)


@evaluator(EnvelopingMeasure, LAWS, when=lambda problem: is_law(problem.ambiguity))
def target_risk(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    return enveloping.with_tails(problem, x, lambda cost: risk(problem, cost, x))


@risk_evaluator((RDU, EVaR, VaR), LAWS, when=lambda problem: is_law(problem.ambiguity))
def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    if isinstance(problem.measure, VaR):
        return _value_at_risk(problem, cost, x)
    if why_infinite(replace(problem, costs=(cost,)), x):
        return Evaluation(math.inf)
    if has_normal_form(problem, cost):
        return Evaluation(normal_risk(problem, cost, x))
    if isinstance(problem.measure, EVaR) and independent.has_bounds(problem, cost):
        return independent.bound(problem, cost, x)
    if is_convex(problem.measure) and (found := projections(problem, cost)) is not None:
        return Evaluation(quadrature_risk(problem, *found, x))
    return estimated(problem, cost, x)


def _value_at_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    is_plain = problem.measure.omega is None and problem.method in ("auto", "socp", "quantile", "sampling")
    known, is_bound = problem.ambiguity, independent.has_bounds(problem, cost)
    if is_plain or not is_bound:
        if has_normal_form(problem, cost):
            return Evaluation(normal_risk(problem, cost, x))
        if (listed := _as_scenarios(known)) is not None:
            return _on(problem, cost, listed, x)
        is_small = cost.is_linear and cost.piece_count <= _MOST_PIECES
        if is_small and intervals.is_interval(problem.ambiguity, RandomRows.stack(cost.leaves())):
            tied = VaR(problem.measure.alpha * (1 + TIGHT))  # or any level between two atoms would be a root
            return quantile.value_at_risk(replace(problem, measure=tied), cost, x)
    if is_bound and problem.method != "sampling":
        return independent.bound(problem, cost, x)
    return estimated(problem, cost, x)


def _as_scenarios(known: AmbiguitySet) -> Scenarios | None:
    if isinstance(known, KernelDensity) and not known.bandwidth.any():
        return Scenarios(known.samples)
    return all_outcomes(known) if isinstance(known, Independent) and known.is_known else None


def estimated(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    affordable = max(_MOST_NUMBERS // problem.ambiguity.dimension, _LEAST_DRAWS)
    size = min(sample_size(problem), 2 ** int(math.log2(affordable)))
    return estimate(problem.ambiguity, lambda draws: _on(problem, cost, draws, x).value, size)


def _on(problem: RiskProblem, cost: RandomCost, points: AmbiguitySet, x: np.ndarray) -> Evaluation:
    """They hold only the problem's entries, so they are no worst distribution to show."""
    own = replace(problem, costs=(cost,), whole=points, ambiguity=points, entries=np.arange(points.dimension))
    return replace(evaluate(own, x), distribution=None)
