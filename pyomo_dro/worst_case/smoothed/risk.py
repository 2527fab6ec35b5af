"""A risk on scenarios as a smooth function of the decisions."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_dro.ambiguity import DivergenceBall, DivergencePenalty, ProbabilityBounds
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible
from pyomo_dro.ambiguity.tree import Indicators
from pyomo_dro.conic.lazy import Hessian, Tangent
from pyomo_dro.measures import RDU, EVaR
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.costs import MAX_PIECES
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING
from pyomo_dro.worst_case.scenario_risk import as_expectation, oracle_of
from pyomo_dro.worst_case.smoothed.losses import Losses, SmoothedLosses
from pyomo_dro.worst_case.smoothed.ranks import Ranking, SmoothedRanks

_MOST_ENTRIES = 3e7  # of the losses' gradients, which are held as a matrix
_SHARPER = 3  # the factor by which the widths shrink
_NARROWEST = 1e-6  # of the first width. Below that, rounding would show in the multipliers


def can_smooth(problem: RiskProblem, cost: RandomCost) -> bool:
    """Whether the risk is convex and law-invariant, and the cost is made of affine pieces, in a size that fits."""
    if not isinstance(problem.measure, RDU | EVaR) or not problem.measure.is_convex:
        return False
    if cost.function_obstacle is not None or not cost.is_linear or not _is_law_invariant(problem):
        return False
    count = len(centre := centre_of(problem.ambiguity))
    if isinstance(centre, Indicators) and count < len(problem.decisions):
        return False  # each scenario has variables of its own, as in an extensive form, which cuts settle all at once
    pieces = [sum(choice.piece_count for choice in group) for group in cost.maxima]
    if max(pieces, default=0) > MAX_PIECES:
        return False
    rows = (choice.pieces() for group in cost.maxima for choice in group)
    entries = sum(len(own) + len(own.slopes.values) + len(own.intercepts.values) for own in rows)
    return count * (len(problem.decisions) + entries) <= _MOST_ENTRIES


def _is_law_invariant(problem: RiskProblem) -> bool:
    """Whether the risk depends only on the distribution of the loss under the nominal probabilities."""
    known = problem.ambiguity
    if not (is_known(known) or isinstance(known, DivergenceBall | DivergencePenalty | ProbabilityBounds)):
        return False
    p = centre_of(known).probabilities[kept := possible(known)]
    if not p.all():
        return False
    ratios = (end[kept] / p for end in (known.lower, known.upper)) if isinstance(known, ProbabilityBounds) else ()
    return all(np.ptp(own) <= ACCUMULATED_ROUNDING for own in ratios)


class SmoothedRisk:
    """A `Smoothing` of the risk of one cost."""

    _ranks: SmoothedRanks
    _outcomes: list[np.ndarray]
    _point: Losses
    _ranking: Ranking

    def __init__(self, problem: RiskProblem, cost: RandomCost, width: int) -> None:
        self._problem = problem = as_expectation(problem)
        self._oracle = oracle_of(problem)
        self._losses = SmoothedLosses(cost, problem.measure.utility, self._oracle.samples, width)
        self._spread, self._sharpness = 0.0, 1.0
        self._response = np.zeros((0, width))

    def move(self, x: np.ndarray, accuracy: float) -> Tangent:
        problem, outcomes = self._problem, self._losses.outcomes(x)
        point = self._losses.at(outcomes, problem.unit)
        if not _is_finite(point):
            return Tangent(math.inf, np.zeros(len(x)), -math.inf, 0.0, self._spread)
        spread = max(float(point.values.std()), problem.least_spread * float(np.median(point.rates)))
        if not self._spread:
            self._spread = spread = spread or problem.unit * float(point.rates.max()) or 1.0
            p = centre_of(problem.ambiguity).probabilities[self._oracle.scenarios]
            self._ranks = SmoothedRanks(self._oracle, p, point.values, spread)
        ranking = self._ranks.fully(point.values, min(accuracy, self._spread / 100))
        self._outcomes, self._point, self._ranking = outcomes, point, ranking
        floor = float(ranking.weights @ point.values) - ranking.penalty
        drift = ranking.drift + float(ranking.weights @ point.drifts)
        return Tangent(floor - ranking.drift / 2, self._losses.gradient(point, ranking.weights), floor, drift, spread)

    def hessian(self) -> Hessian:
        point, weights = self._point, self._ranking.weights
        jacobian, bends = self._losses.jacobian(point), weights * point.bends
        gradients = jacobian * point.rates[:, None]
        gradients -= gradients[:1]  # only differences count, and those of a certain term are then exactly 0
        ties, self._response = self._ranks.root(self._ranking, gradients)
        roots = np.vstack([ties, self._response, jacobian[bends > 0] * np.sqrt(bends[bends > 0, None])])
        return Hessian(roots, self._losses.kinks(point, weights), gradients.var(axis=0) / self._spread)

    def along(self, step: np.ndarray) -> Callable[[float], tuple[float, float]]:
        """The spectrum is held still, and the Hessian's part for its response makes up for that."""
        start, changes = self._outcomes, self._losses.changes(step)
        bend = float(np.sum((self._response @ step) ** 2))

        def at(share: float) -> tuple[float, float]:
            outcomes = [own + share * change for own, change in zip(start, changes, strict=True)]
            if not _is_finite(point := self._losses.at(outcomes, self._problem.unit)):
                return math.inf, math.inf
            ranking = self._ranks.quickly(point.values)
            value = float(ranking.weights @ point.values) - ranking.penalty - ranking.drift / 2
            slope = float(ranking.weights @ self._losses.slopes(point, changes))
            return value + bend * share**2 / 2, slope + bend * share

        return at

    def recentre(self, sharper: bool) -> None:
        ranks = self._ranks
        factor = _SHARPER if (sharper or not ranks.is_settled) and self._sharpness > _NARROWEST else 1
        self._sharpness /= factor
        ranks.centre, ranks.width, ranks.is_settled = self._ranking.weights / ranks.p, ranks.width / factor, True
        for maxima, weights in zip(self._losses.maxima, self._point.choices, strict=True):
            maxima.centre, maxima.width = weights, maxima.width / factor


def _is_finite(point: Losses) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(point.values @ point.values + point.rates @ point.rates + point.bends.sum()))
