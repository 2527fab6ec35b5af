"""Risks that are not convex on many draws, where a global search would be hopeless."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import Part, RiskPart, Task
from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, Scenarios
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import is_drawn
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Guarantee, register_rule
from pyomo_dro.counterparts.risk.cutting_plane import RiskCuts
from pyomo_dro.counterparts.risk.tail_mixture import TailMixture
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import RDU, VaR, distortions
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.sampling import DrawnRisk, can_descend, tail_level

_BANDWIDTH = 0.3  # of the tail's probability: the draws this near the quantile give its gradient
_STEP_GAP = 1e-5  # to which each step is solved, well below the error of a sample
_SETTLED = 1e-3  # of the spread: a smaller change in the objective ends the search
_FEW_DECISIONS = 30  # up to which cuts solve a step faster than one program
_MOST_STEPS, _PATIENT_STEPS = 30, 6  # After the latter, each step keeps a larger margin on a limit that it has missed.


@register_rule
class Descent(Algorithm):
    """Value-at-risk, or a distortion that is not concave, on draws from a known distribution, to a local optimum.

    Problem: the risk of c(x, z).
    """

    result = (
        "each step takes the convex risk R of the least concave distortion above the measure's, which for VaR is CVaR. "
        "It adds the tangent at the last solution x_t of the difference d between the two."
    )
    latex = r"R(c(x, z)) + d(x_t) + \nabla d(x_t)(x - x_t) \le \rho"
    symbols = {"t": "the number of a step", "R": "the convex risk", "d": "the measure's risk less the convex one"}
    method = "descent"
    measures = (VaR, RDU)
    sets = (Scenarios, DivergenceBall)
    guarantee = Guarantee.LOCAL
    leaves_gap = True
    source = "Hong, Estimating Quantile Sensitivities, for the gradient of a value-at-risk"

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and is_drawn(ambiguity)

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and isinstance(problem, DrawnRisk) and can_descend(problem)

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        """The convex risk asks more than the true one, and the mean usually less. Integers make both starts count."""
        found = yield from _descend(task, parts, loop, by_mean=False)
        if found.status is Status.UNBOUNDED and not loop.context.progress.history:  # by the first, safe step
            return found
        if not found.status.stopped and (loop.best.x is None or task.program.integer.any()):
            found = yield from _descend(task, parts, loop, by_mean=True)
        if loop.best.x is not None or found.status.stopped:
            return End(found.status if found.status.stopped else Status.LOCALLY_OPTIMAL)
        return End(Status.FAILED, "The local search found no decision that meets the limit on the risk.")


def _descend(task: Task, parts: list[RiskPart], loop: Loop, by_mean: bool) -> Generator[str, None, Solution]:
    """Offers the loop each feasible step, and returns the last."""
    inner, margins, last = loop.context.inner(gap=_STEP_GAP), np.zeros(len(parts)), math.inf
    found = run(task.replacing(parts, [_convex(part, None, 0.0, by_mean) for part in parts]), inner)
    for step in range(_MOST_STEPS):
        if found.x is None:
            break
        x = found.x[: task.program.width]
        risks = [part.evaluate(x).value for part in parts]
        loop.offer(feasible := task.with_true_risks(found, parts, risks), task.spread)
        yield ""
        is_settled = abs(found.objective - last) <= _SETTLED * task.spread(x)
        if feasible is not None and (is_settled or step >= _PATIENT_STEPS):
            break
        if feasible is None and (is_settled or step >= _PATIENT_STEPS // 2):
            missed = risks - x[[part.risk_column for part in parts]]
            margins += np.maximum(missed, [_STEP_GAP * part.spread(x) for part in parts]) * (missed > 0)
        variants = [_convex(part, x, margin, False) for part, margin in zip(parts, margins, strict=True)]
        last, found = found.objective, run(task.replacing(parts, variants), inner)
    return found


def _convex(part: RiskPart, x: np.ndarray | None, margin: float, by_mean: bool) -> RiskPart:
    """The part as a convex risk on the draws, which agrees with its own at x in value and in gradient."""
    problem, envelope = part.problem, _envelope(part.problem)
    costs, utility = problem.costs, problem.measure.utility
    if x is not None:
        point = problem.decisions.completed(x[part.columns])
        costs = tuple(
            cost.shifted(_difference(problem, envelope, cost, point) + margin / utility.slopes[0]) for cost in costs
        )
    measure = RDU(distortions.Identity() if by_mean else envelope, utility)
    convex = replace(
        problem, measure=measure, whole=centre_of(problem.whole), ambiguity=centre_of(problem.ambiguity), costs=costs
    )
    by_cuts = len(problem.decisions) <= _FEW_DECISIONS or isinstance(problem.measure, RDU)
    return Part(convex, RiskCuts() if by_cuts else TailMixture(), part.columns)


def _envelope(problem: RiskProblem) -> distortions.PiecewiseLinear:
    """The least concave distortion above the measure's."""
    if isinstance(problem.measure, VaR):
        return distortions.CVaR(tail_level(problem))
    grid = np.linspace(0, 1, 65) ** 2
    line = Polyline(grid, problem.measure.distortion(grid)).concave_hull()
    return distortions.PiecewiseLinear(np.column_stack([line.x, line.y]))


def _difference(problem: RiskProblem, envelope: distortions.Distortion, cost: RandomCost, x: np.ndarray) -> Affine:
    """The tangent at x of the risk less that under the envelope."""
    draws = centre_of(problem.ambiguity)
    costs, gradient = outcomes(cost, draws.samples, x)
    order = np.argsort(-costs)
    p, (own, convex) = draws.probabilities[order], np.zeros((2, len(costs)))
    tails = np.cumsum(p)
    convex[order] = np.diff(envelope(tails), prepend=0)
    if isinstance(problem.measure, VaR):
        level = tail_level(problem)
        width = max(_BANDWIDTH * min(level, 1 - level), 2 * p.max())
        near = p * np.maximum(1 - ((tails - p / 2 - level) / width) ** 2, 0)
        own[order], value = near / near.sum(), costs[order[np.searchsorted(tails[:-1], level, side="right")]]
    else:
        own[order] = np.diff(problem.measure.distortion(tails), prepend=0)
        value = own @ costs
    slopes = gradient(own) - gradient(convex)
    return Affine.from_matrix(slopes[None, :], value - convex @ costs - slopes @ x)
