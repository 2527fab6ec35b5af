"""A risk as a function of the cost of each scenario: its value, and its cuts."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dro.ambiguity.divergence import (
    DivergencePenalty,
    FiniteSet,
    Neighbourhood,
    centre_of,
    is_known,
    possible,
    possible_probabilities,
)
from pyomo_dro.ambiguity.tree import around, indicators
from pyomo_dro.conic import Affine
from pyomo_dro.measures import CREM, RDU, Choquet, CVaR, EVaR, Expectation, WorstCase
from pyomo_dro.problems import ChanceProblem, Decisions, RandomRows, RiskProblem
from pyomo_dro.problems.problem import linear_risk
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.envelope_levels import worst_level
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluate
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.scenario_risk import RiskSeparator

_FAR_SCALE = 4  # times the master's own, where a target is missed at every scale
_RAREST = 1e-150
_KEPT_LEVELS = 2  # of an envelope: the last that were worst


def as_rank_dependent(problem: RiskProblem) -> RiskProblem:
    """On the indicators of N scenarios, the largest cost is the CVaR of equal probabilities at a level below 1 / N."""
    if not isinstance(problem.measure, WorstCase):
        return problem
    centre = centre_of(problem.ambiguity)
    even = type(centre)(np.full(len(centre), 1 / len(centre)), len(centre))
    return replace(problem, measure=CVaR(0.5 / len(centre)), whole=even, ambiguity=even)


def _on_indicators(problem: RiskProblem, ambiguity: FiniteSet, unit: float) -> RiskProblem:
    """Its decisions are the scenarios' costs over `unit`, and then the risk."""
    known = indicators(ambiguity)
    return linear_risk(
        problem.name, problem.measure, known, Affine.variables(np.arange(known.dimension)) * unit, known.dimension
    )


def _set_of(ambiguity: FiniteSet, numbers: np.ndarray) -> FiniteSet:
    """That of one random entry, which has these values in the possible scenarios."""
    centre, table = centre_of(ambiguity), np.full((len(centre_of(ambiguity)), 1), numbers.mean())
    table[possible(ambiguity), 0] = numbers
    return around(ambiguity, centre._with(samples=table, mean=centre.probabilities @ table, labels=None))


def _on_numbers(problem: RiskProblem, ambiguity: FiniteSet, costs: np.ndarray) -> RiskProblem:
    """Its random vector is the cost itself."""
    return linear_risk(problem.name, problem.measure, _set_of(ambiguity, costs), Affine.of(1.0), 0)


def risk_of_costs(problem: RiskProblem, ambiguity: FiniteSet, costs: np.ndarray, size: float = 0.0) -> Evaluation:
    """The problem's measure of these costs of the possible scenarios. They are sums of terms of about this `size`."""
    samples = centre_of(ambiguity).samples
    if isinstance(problem.measure, WorstCase) or not np.isfinite(costs).all():
        worst = Distribution(samples[possible(ambiguity)[costs.argmax()]][None, :], np.ones(1))
        return Evaluation(float(costs.max()), True, worst, infeasible=int(np.isposinf(costs).sum()))
    return _at(samples, evaluate(_on_numbers(problem, ambiguity, rounded(problem, costs, size)), np.zeros(1)))


def jumps(problem: RiskProblem) -> bool:
    """Some measures are infinite for any cost above 0, and their optima tend to lie just there."""
    return not np.isfinite(problem.measure.of_certain(np.array(TIGHT)))


def rounded(problem: RiskProblem, costs: np.ndarray, size: float) -> np.ndarray:
    return np.where(costs <= SOLVER_ZERO * size, np.minimum(costs, 0), costs) if jumps(problem) else costs


def loss_spread(problem: RiskProblem, ambiguity: FiniteSet, costs: np.ndarray) -> float:
    """How much the losses vary. It is their mean deviation, so that a rare disaster does not widen the gap."""
    p = possible_probabilities(ambiguity)
    width = float(p @ np.abs(costs - p @ costs))
    with np.errstate(invalid="ignore"):
        rise = np.diff(problem.measure.of_certain(p @ costs - np.array([width, 0])))[0]
    return float(rise) if np.isfinite(rise) and rise > 0 else width


def chance_of(problem: ChanceProblem, ambiguity: FiniteSet, failing: np.ndarray) -> Evaluation:
    """The worst probability of some of the possible scenarios."""
    known, none = _set_of(ambiguity, 1.0 * failing), np.zeros(0)
    own = replace(
        problem,
        decisions=Decisions(none, none, none > 0),
        whole=known,
        ambiguity=known,
        entries=np.zeros(1, dtype=int),
        rows=RandomRows(Affine.of(1.0), Affine.of(-0.5)),
        certain=Affine.of([]),
    )
    return _at(centre_of(ambiguity).samples, evaluate(own, none))


def _at(samples: np.ndarray, found: Evaluation) -> Evaluation:
    return replace(found, distribution=found.distribution and found.distribution._replace(points=samples))


class RiskCuts(NamedTuple):
    """For any costs c, `levels * risk >= weights @ c + constants`. The risk of the costs in question is `value`."""

    value: float
    spread: float
    levels: np.ndarray
    weights: np.ndarray
    constants: np.ndarray


CostOracle = Callable[[np.ndarray, float, float, bool], RiskCuts]
"""It takes the costs, what a master takes their risk for, the allowed error, and whether a lower bound will do."""


def measure_obstacle(problem: RiskProblem, ambiguity: FiniteSet) -> str | None:
    """Why a risk has no oracle."""
    measure = problem.measure
    if not (isinstance(measure, RDU | Choquet | WorstCase | EVaR | CREM) and measure.is_convex):
        return f"needs a convex measure, which that of '{problem.name}' is not"
    refused = DivergencePenalty if isinstance(measure, CREM) else Neighbourhood
    if isinstance(measure, Choquet | CREM) and isinstance(ambiguity, refused):
        return f"has no {type(measure).__name__} on a {type(ambiguity).__name__}"
    return None


def cost_oracle(problem: RiskProblem, ambiguity: FiniteSet, unit: float) -> CostOracle:
    """For a convex measure. `unit` is the size of a cost's coefficients."""
    if isinstance(problem.measure, CREM):
        return _TargetOracle(problem, ambiguity)
    if isinstance(problem.measure, Expectation) and is_known(ambiguity):  # which needs no ranking
        p = possible_probabilities(ambiguity)
        return lambda costs, *_: RiskCuts(
            float(p @ costs), loss_spread(problem, ambiguity, costs), np.ones(1), p[None, :], np.zeros(1)
        )
    own = as_rank_dependent(_on_indicators(problem, ambiguity, unit))
    separator = RiskSeparator(own, own.costs[0])

    def oracle(costs: np.ndarray, level: float, accuracy: float, is_rough: bool) -> RiskCuts:
        found = separator(np.append(costs / unit, level), accuracy)
        table = found.cuts.matrix(len(costs) + 1).toarray()
        spread = min(found.spread, loss_spread(problem, ambiguity, costs))
        return RiskCuts(found.excess + level, spread, table[:, -1], -table[:, :-1] / unit, -found.cuts.constant)

    return oracle


class _TargetOracle:
    """A CREM grows in proportion to the costs, so its cuts pass through the origin."""

    def __init__(self, problem: RiskProblem, ambiguity: FiniteSet) -> None:
        self.problem, self.ambiguity, self.indicators = problem, ambiguity, indicators(ambiguity)
        self.mean = RankOracle(Expectation(), self.indicators)
        self._thetas: deque[float] = deque(maxlen=_KEPT_LEVELS)

    def __call__(self, costs: np.ndarray, level: float, accuracy: float, is_rough: bool) -> RiskCuts:
        measure, size = self.problem.measure, float(np.abs(costs).max())
        numbers = _on_numbers(self.problem, self.ambiguity, own := rounded(self.problem, costs, size))
        value, cuts = 0.0, [(1.0, np.zeros(len(costs)))]
        if own.max() > 0 and not measure.has_utility:
            if is_rough and self._thetas:  # on a ball, the search for the worst level takes a hundred evaluations
                cuts += [self._tail(costs, theta) for theta in self._thetas]
                value = max(float(weights @ costs) / theta for theta, weights in cuts)
            else:
                value, theta = worst_level(numbers, numbers.costs[0], np.zeros(1))
                cuts.append(self._tail(costs, theta))
                self._thetas.extend([theta] * (theta > 0))
        elif (value := evaluate(numbers, np.zeros(1)).value) > 0:
            scales = [value] if math.isfinite(value) else [_FAR_SCALE * max(level, size), size / TIGHT]
            cuts += [self._tangent(costs / scale) for scale in scales]
        levels, weights = np.array([own for own, _ in cuts]), np.array([own for _, own in cuts])
        return RiskCuts(value, loss_spread(self.problem, self.ambiguity, costs), levels, weights, np.zeros(len(cuts)))

    def _tail(self, costs: np.ndarray, theta: float) -> tuple[float, np.ndarray]:
        measure = self.problem.measure.at_level(theta)
        if is_known(self.ambiguity):  # the cells of a quadrature may be rarer than the least level
            measure = CVaR(float(np.clip(self.problem.measure.envelope(theta), _RAREST, measure.alpha)))
        return theta, RankOracle(measure, self.indicators)(costs).weights

    def _tangent(self, ratios: np.ndarray) -> tuple[float, np.ndarray]:
        """The worst mean of `k loss(c / k)` is at most 0, and so is that of its tangent at these c / k."""
        utility = self.problem.measure.utility
        losses, slopes = -utility(-ratios), utility.slope(-ratios)
        weights = self.mean(losses).weights
        level = float(weights @ (ratios * slopes - losses))
        return level * (level > TIGHT * (weights @ slopes)), weights * slopes
