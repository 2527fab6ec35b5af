import numpy as np

from pyomo_dro.ambiguity.divergence import possible_probabilities
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.expectation.primitive import OPTIONS
from pyomo_dro.counterparts.expectation.scenarios import possible_samples
from pyomo_dro.counterparts.notation import POLYLINE
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG, ScenarioRule, loss_bounds
from pyomo_dro.counterparts.risk.tail_mixture import mixture_bound, unless_small
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import distortions
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RandomCost, RiskProblem

_SMALLEST_START = 1e-6  # A chord from a smaller probability could be too steep for a solver.


def _least_probability(problem: RiskProblem) -> float:
    return possible_probabilities(problem.ambiguity).min()


@register_rule
class PiecewiseAbove(ScenarioRule):
    """Any concave distortion on scenarios, through a polyline above it.

    Problem: the worst rank-dependent value of the losses.
    """

    result = (
        "h is replaced by the fewest chords that stay within `error` of it, raised by `error`. Then, for some "
        "thresholds t, the sum of the d_j p_j t_j plus the worst mean of s L and all the d_j max(L - t_j, 0) together "
        "is at most rho. The risk is overstated by at most `error` times the range of the losses."
    )
    latex = r"\min_t \sum_j d_j p_j t_j + \sup_P E_P\big[s L + \sum_j d_j (L - t_j)^+\big] \le \rho"
    symbols = POLYLINE
    method = "piecewise"
    guarantee = Guarantee.SAFE
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Theorem 6 and equation 40"
    options = {"error": 1e-3, "max_variables": OPTIONS["max_variables"]}

    def error(self, problem: RiskProblem) -> float:
        return number(self.option(problem, "error"), "error", above=0, below=1)

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        return (
            Guarantee.EXACT if isinstance(problem.measure.distortion, distortions.PiecewiseLinear) else self.guarantee
        )

    def obstacle(self, problem: RiskProblem) -> str | None:
        # Finding the chords takes time, so their number is estimated if it is large or another method may be chosen.
        estimate = round(0.5 / self.error(problem) ** 0.5)
        exact = isinstance(problem.measure.distortion, distortions.PiecewiseLinear)
        counted = problem.method == self.method and (estimate < 1000 or exact)
        return unless_small(problem, len(self.line(problem)) if counted else estimate)

    def chords(self, problem: RiskProblem) -> Polyline:
        """They start at the least nominal probability. No worst case has a smaller tail, and h may be steep there."""
        start = float(np.clip(_least_probability(problem), _SMALLEST_START, 0.5))
        return problem.measure.distortion.chords(self.error(problem), start)

    def line(self, problem: RiskProblem) -> Polyline:
        chords, error = self.chords(problem), self.error(problem)
        if isinstance(problem.measure.distortion, distortions.PiecewiseLinear):
            return chords
        # Where a smaller tail is possible after all, the first chord is continued to 0, which is above a concave h.
        at_zero = (
            chords.y[0] + error - chords.slopes[0] * chords.x[0] if _least_probability(problem) < chords.x[0] else 0
        )
        raised = Polyline([0, *chords.x], [at_zero, *(chords.y + error)])
        x = np.unique([*raised.x[raised.y < 1], np.interp(1, raised.y, raised.x), 1])
        return Polyline(x, np.minimum(raised(x), 1)).concave_hull()

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        losses = loss_bounds(problem, cost, possible_samples(problem.ambiguity), program)
        return mixture_bound(problem.ambiguity, program, losses, self.line(problem))
