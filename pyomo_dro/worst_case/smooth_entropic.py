"""Entropic value-at-risk on a set of continuous distributions, for a cost with an upper bound.

For each scale tau, chords of the exponential function give an upper bound and a worst distribution. The distributions
found so far give a lower bound and the next tau, and their points become the next corners of the chords.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from pyomo_dro.ambiguity import CONTINUOUS_SETS
from pyomo_dro.measures import EVaR, Expectation, WorstCase
from pyomo_dro.measures.bands import exponential_lines, exponential_nodes
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.smooth import restated
from pyomo_dro.problems.tails import why_infinite
from pyomo_dro.tolerances import GAP, NONCONVEX_GAP
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluate, risk_evaluator
from pyomo_dro.worst_case.smooth_distortion import FIRST_ERROR, key_of, needs_polylines

REACH = 8.0  # The largest cost lies at most this many times tau above the risk, or the slopes would outrun a solver.
_STEP = 0.7  # between the corners that do not come from a distribution
_APART = 1e-3  # Nearer corners would give a chord whose slope is rounding, and gain only 1e-7.
_NEW_CORNERS, _MOST_ROUNDS, _PATIENCE = 60, 30, 3
_LOG_TAUS = -18.0, 8.0  # relative to the range of the cost
_ACCURACY = 1e-9  # of that logarithm


@dataclass(frozen=True, eq=False)
class EntropicEvaluation(Evaluation):
    """`nodes` are the logarithms of the factors by which the measure weighs the worst distribution's points."""

    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)


class _Member(NamedTuple):
    points: np.ndarray
    p: np.ndarray
    costs: np.ndarray

    def premium(self, tau: float) -> float:
        return tau * float(special.logsumexp(self.costs / tau, b=self.p))

    def mixed(self, other: "_Member", share: float) -> "_Member":
        parts = self._replace(p=self.p * (1 - share)), other._replace(p=other.p * share)
        return _Member(*map(np.concatenate, zip(*parts, strict=True)))


class _Search:
    def __init__(self, problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> None:
        self.problem, self.cost, self.x, self.rarity = problem, cost, x, problem.measure.rarity
        self.top = evaluate(restated(problem, WorstCase(), cost), x)
        self.mean = evaluate(restated(problem, Expectation(), cost), x)
        self.span, self.scale = self.top.value - self.mean.value, max(abs(self.mean.value), problem.spread(x))

    def member(self, found: Distribution) -> _Member:
        points, p = (own[found.probabilities > 0] for own in found)
        return _Member(
            points, p, np.minimum(outcomes(self.cost, points[:, self.problem.entries], self.x)[0], self.top.value)
        )

    def least(self, members: list[_Member]) -> tuple[float, float]:
        """The largest risk of a mixture of these, and its tau."""

        def bound(log_tau: float) -> float:
            tau = self.span * math.exp(log_tau)
            return max(own.premium(tau) for own in members) + tau * self.rarity

        best = minimize_scalar(bound, bounds=_LOG_TAUS, options={"xatol": _ACCURACY})
        return float(best.fun), self.span * math.exp(best.x)

    def above(self, origin: float, tau: float, nodes: np.ndarray) -> Evaluation:
        """A bound on the risk from this tau. The nodes count in taus from the origin, and end at the largest cost."""
        slopes, levels = exponential_lines(nodes, above=True)
        weighted = self.cost.through(slopes, tau * levels - slopes * origin)
        found = evaluate(restated(self.problem, Expectation(), weighted, len(slopes)), self.x)
        return replace(found, value=origin + tau * (math.log(max(found.value / tau, levels[0])) + self.rarity))

    def from_above(self) -> Evaluation:
        """Without worst distributions there is no lower bound, so the search is over tau alone."""
        step, best = math.sqrt(8 * self.problem.options.get("error", FIRST_ERROR)) / 2, [self.top.value]

        def bound(log_tau: float) -> float:
            tau = self.span * math.exp(log_tau)
            origin = max(min(best) - tau * self.rarity, self.mean.value, self.top.value - tau * (self.rarity + REACH))
            best.append(self.above(origin, tau, exponential_nodes(step, (self.top.value - origin) / tau)).value)
            return best[-1]

        minimize_scalar(bound, bounds=(-6, 2), options={"xatol": 0.02})
        return Evaluation(min(best), False)

    def run(self) -> Evaluation:
        if not self.span > GAP * self.scale:
            return self.top
        if self.mean.distribution is None or not self.mean.exact:
            return self.from_above()
        members, upper, corners, idle = [self.member(self.mean.distribution)], self.top.value, np.zeros(0), 0
        for _ in range(_MOST_ROUNDS):
            lower, tau = self.least(members)
            if (gap := upper - lower) <= GAP * self.scale or idle >= _PATIENCE and gap <= NONCONVEX_GAP * self.scale:
                break
            tau = max(tau, (self.top.value - lower) / REACH)
            origin = lower - tau * self.rarity
            last = (self.top.value - origin) / tau
            nodes = spaced(np.append(exponential_nodes(_STEP, last), (corners - origin) / tau), last)
            if (found := self.above(origin, tau, nodes)).distribution is None or not found.exact:
                return Evaluation(min(upper, self.from_above().value), False)
            idle, upper = (idle + 1) * (upper - found.value < gap / 4), min(upper, found.value)
            members.append(own := self.member(found.distribution))
            corners = np.append(corners, own.costs[worst_fitted((own.costs - origin) / tau, own.p, nodes)])
        return self.evaluation(members, upper)

    def evaluation(self, members: list[_Member], upper: float) -> EntropicEvaluation:
        """The worst distribution mixes the two members that are worst on either side of the best tau."""
        tau = self.least(members)[1]
        first, second = (max(members, key=lambda own: own.premium(tau * math.exp(s * _APART))) for s in (-1, 1))
        if first is not second:
            share = minimize_scalar(lambda share: -self.least([first.mixed(second, share)])[0], bounds=(0, 1)).x
            first = first.mixed(second, share)
        lower, tau = self.least([first])
        nodes = (first.costs - first.premium(tau)) / tau
        nodes = nodes[np.argsort(-first.p * np.exp(nodes))]
        is_exact = upper - lower <= NONCONVEX_GAP * self.scale
        return EntropicEvaluation(max(upper, lower), is_exact, Distribution(first.points, first.p), nodes=nodes)


def spaced(nodes: np.ndarray, last: float) -> np.ndarray:
    """In order, apart, and ending at `last`. Far below 0 the function is as good as constant."""
    nodes = np.unique(nodes[(nodes > -2 * REACH) & (nodes < last - _APART)])
    return np.append(nodes[np.unique(np.floor(nodes / _APART), return_index=True)[1]], last)


def worst_fitted(points: np.ndarray, p: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The points at which the chords between these nodes overstate the mean of the exponential most."""
    errors = p * (np.interp(points, nodes, np.exp(nodes)) - np.exp(points))
    order = np.argsort(-errors)
    return order[errors[order] > GAP / len(points) / 10][:_NEW_CORNERS]


def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    if why_infinite(replace(problem, costs=(cost,)), x):
        return Evaluation(math.inf)
    return _Search(problem, cost, x).run()


@risk_evaluator(EVaR, CONTINUOUS_SETS, when=needs_polylines)
def _remembered(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    return problem.evaluations.get(key_of(problem, x)) or risk(problem, cost, x)
