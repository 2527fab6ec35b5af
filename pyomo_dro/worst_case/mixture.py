"""Risks and chance constraints on a mixture, from the worst cases of its parts."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from pyomo_dro.ambiguity import Mixture
from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS, centre_of, is_known
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet
from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import OutOfTime, Settings, Status, conic_engine
from pyomo_dro.measures import RDU, Chance, EVaR, Expectation, VaR, WorstCase, distortions, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import ChanceProblem, RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.parts import Stated, on_part
from pyomo_dro.worst_case import quantile, split_risk  # noqa: F401  (their evaluators must come first)
from pyomo_dro.worst_case.deadline import evaluation_deadline
from pyomo_dro.worst_case.evaluation import (
    Distribution,
    Evaluation,
    evaluate,
    evaluator,
    risk_evaluator,
    solve_worst_case,
)
from pyomo_dro.worst_case.known import estimated
from pyomo_dro.worst_case.mixture_bands import bands_of, joined
from pyomo_dro.worst_case.ranking import RankOracle

_MEAN = Expectation()
_ATTAINED = 1e-5  # A distribution whose risk is this close, relative to how much the loss varies, attains the value.
_ACCURACY = 1e-10  # The error allowed in a quantile, relative to how much the cost varies.
_MANY_SCENARIOS, _MANY_PIECES = 1000, 300  # from which a search over a threshold beats one program
_FARTHEST = 1e12  # steps from the mean, beyond which a quantile is infinite

risk_evaluator(VaR, REWEIGHTED_SETS)(quantile.value_at_risk)


def worst_mix(problem: ChanceProblem | RiskProblem, found: list[Evaluation]) -> Evaluation:
    """Of the worst means on the parts that can occur."""
    oracle, values = RankOracle(_MEAN, problem.ambiguity.weights), np.array([own.value for own in found])
    if not np.isfinite(values).all():
        return max(found, key=float)
    weights, interval = oracle(values).weights, None
    if any(own.interval for own in found):
        ends = np.transpose([own.interval or (own.value, own.value) for own in found])
        interval = float(oracle(ends[0]).weights @ ends[0]), float(oracle(ends[1]).weights @ ends[1])
    parts = [own.distribution for own in found if own.distribution is not None]
    worst = None
    if len(parts) == len(found):
        weighted = [Distribution(own.points, q * own.probabilities) for own, q in zip(parts, weights, strict=True)]
        worst = joined(problem.whole, weighted)
    return Evaluation(float(weights @ values), all(own.exact for own in found), worst, interval=interval)


@evaluator(Chance, Mixture)
def _worst_mean(problem: Stated, x: np.ndarray) -> Evaluation:
    """Of a cost, or of the indicator of a violation."""
    return worst_mix(problem, [evaluate(on_part(problem, k), x) for k in problem.ambiguity.live])


@risk_evaluator((RDU, EVaR, EnvelopingMeasure), Mixture, when=lambda problem: can_draw(problem.ambiguity))
def sampled_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    return estimated(problem, cost, x)


def _is_banded(problem: RiskProblem) -> bool:
    """Beside a known distribution, only a mean has an exact value."""
    distortion, utility = problem.measure.distortion, problem.measure.utility
    if not isinstance(distortion, distortions.PiecewiseLinear) or not isinstance(utility, utilities.PiecewiseLinear):
        return False
    return problem.measure.is_convex and (len(distortion.line) == 1 or not can_draw(problem.ambiguity))


@risk_evaluator(RDU, Mixture, when=_is_banded)
def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    line = problem.measure.distortion.line
    problem = replace(problem, costs=(problem.loss(cost),), measure=_MEAN)
    if len(line) == 1:
        return _worst_mean(problem, x)
    return _by_threshold(problem, x, line) if len(line) == 2 and _is_large(problem) else _banded(problem, x, line)


def _is_large(problem: RiskProblem) -> bool:
    """Whether one program for all parts would take too many pieces, or too many cones for a ball's scenarios."""
    known = problem.ambiguity
    if isinstance(known, Mixture):
        return any(_is_large(on_part(problem, k)) for k in known.live)
    if is_finite(known):
        return not is_known(known) and len(centre_of(known)) > _MANY_SCENARIOS
    return not isinstance(known, UncertaintySet) and problem.costs[0].piece_count > _MANY_PIECES


def _by_threshold(problem: RiskProblem, x: np.ndarray, line: Polyline) -> Evaluation:
    """With one corner, the risk is the least of some worst means, which are convex in the tail's threshold."""
    loss, drop = problem.costs[0], line.slopes[0] - line.slopes[1]
    centre, step = _centre_and_step(problem.ambiguity, loss, x)

    @cache
    def at(steps: float) -> Evaluation:
        threshold = centre + steps * step
        mean = _worst_mean(replace(problem, costs=(loss.through(line.slopes, np.array([-drop * threshold, 0])),)), x)
        return Evaluation(float(mean.value + drop * line.x[1] * threshold), mean.exact)

    if math.isinf(at(0.0).value):
        return at(0.0)
    ends = [-1.0, 1.0]
    for side in (0, 1):
        while at(ends[side]).value < at(ends[side] / 4).value and abs(ends[side]) < _FARTHEST:
            ends[side] *= 4
    return at(minimize_scalar(lambda steps: at(steps).value, bounds=ends, options={"xatol": _ACCURACY}).x)


def _banded(problem: RiskProblem, x: np.ndarray, line: Polyline) -> Evaluation:
    """The parts share the bands of probability, and all their members and probabilities are chosen together."""
    mixture, loss, widths = problem.ambiguity, problem.costs[0], np.diff(line.x)
    origin, step = _centre_and_step(mixture, loss, x)
    bands, others = bands_of(problem, x, line, origin), np.arange(len(line)) != widths.argmax()
    while not bands.is_endless:
        program, prices = Program(), np.zeros(len(line))
        masses, value = bands.add(program, Affine.of(1.0))
        key = program.zero((1 - masses / widths)[others])
        program.objective = -value / step
        solution = conic_engine().solve(program, Settings(deadline=evaluation_deadline()))
        if solution.status.stopped:
            raise OutOfTime
        if solution.status is Status.UNBOUNDED:
            break
        if solution.status is not Status.OPTIMAL:
            solution = solve_worst_case(program)[1]
        assert solution.x is not None and solution.duals is not None
        prices[others] = solution.duals[key] * step / widths[others]
        if not bands.refine(prices):
            found, worst = origin - step * solution.objective, bands.distribution(solution.x)
            attains = abs(_risk_under(worst, problem, x, line) - found) <= _ATTAINED * (step + abs(found - origin))
            worst = Distribution(worst.points, worst.probabilities / worst.probabilities.sum())
            return Evaluation(found, mixture.is_exact, worst if attains else None)
    return Evaluation(math.inf)


def _risk_under(law: Distribution, problem: RiskProblem, x: np.ndarray, line: Polyline) -> float:
    losses = outcomes(problem.costs[0], law.points[:, problem.entries], x)[0]
    order = np.argsort(-losses)
    tails = np.cumsum(law.probabilities[order])
    return float(np.diff(line(tails / tails[-1]), prepend=0) @ losses[order])


def _centre_and_step(mixture: Mixture, cost: RandomCost, x: np.ndarray) -> tuple[float, float]:
    """The cost at the mean, and about how much it varies."""
    if cost.function_obstacle and isinstance(support := mixture.support, Points):  # elsewhere it may have no value
        values = outcomes(cost, support.samples, x)[0]
        return float(values.mean()), float(values.std() or abs(values.mean()) or 1.0)
    centre, *others = outcomes(cost, mixture.mean + np.outer([0, -1, 1], mixture.spread), x)[0]
    swings = [float(np.abs(leaf.slopes.at(x)) @ mixture.spread) for leaf in cost.leaves()]
    return float(centre), float(max(*swings, *np.abs(np.subtract(others, centre))) or abs(centre) or 1.0)


@risk_evaluator(VaR, Mixture)
def value_at_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """The least level that the worst mix exceeds with probability at most alpha. That probability may jump."""
    is_drawable = can_draw(problem.ambiguity)
    if is_drawable and (problem.method == "sampling" or not cost.has_few_pieces):
        return estimated(problem, cost, x)
    exceeding, limit = _exceeding(replace(problem, costs=(cost,)), x), problem.measure.alpha * (1 + quantile.TIE)
    centre, step = _centre_and_step(problem.ambiguity, cost, x)
    if is_drawable and not exceeding(centre).exact:
        return estimated(problem, cost, x)

    def excess(steps: float) -> float:
        return exceeding(centre + steps * step).value - limit

    low, high = -1.0, 1.0
    while excess(high) > 0:
        if (high := 4 * high) > _FARTHEST:
            return Evaluation(math.inf)
    while excess(low) <= 0:
        low *= 4
    steps = brentq(excess, low, high, xtol=_ACCURACY, maxiter=500)
    found = exceeding(centre + (steps - 2 * _ACCURACY) * step)
    return Evaluation(centre + steps * step, found.exact, found.distribution)


def _exceeding(problem: RiskProblem, x: np.ndarray) -> Callable[[float], Evaluation]:
    """The worst probability that the cost is above a level. Atoms are compared without a chance row's tolerance."""
    known, cost = problem.ambiguity, problem.costs[0]
    if isinstance(known, Mixture):
        parts = [_exceeding(on_part(problem, k), x) for k in known.live]
        return lambda level: worst_mix(problem, [own(level) for own in parts])
    if isinstance(known, UncertaintySet):
        worst = evaluate(replace(problem, measure=WorstCase()), x)
        return lambda level: replace(worst, value=float(worst.value > level))
    if not is_finite(known):
        pieces = cost.pieces()
        return lambda level: evaluate(problem.below(pieces, level), x)
    oracle = RankOracle(_MEAN, known)
    costs, points = outcomes(cost, oracle.samples, x)[0], RankOracle(_MEAN, problem.whole).samples

    def on_scenarios(level: float) -> Evaluation:
        q = oracle(1.0 * (costs > level)).probabilities
        return Evaluation(float(q[costs > level].sum()), True, Distribution(points, q))

    return on_scenarios
