import numpy as np

from pyomo_dro.ambiguity.divergence import FiniteSet, centre_of
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.expectation.scenarios import named, possible_samples, worst_mean
from pyomo_dro.counterparts.notation import POLYLINE
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG, ScenarioRule, loss_bounds
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.measures import distortions
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RandomCost, RiskProblem


def mixture_bound(ambiguity: FiniteSet, program: Program, losses: Affine, line: Polyline) -> Affine:
    """The risk for a concave polyline that may start above 0: a mix of the mean, CVaRs and the largest loss."""
    level, weighted = mixture_terms(program, losses, line)
    return level + worst_mean(ambiguity, program, weighted)


def mixture_terms(program: Program, losses: Affine, line: Polyline) -> tuple[Affine, Affine]:
    """A level, and a value for each scenario. The risk is at most the level plus their mean."""
    size, corners, drops = len(losses), line.x[1:-1], -np.diff(line.slopes)
    if len(corners) > 1:
        losses = named(program, losses, "outcome")
    unit = losses.magnitude()
    losses = losses / unit
    thresholds = program.variables(len(corners), "threshold")
    excesses = program.variables(size * len(corners), "excess", lower=0)
    program.nonnegative(excesses + thresholds.repeat(size) - losses.tile(len(corners)), "tail")
    weighted = (excesses * drops.repeat(size)).scatter(np.tile(np.arange(size), len(corners)), size)
    if line.slopes[-1]:
        weighted += line.slopes[-1] * losses
    bound = unit * (drops * corners) @ thresholds
    if line.y[0] > 0:
        largest = program.variables(1, "largest")
        program.nonnegative(largest - losses, "worst")
        bound += unit * line.y[0] * largest
    return bound, unit * weighted


def unless_small(problem: RiskProblem, pieces: int) -> str | None:
    size = len(centre_of(problem.ambiguity)) * sum(pieces + len(cost.leaves()) for cost in problem.costs)
    return unless_within(size, "variables", problem.options, "max_variables")


@register_rule
class TailMixture(ScenarioRule):
    """A concave, piecewise-linear distortion on scenarios, at any size.

    Problem: the worst rank-dependent value of the losses L_i(x) = -u(payoff_i(x)).
    """

    result = (
        "for some thresholds t, the sum of the d_j p_j t_j plus the worst mean of s L and all the d_j max(L - t_j, 0) "
        "together is at most rho. The worst case over the probabilities is written by duality."
    )
    latex = r"\min_t \sum_j d_j p_j t_j + \sup_P E_P\big[s L + \sum_j d_j (L - t_j)^+\big] \le \rho"
    symbols = POLYLINE
    method = "exact"
    guarantee = Guarantee.EXACT
    rank = ranks.MANY_CONES
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Theorem 6"
    options = {"max_variables": OPTIONS["max_variables"]}

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and isinstance(problem.measure.distortion, distortions.PiecewiseLinear)

    def obstacle(self, problem: RiskProblem) -> str | None:
        return unless_small(problem, len(problem.measure.distortion.line))

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        losses = loss_bounds(problem, cost, possible_samples(problem.ambiguity), program)
        return mixture_bound(problem.ambiguity, program, losses, problem.measure.distortion.line)
