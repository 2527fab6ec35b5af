"""A CREM of two pieces on a moment set is a ratio, which a few steps of Dinkelbach's method minimise."""

import math

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.level_search import Bisection, just_below
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.conic import Program
from pyomo_dro.conic.binaries import is_binary, linear_square
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG
from pyomo_dro.engines import Solution
from pyomo_dro.measures import CREM, utilities
from pyomo_dro.problems import RandomRows, RiskProblem

_LEAST_ROOM = 1e-5  # below a gain of 0, so that no tolerance cuts the best decision off
_ZERO_MEAN = 1e-6  # of the spread: a ratio with a smaller mean is noise


@register_rule
class Dinkelbach(Bisection):
    """A CREM with a utility that is linear up to a ceiling, on a moment set, over integer decisions.

    Problem: the least, over decisions, of the largest v_i / (4 c m_i), for payoffs with mean m_i and variance v_i.
    """

    result = (
        "look for a decision with v_i <= 4 c k m_i at a k just below the best value so far, as far below as can be."
        " With binary decisions and a diagonal covariance, each such step is a linear integer program."
    )
    latex = r"v_i(x) \le 4 c\, \rho\, m_i(x) \quad \forall i"
    symbols = {
        "k": "a trial value of the risk",
        "i": "the index of a payoff",
        "m_i": "the mean of that payoff",
        "v_i": "its largest variance over the set",
        "c": "the payoff from which the utility is flat",
    }
    method = "parametric"
    measures = (CREM,)
    sets = (MomentSet,)
    rank = ranks.USUAL
    source = f"{CHOW_CUI_LONG}, Theorem 4, with Dinkelbach's method"

    def obstacle(self, problem: RiskProblem) -> str | None:
        utility = problem.measure.utility
        if (
            not problem.measure.has_utility
            or not isinstance(utility, utilities.PiecewiseLinear)
            or len(utility.slopes) != 2
        ):
            return "needs a utility of two pieces"
        return super().obstacle(problem)

    def trial(self, lower: float, upper: float, context: Context) -> float:
        return just_below(upper, context)

    def _inner(self, context: Context, best: Solution) -> Context:
        """A step need not be solved to its end: its gap closes on the way to showing that nothing is better."""
        return context.inner(gap=0.5, warm=context.settings.warm or best.x is not None)

    def subproblem(self, task: Task, part: RiskPart, k: float, best: Solution, scale: float) -> Task:
        if not _is_ratio(part.problem):
            return super().subproblem(task, part, k, best, scale)
        program, problem = task.program.copy(), part.problem
        if best.x is None:  # make the least mean as large as can be
            gain = program.variables(1, "gain", upper=1e3)
            weights = np.full(len(problem.costs), scale)
        else:
            # A floor near 0 prunes a tree. It leaves the best decision in, so that no proof rests on "infeasible".
            floor = min(4 * (1 - best.x[part.risk_column] / k), -_LEAST_ROOM) if program.integer.any() else -1
            gain = program.variables(1, "gain", lower=floor, upper=0.2)
            weights = np.maximum(_moments(problem, best.x[part.columns])[0], _ZERO_MEAN * scale)
        program.objective, program.start = -gain, program.start if best.x is None else best.x
        variant = part.under(_Ratio(), k=None if best.x is None else k, weights=weights)
        return Task(program, task.replacing([part], [variant.with_risk_in(gain.columns[0])]).parts)

    def tests_k(self, part: RiskPart, best: Solution) -> bool:
        return best.x is not None or not _is_ratio(part.problem)

    def resolution(self, part: RiskPart, scale: float) -> float:
        return super().resolution(part, 1.0 if _is_ratio(part.problem) else scale)  # the gain is a share of the mean

    def value(self, part: RiskPart, x: np.ndarray) -> float:
        if not _is_ratio(part.problem):
            return super().value(part, x)
        means, variances = _moments(part.problem, x[part.columns])
        if (means <= _ZERO_MEAN * part.problem.spread(x[part.columns])).any():
            return super().value(part, x)
        return float((variances / (4 * _ceiling(part.problem) * means)).max())


def _is_ratio(problem: RiskProblem) -> bool:
    plain = problem.is_affine and not problem.decisions.definitions
    return (
        plain and not problem.ambiguity.gamma1 and problem.measure.utility.slopes.min() == 0 and _ceiling(problem) > 0
    )


def _ceiling(problem: RiskProblem) -> float:
    """The payoff from which the utility is flat."""
    utility = problem.measure.utility
    return float(utility.intercepts[utility.slopes.argmin()] / utility.slopes.max())


def _moments(problem: RiskProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = problem.ambiguity
    slopes, levels = RandomRows.stack([cost.base for cost in problem.costs]).at(x)
    return -(slopes @ known.mean + levels), known.gamma2 * np.square(slopes @ known.root.T).sum(axis=1)


class _Ratio(Rule):
    """`m_i - v_i / (4 c k) >= gain * weights_i`, with the gain in the risk's place. Without k, v_i is left out."""

    method, guarantee = "ratio", Guarantee.EXACT

    def build(self, problem: RiskProblem, program: Program) -> None:
        known, decisions, k = problem.ambiguity, problem.decisions, problem.options["k"]
        binary = is_binary(decisions.lower, decisions.upper, decisions.integer)
        for cost, weight in zip(problem.costs, problem.options["weights"], strict=True):
            room = -cost.base.given(known.mean) / weight - problem.value
            if k is None:
                program.nonnegative(room)
                continue
            exposure = cost.base.slopes_times(known.root) * math.sqrt(
                known.gamma2 / (4 * _ceiling(problem) * k * weight)
            )
            if (square := linear_square(exposure, binary)) is not None:
                program.nonnegative(room - square)
            else:
                program.rotated(room, 1.0, exposure)
