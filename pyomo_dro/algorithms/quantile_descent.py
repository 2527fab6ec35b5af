"""Value-at-risk on many draws, where one binary variable for each would be hopeless."""

import math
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
from pyomo_dro.measures import CVaR, Expectation, VaR
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.sampling import tail_level

_BANDWIDTH = 0.3  # of the tail's probability: the draws this near the quantile give its gradient
_STEP_GAP = 1e-5  # to which each step is solved, well below the error of a sample
_SETTLED = 1e-4  # of the spread: a smaller change in the objective ends the search
_FEW_DECISIONS = 30  # up to which cuts solve a step faster than one program
_MOST_STEPS, _PATIENT_STEPS = 30, 8  # After the latter, each step keeps a larger margin on a limit that it has missed.


@register_rule
class QuantileDescent(Algorithm):
    """Value-at-risk on draws from a known distribution, to a local optimum.

    Problem: the least level that the cost exceeds with probability at most alpha.
    """

    result = (
        "each step minimises the CVaR at the level alpha', which is convex, plus the tangent at the last solution x_t "
        "of the difference d between VaR and CVaR. The draws near the quantile give the gradient of the VaR."
    )
    latex = r"\mathrm{CVaR}_{\alpha'}(c(x, z)) + d(x_t) + \nabla d(x_t)(x - x_t) \le \rho"
    symbols = {"t": "the number of a step", "d": "the value-at-risk less the conditional value-at-risk"}
    method = "descent"
    measures = (VaR,)
    sets = (Scenarios, DivergenceBall)
    guarantee = Guarantee.LOCAL
    leaves_gap = True
    source = "Hong, Estimating Quantile Sensitivities, for the gradient"

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and is_drawn(ambiguity)

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        inner, margins = loop.context.inner(gap=_STEP_GAP), dict.fromkeys(parts, 0.0)

        def solved(x: np.ndarray | None, by_mean: bool = False) -> Solution:
            return run(task.replacing(parts, [_convex(part, x, margins[part], by_mean) for part in parts]), inner)

        if (found := solved(None)).status is Status.INFEASIBLE:  # a CVaR asks more than the VaR does
            found = solved(None, by_mean=True)
        last = math.inf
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
            for part, risk in zip(parts, risks, strict=True) if is_settled or step >= _PATIENT_STEPS // 2 else ():
                missed = risk - x[part.risk_column] if feasible is None else 0.0
                margins[part] += max(missed, _STEP_GAP * part.spread(x)) * (missed > 0)
            last, found = found.objective, solved(x)
        if loop.best.x is not None:
            return End(found.status if found.status.stopped else Status.LOCALLY_OPTIMAL)
        if found.status.stopped or (found.status is Status.UNBOUNDED and last == math.inf):
            return replace(found, bound=-math.inf)
        return End(Status.FAILED, "The local search found no decision that meets the limit on the value-at-risk.")


def _convex(part: RiskPart, x: np.ndarray | None, margin: float, by_mean: bool) -> RiskPart:
    """The part as a CVaR on the draws, which agrees with the VaR at x in value and in gradient."""
    problem, level = part.problem, tail_level(part.problem)
    point = None if x is None else problem.decisions.completed(x[part.columns])
    costs = [
        cost if point is None else cost.shifted(_difference(problem, cost, point) + margin) for cost in problem.costs
    ]
    convex = replace(
        problem,
        measure=Expectation() if by_mean else CVaR(level),
        whole=centre_of(problem.whole),
        ambiguity=centre_of(problem.ambiguity),
        costs=tuple(costs),
    )
    return Part(convex, RiskCuts() if len(problem.decisions) <= _FEW_DECISIONS else TailMixture(), part.columns)


def _difference(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Affine:
    """The tangent at x of the VaR less the CVaR."""
    draws, level = centre_of(problem.ambiguity), tail_level(problem)
    costs, gradient = outcomes(cost, draws.samples, x)
    order = np.argsort(-costs)
    p = draws.probabilities[order]
    tails = np.cumsum(p)
    in_tail, near = np.zeros((2, len(p)))
    in_tail[order] = np.diff(np.minimum(tails / level, 1), prepend=0)
    width = max(_BANDWIDTH * min(level, 1 - level), 2 * p.max())
    near[order] = p * np.maximum(1 - ((tails - p / 2 - level) / width) ** 2, 0)
    quantile = costs[order[min(np.searchsorted(tails, level, side="right"), len(p) - 1)]]
    slopes = gradient(near / near.sum()) - gradient(in_tail)
    return Affine.from_matrix(slopes[None, :], quantile - in_tail @ costs - slopes @ x)
