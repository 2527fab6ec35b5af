"""CREM and PEM at a given decision, from their definitions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from pyomo_dro.ambiguity import DivergencePenalty, MomentSet, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import CREM, PEM, Expectation, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.ranking import RankOracle

_MEAN = Expectation()
_MOST_PEAKS = 5


@dataclass(frozen=True, eq=False)
class EnvelopeEvaluation(Evaluation):
    """Besides the value, two functions.

    `tail_bound(phi)` bounds the probability of missing the target by more than phi. It is None for an unbounded
    utility. `coherent_risk(theta)` is `inf_a a + theta rho(X + a)`, which is at most theta times the value; for PEM
    it is the value-at-risk at that level.
    """

    tail_bound: Callable[[Any], Any] | None = field(default=None, repr=False)
    coherent_risk: Callable[[float], float] | None = field(default=None, repr=False)


@evaluator(EnvelopingMeasure, object)
def enveloping_risk(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    def value(shift: float = 0.0) -> float:
        return max(_value(problem, cost.shifted(-shift), x) for cost in problem.costs)

    def coherent_risk(theta: float) -> float:
        theta = number(theta, "theta", above=0)
        if isinstance(problem.measure, PEM):
            return evaluate(replace(problem, measure=problem.measure.at_level(theta)), x).value
        mean, scale = (
            evaluate(replace(problem, measure=_MEAN), x).value,
            max(_scale(problem, c, x)[0] for c in problem.costs),
        )
        if not scale:
            return mean

        def total(log_shift: float) -> float:
            shift = mean + scale * math.exp(log_shift)
            return min(shift + theta * value(shift), mean + scale * (1e9 - log_shift))

        return float(minimize_scalar(total, bounds=(-14, 12), options={"xatol": 1e-7}).fun)

    found = value()
    exact = getattr(problem.ambiguity, "is_exact", True)
    return EnvelopeEvaluation(found, exact, None, _tail_bound(problem.measure, found), coherent_risk)


def _tail_bound(measure: CREM | PEM, value: float) -> Callable[[Any], Any] | None:
    utility = measure.utility
    ceiling = float(utility(1e200))
    if measure.envelope is None and ceiling > 1e100:
        return None

    def bound(shortfall: Any) -> Any:
        shortfall = np.asarray(shortfall, dtype=float)
        theta = np.maximum(shortfall, 0) / (value or 1)
        found = ceiling / (ceiling - utility(-theta)) if measure.envelope is None else measure.envelope(theta)
        return np.where(shortfall < 0, 1.0, found * (value > 0))[()]

    return bound


def _scale(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[float, float]:
    """How much the cost varies, or 0 if only by rounding; and how far above 0 it may be by rounding."""
    if not problem.is_random:
        return 0.0, 1e-6 * float(cost.base.intercepts.absolute().at(np.abs(x))[0]) + 1e-9
    ambiguity = problem.ambiguity
    rows = fixed_rows(ambiguity, RandomRows.stack(cost.leaves()), x)
    root = ambiguity.root if hasattr(ambiguity, "root") else np.diag(ambiguity.spread)
    sizes = np.linalg.norm(rows.slopes @ root.T, axis=1) + [np.sum((own @ root.T) ** 2) for own in rows.factors]
    steady = (sizes <= rows.jitters).all()
    return 0.0 if steady else float(sizes.max()), float((rows.tolerances + 1e-7 * steady * rows.sizes).sum())


def _value(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> float:
    scale, slack = _scale(problem, cost, x)
    if isinstance(problem.ambiguity, DivergencePenalty):
        raise UnsupportedError("A CREM or PEM is not defined under a penalty. Use a DivergenceBall.")
    finite = isinstance(centre_of(problem.ambiguity), Scenarios)
    if finite or not scale:
        centre = problem.ambiguity.mean[None, :] if problem.is_random else np.zeros((1, 0))
        samples = centre_of(problem.ambiguity).samples[possible(problem.ambiguity)] if finite else centre
        if outcomes(cost, samples, x)[0].max() <= slack:
            return 0.0
        if not scale:
            return math.inf
    closed_form = isinstance(problem.ambiguity, Scenarios) or (
        isinstance(problem.ambiguity, MomentSet) and not cost.maxima and cost.base.is_linear
    )
    if problem.measure.envelope is not None and (closed_form or not getattr(problem.measure, "has_utility", False)):
        return worst_level(problem, cost, x)[0]
    return _least_scale(problem, cost, x, scale, finite)


def _least_scale(problem: RiskProblem, cost: RandomCost, x: np.ndarray, scale: float, finite: bool) -> float:
    """The least k at which the worst expected loss of cost / k is 0. That falls as k grows."""
    utility, mean = problem.measure.utility, replace(problem, measure=_MEAN)
    if finite:
        oracle = RankOracle(_MEAN, problem.ambiguity)
        costs = outcomes(cost, oracle.samples, x)[0]
    elif not isinstance(utility, utilities.PiecewiseLinear):
        raise UnsupportedError("On this set a CREM needs a piecewise-linear utility. Scenarios take any.")
    elif (
        isinstance(problem.ambiguity, MOMENT_SETS)
        and np.ptp(utility.slopes)
        and evaluate(replace(mean, costs=(cost,)), x).value > -1e-7 * scale
    ):
        return math.inf

    def excess(log_k: float) -> float:
        k = scale * math.exp(log_k)
        if finite:
            losses = k * np.minimum(-utility(-costs / k), 1e100)
            return float(oracle(losses).weights @ losses) / scale - 1e-12
        loss = cost.through(utility.slopes, -utility.intercepts * k)
        return evaluate(replace(mean, costs=(loss,)), x).value / scale - 1e-9

    step = 1.5 if excess(0) > 0 else -1.5
    for near in step * np.arange(12):
        if (excess(near + step) > 0) != (step > 0):
            return scale * math.exp(brentq(excess, near, near + step, xtol=1e-10))
    return math.inf if step > 0 else 0.0


def worst_level(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[float, float]:
    """The largest ratio of the tail risk at `beta(theta)` to theta, and the theta at which it is reached."""
    measure, ambiguity = problem.measure, problem.ambiguity
    least, corners, costly = 1e-6, np.zeros(0), False
    if isinstance(centre_of(ambiguity), Scenarios) and is_known(ambiguity):
        risk, corners = _scenario_tails(problem, cost, x)
        least = centre_of(ambiguity).probabilities[possible(ambiguity)].min() / 2
    elif isinstance(ambiguity, MomentSet) and not cost.maxima and cost.base.is_linear:
        slope, level = cost.base.at(x)
        mean, deviation, least = level[0] + slope[0] @ ambiguity.mean, np.linalg.norm(ambiguity.root @ slope[0]), 1e-12

        def risk(beta: Any) -> Any:
            return mean + deviation * np.vectorize(ambiguity.safety_factor)(np.maximum(beta, 1e-300))
    elif isinstance(measure, PEM):
        raise UnsupportedError(
            "PEM needs Scenarios, or a MomentSet and an affine payoff. CREM(envelope=...) bounds it."
        )
    else:
        costly = True

        def risk(beta: Any) -> Any:
            tail = measure.tail_measure(float(np.clip(beta, 1e-6, 1 - 1e-9)))
            return evaluate(replace(problem, measure=tail, costs=(cost,)), x).value

    scale, slack = _scale(problem, cost, x)
    at_zero = 0.0 if isinstance(ambiguity, MOMENT_SETS) else max(float(risk(measure.envelope(0.0))), 0.0)
    if at_zero > 1e-7 * scale + slack:
        return math.inf, 0.0

    def ratio(log_theta: Any) -> Any:
        return (risk(measure.envelope(np.exp(log_theta))) - at_zero) / np.exp(log_theta)

    last = math.log(max(float(measure.envelope.inverse(least)), 1e-3))
    # A solver's rounding in a risk must not be divided by too small a theta.
    first = 1e-4 if costly and not isinstance(ambiguity, MOMENT_SETS) else 1e-7
    grid = np.linspace(math.log(first), last, 80 if isinstance(ambiguity, MOMENT_SETS) else 400)
    if len(corners):
        grid = np.union1d(grid, np.log(np.maximum(measure.envelope.inverse(corners * (1 - 1e-8)), 1e-7)))
    values = _where_promising(ratio, grid) if costly else ratio(grid)
    best = int(values.argmax())
    if values[best] <= 0:
        return 0.0, math.exp(grid[best])
    if best == 0 and isinstance(ambiguity, MOMENT_SETS) and values[0] * 1e-7 > 1e-8 * scale:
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
        refined = minimize_scalar(lambda point: -float(ratio(point)), bounds=bounds, options={"xatol": 1e-8})
        found.append((-float(refined.fun), math.exp(refined.x)))
    return max(found)


def _is_unbounded(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> bool:
    ambiguity = problem.ambiguity
    if not isinstance(ambiguity, WassersteinBall):
        return isinstance(ambiguity, MOMENT_SETS)
    slopes = cost.pieces().at(x)[0]
    return bool((np.isinf(np.where(slopes > 0, ambiguity.upper, ambiguity.lower)) & (slopes != 0)).any())


def _where_promising(ratio: Callable[[float], float], grid: np.ndarray) -> np.ndarray:
    """The ratios, but -inf where they cannot be the largest or positive: the risk in them grows along the grid."""
    values, last = np.full(len(grid), -np.inf), len(grid) - 1
    values[last], values[last - 1] = ratio(grid[last]), ratio(grid[last - 1])
    spans = [(0, last - 1)]  # of points not yet evaluated, before one that is
    while spans:
        first, end = spans.pop()
        if first < end and values[end] * math.exp(grid[end] - grid[first]) > max(values.max(), 0):
            middle = (first + end) // 2
            values[middle] = ratio(grid[middle])
            spans += [(first, middle), (middle + 1, end)]
    return values


def _scenario_tails(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[Callable[[Any], Any], np.ndarray]:
    """The VaR or CVaR as a function of the tail probability, and the probabilities at which it has corners."""
    centre, kept = centre_of(problem.ambiguity), possible(problem.ambiguity)
    costs = outcomes(cost, centre.samples[kept], x)[0]
    order = np.argsort(-costs)
    costs, p = costs[order], centre.probabilities[kept][order]
    tails, sums = np.cumsum(p), np.cumsum(p * costs)

    def risk(beta: Any) -> Any:
        if isinstance(problem.measure, PEM):
            return costs[np.minimum(np.searchsorted(tails, beta * (1 + 2e-9), side="right"), len(costs) - 1)]
        beta = np.maximum(beta, p[0])
        return np.interp(beta, tails, sums) / beta

    return risk, tails
