"""Convex risks on known distributions by quadrature: their values, and their cuts."""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.ambiguity.divergence import FiniteSet, is_known
from pyomo_dro.conic import Affine, stack
from pyomo_dro.conic.lazy import Separation
from pyomo_dro.conic.planes import planes_through
from pyomo_dro.errors import InfiniteRiskError
from pyomo_dro.measures import Expectation
from pyomo_dro.problems import RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.projections import Projection, is_mean, stresses_tails
from pyomo_dro.worst_case.recourse.measures import CostOracle, cost_oracle, risk_of_costs

_RIM = 0.75  # For a trial, the cells are merged whose probabilities are below this power of the last one's.
_UNRESOLVED = 1e-5  # If that moves the risk by this share of it or of the spread, what lies beyond them matters.
_RARE = 1e-13  # A likelier cell is no cut-off tail, but all that there is. Some of SciPy's quantiles end at 1e-15.


def surrounded(problem: RiskProblem, atoms: Scenarios) -> FiniteSet:
    """The atoms, in the problem's ball if it has one."""
    ball = problem.ambiguity
    return atoms if is_known(ball) else ball._around(atoms)


def risk_on(problem: RiskProblem, atoms: Scenarios, costs: np.ndarray) -> float:
    """The risk of these costs of the atoms, which must reach far enough into the tails."""
    value = risk_of_costs(problem, surrounded(problem, atoms), costs).value
    p, worst = atoms.probabilities, int(costs.argmax())
    if (problem.is_linear and not stresses_tails(problem)) or p[worst] > _RARE or not np.isfinite(value):
        return value
    rim = (p < p[worst] ** _RIM) & (costs > p @ costs)
    flattened = np.where(rim, costs[rim].min(initial=np.inf), costs)
    change = value - risk_of_costs(problem, surrounded(problem, atoms), flattened).value
    if change > _UNRESOLVED * max(abs(value), p @ np.abs(costs - p @ costs)):
        raise InfiniteRiskError(
            f"Its {problem.measure!r} is infinite, or hinges on outcomes that are rarer than {p[worst]:.0e}. Take a "
            "measure that weighs the far tail less, such as CVaR, or a bounded distribution."
        )
    return value


def quadrature_risk(problem: RiskProblem, affine: RandomRows, terms: list[Projection], x: np.ndarray) -> float:
    found = [(atoms := term.atoms(x), outcomes(term.cost, atoms.samples, x)[0]) for term in terms]
    if not is_mean(problem):
        return risk_on(problem, *found[0])
    plain = replace(problem, measure=Expectation())  # a square may have no mean, which `risk_on` finds out
    means = (atoms.probabilities @ own if problem.is_linear else risk_on(plain, atoms, own) for atoms, own in found)
    return float(problem.measure.of_certain(affine.given(problem.ambiguity.mean).at(x)[0] + sum(means)))


class ProjectionSeparator:
    """Cuts on the risk of one projection. The measure weighs the atoms as it would weigh scenarios."""

    def __init__(self, problem: RiskProblem, term: Projection) -> None:
        self.problem, self.term = problem, term
        self._oracle: CostOracle | None = None

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        problem, atoms = self.problem, self.term.atoms(x)
        if self._oracle is None or not self.term.is_fixed:
            self._oracle = cost_oracle(problem, surrounded(problem, atoms), problem.unit)
        return separate(problem, self.term.cost, atoms.samples, self._oracle, x, accuracy)


def separate(
    problem: RiskProblem, cost: RandomCost, points: np.ndarray, oracle: CostOracle, x: np.ndarray, accuracy: float
) -> Separation:
    """The oracle's cuts in the costs at these points, carried over to the decisions by those costs' tangents."""
    (costs, gradient), level = outcomes(cost, points, x), float(problem.value.at(x)[0])
    found = oracle(costs, level, accuracy, False)
    tangents = stack(_tangent(x, weights @ costs, gradient(weights)) for weights in found.weights)
    cuts = problem.value * found.levels - tangents - found.constants
    return Separation(cuts, found.value - level, max(found.spread, problem.least_spread))


class MeanSeparator:
    """Cuts on a sum of means. Each term has a variable of its own in `means`, so each is refined in every round."""

    def __init__(self, problem: RiskProblem, affine: RandomRows, terms: list[Projection], means: Affine) -> None:
        self.problem, self.terms, self.means = problem, terms, means
        self.certain, self.utility = affine.given(problem.ambiguity.mean), problem.measure.utility

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        tangents, variance = [], 0.0
        for term in self.terms:
            atoms = term.atoms(x)
            p, (costs, gradient) = atoms.probabilities, outcomes(term.cost, atoms.samples, x)
            tangents.append(_tangent(x, p @ costs, gradient(p)))
            variance += float(p @ np.abs(costs - p @ costs)) ** 2
        (scale,), (shift,), each = self.utility.slopes, self.utility.intercepts, stack(tangents)
        room = self.problem.value + shift - scale * self.certain
        cuts = stack([room - scale * self.means.sum(), scale * (self.means - each)])
        excess = scale * each.at(x).sum() - room.at(x)[0]
        return Separation(cuts, float(excess), max(scale * variance**0.5, self.problem.least_spread))


def _tangent(x: np.ndarray, value: float, slopes: np.ndarray) -> Affine:
    return planes_through(x, value, slopes[None, :])
