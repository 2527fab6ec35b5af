"""CREM and PEM at a given decision, from their definitions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from pyomo_dro.ambiguity import DivergencePenalty, MomentSet, Scenarios
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible, possible_probabilities
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import CREM, PEM, Expectation, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.tails import why_infinite
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.envelope_levels import scale_and_slack, worst_level
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator
from pyomo_dro.worst_case.ranking import RankOracle

_MEAN = Expectation()
# The error allowed in the logarithm of the best shift. The value is flat there, so its error is far less.
_SHIFT_ACCURACY = 1e-7
_SCALE_ACCURACY = 1e-10  # The error allowed in the logarithm of k, and so relative to the risk.


@dataclass(frozen=True, eq=False)
class EnvelopeEvaluation(Evaluation):
    """Besides the value, two functions.

    `tail_bound(phi)` bounds the probability of missing the target by more than phi. It is None for an unbounded
    utility. `coherent_risk(theta)` is `inf_a a + theta rho(X + a)`, which is at most theta times the value; for PEM
    it is the value-at-risk at that level.
    """

    tail_bound: Callable[[ArrayLike], np.ndarray] | None = field(default=None, repr=False)
    coherent_risk: Callable[[float], float] | None = field(default=None, repr=False)


@evaluator(EnvelopingMeasure, object)
def enveloping_risk(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    exact = getattr(problem.ambiguity, "is_exact", True)
    return with_tails(problem, x, lambda cost: Evaluation(_value(problem, cost, x), exact))


def with_tails(problem: RiskProblem, x: np.ndarray, risk_of: Callable[[RandomCost], Evaluation]) -> EnvelopeEvaluation:
    """The largest risk of the costs, with the two functions that follow from it."""

    def value(shift: float) -> float:
        return max(risk_of(cost.shifted(-shift)).value for cost in problem.costs)

    def coherent_risk(theta: float) -> float:
        theta = number(theta, "theta", above=0)
        if isinstance(problem.measure, PEM):
            return evaluate(replace(problem, measure=problem.measure.at_level(theta)), x).value
        mean, scale = (
            evaluate(replace(problem, measure=_MEAN), x).value,
            max(scale_and_slack(problem, c, x)[0] for c in problem.costs),
        )
        if not scale:
            return mean

        def total(log_shift: float) -> float:
            shift = mean + scale * math.exp(log_shift)
            return min(shift + theta * value(shift), mean + scale * (1e9 - log_shift))

        return float(minimize_scalar(total, bounds=(-14, 12), options={"xatol": _SHIFT_ACCURACY}).fun)

    found = [risk_of(cost) for cost in problem.costs]
    worst, exact = max(found, key=float), all(own.exact for own in found)
    tail_bound = _tail_bound(problem.measure, worst.value)
    return EnvelopeEvaluation(worst.value, exact, None, tail_bound, coherent_risk, interval=worst.interval)


def _tail_bound(measure: CREM | PEM, value: float) -> Callable[[ArrayLike], np.ndarray] | None:
    utility = measure.utility
    ceiling = float(utility(1e200))
    if measure.envelope is None and ceiling > 1e100:
        return None

    def bound(shortfall: ArrayLike) -> np.ndarray:
        shortfall = np.asarray(shortfall, dtype=float)
        theta = np.maximum(shortfall, 0) / (value or 1)
        found = ceiling / (ceiling - utility(-theta)) if measure.envelope is None else measure.envelope(theta)
        return np.where(shortfall < 0, 1.0, found * (value > 0))[()]

    return bound


def _value(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> float:
    scale, slack = scale_and_slack(problem, cost, x)
    if isinstance(problem.ambiguity, DivergencePenalty):
        raise UnsupportedError("A CREM or PEM is not defined under a penalty. Use a DivergenceBall.")
    if why_infinite(replace(problem, costs=(cost,)), x):
        return math.inf
    finite = isinstance(centre_of(problem.ambiguity), Scenarios)
    if finite or not scale:
        centre = problem.ambiguity.mean[None, :] if problem.is_random else np.zeros((1, 0))
        samples = centre_of(problem.ambiguity).samples[possible(problem.ambiguity)] if finite else centre
        if outcomes(cost, samples, x)[0].max() <= slack:
            return 0.0
        if not scale:
            return math.inf
    closed_form = isinstance(problem.ambiguity, Scenarios) or (
        isinstance(problem.ambiguity, MomentSet) and cost.is_affine_in_z
    )
    if problem.measure.envelope is not None and (closed_form or not getattr(problem.measure, "has_utility", False)):
        return worst_level(problem, cost, x)[0]
    found = _least_scale(problem, cost, x, scale, finite)
    linear = isinstance(problem.measure.utility, utilities.PiecewiseLinear)
    if found == math.inf and linear and (cost.maxima or not isinstance(problem.ambiguity, MOMENT_SETS)):
        # Such a risk jumps from a finite value to infinity, and optima lie on that edge, within a solver's tolerance.
        return _least_scale(problem, cost.shifted(-slack), x, scale, finite)
    return found


def _least_scale(problem: RiskProblem, cost: RandomCost, x: np.ndarray, scale: float, finite: bool) -> float:
    """The least k at which the worst expected loss of cost / k is 0. That falls as k grows."""
    known, utility, mean = problem.ambiguity, problem.measure.utility, replace(problem, measure=_MEAN)
    if finite:
        oracle = RankOracle(_MEAN, problem.ambiguity)
        costs = outcomes(cost, oracle.samples, x)[0]
    elif not isinstance(utility, utilities.PiecewiseLinear):
        raise UnsupportedError("On this set a CREM needs a piecewise-linear utility. Scenarios take any.")
    elif (
        isinstance(problem.ambiguity, MOMENT_SETS)
        and np.ptp(utility.slopes)
        and evaluate(replace(mean, costs=(cost,)), x).value > -SOLVER_ZERO * scale
    ):
        return math.inf

    def excess(log_k: float) -> float:
        k = scale * math.exp(log_k)
        if finite:
            losses = k * np.minimum(-utility(-costs / k), 1e100)
            weights = possible_probabilities(known) if is_known(known) else oracle(losses).weights
            return float(weights @ losses) / scale - ACCUMULATED_ROUNDING
        loss = cost.through(utility.slopes, -utility.intercepts * k)
        return evaluate(replace(mean, costs=(loss,)), x).value / scale - TIGHT

    step = 1.5 if excess(0) > 0 else -1.5
    for near in step * np.arange(12):
        if (excess(near + step) > 0) != (step > 0):
            return scale * math.exp(brentq(excess, near, near + step, xtol=_SCALE_ACCURACY))
    return math.inf if step > 0 else 0.0
