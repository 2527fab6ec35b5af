"""Smooth distortions and EVaR on sets of continuous distributions, through risks that are piecewise linear."""

import math
from typing import Any, ClassVar

import numpy as np

from pyomo_dro.ambiguity import CONTINUOUS_SETS, LiftedSet, WassersteinBall
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation import OPTIONS
from pyomo_dro.counterparts.notation import POLYLINE
from pyomo_dro.counterparts.registry import finite_rule, register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule, TooLarge
from pyomo_dro.errors import SizeLimitError, UnsupportedError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import RDU, CVaR, EVaR, Expectation, WorstCase
from pyomo_dro.measures.bands import exponential_lines, exponential_nodes
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.slope_norms import squared_slopes
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.smooth import as_tail_mean, banded, has_moment_form, is_smooth, restated
from pyomo_dro.worst_case.smooth_distortion import FIRST_ERROR, has_open_tail, needs_polylines, polylines
from pyomo_dro.worst_case.smooth_entropic import REACH

_CONES = Cone.SECOND_ORDER, Cone.SEMIDEFINITE


def _write(problem: RiskProblem, program: Program) -> None:
    finite_rule(problem).build(problem, program)


def _largest(problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
    """A new variable that is at least the cost on the whole support."""
    bound = program.variables(1, "largest") * problem.unit
    _write(restated(problem, WorstCase(), cost.shifted(problem.value - bound)), program)
    return bound


@register_rule
class MomentDistortion(Rule):
    """Any concave distortion of an affine cost on a moment set.

    Problem: the worst rank-dependent value of a(x)'z + b(x).
    """

    result = (
        "under every mean and covariance in the set, the cost's mean plus kappa of its deviations is at most rho. "
        "kappa is the 2-norm of the slope of h less 1, and the counterpart is that of the CVaR with the same norm."
    )
    latex = r"\mu^\top a(x) + b(x) + \kappa \sqrt{a(x)^\top \Sigma\, a(x)} \le \rho"
    method = "socp"
    measures = (RDU,)
    sets = MOMENT_SETS
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = "Li, Closed-Form Solutions for Worst-Case Law Invariant Risk Measures"
    rank = ranks.CLOSED_FORM

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and not isinstance(problem.measure, CVaR | Expectation)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not has_moment_form(problem):
            return "needs a concave distortion, no utility, and a cost that is affine in the random vector"
        return None if math.isfinite(squared_slopes(problem.measure.distortion)) else "needs a cost that varies"

    def constants(self, problem: RiskProblem) -> dict[str, float]:
        return {r"\kappa": math.sqrt(max(squared_slopes(problem.measure.distortion) - 1, 0))}

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            _write(as_tail_mean(problem, cost), program)


class PolylineRule(Rule):
    """A rule that puts a polyline in the place of a smooth function, and hands the result to another rule."""

    method = "piecewise"
    sets = CONTINUOUS_SETS
    guarantee = Guarantee.SAFE
    cones = _CONES
    rank = ranks.GENERAL
    options: ClassVar[dict[str, Any]] = {**OPTIONS, "error": FIRST_ERROR}

    def accepts(self, problem: RiskProblem) -> bool:
        ball = problem.ambiguity  # whose closed form, beside a support, comes and goes with the data
        is_supported = isinstance(ball, WassersteinBall) and ball.has_support and not ball.moves_are_limited
        return super().accepts(problem) and (is_supported or needs_polylines(problem))

    def error(self, problem: RiskProblem) -> float:
        return number(self.option(problem, "error"), "error", above=0, below=1)

    def outline(self, problem: RiskProblem, cost: RandomCost) -> RiskProblem:
        """A problem of the shape and the size of the one that is handed on."""
        raise NotImplementedError

    def inner_rules(self, problem: RiskProblem) -> list[tuple[Rule, RiskProblem]]:
        return [(finite_rule(own), own) for own in (self.outline(problem, cost) for cost in problem.costs)]

    def obstacle(self, problem: RiskProblem) -> str | None:
        try:
            self.inner_rules(problem)
        except UnsupportedError as error:
            kind = TooLarge if isinstance(error, SizeLimitError) else str
            return kind(f"has no method for its polyline: {str(error).rstrip('.')}")
        return None


def hold_distorted(problem: RiskProblem, line: Polyline, program: Program) -> None:
    """A polyline that starts above 0 gives that weight to the largest loss."""
    for loss in (problem.loss(cost) for cost in problem.costs):
        if jump := line.y[0]:
            loss = loss.scaled(1 - jump).shifted(jump * _largest(problem, loss, program))
        _write(banded(problem, loss, line), program)


@register_rule
class DistortionAbove(PolylineRule):
    """Any concave distortion on a moment, lifted or Wasserstein set, through a polyline above it.

    Problem: the worst rank-dependent value of the loss L(x, z).
    """

    result = (
        "h is replaced by tangents that stay within `error` of it. Then, for some thresholds t, the sum of the "
        "d_j p_j t_j plus the worst mean of s L and all the d_j max(L - t_j, 0) together is at most rho."
    )
    latex = r"\min_t \sum_j d_j p_j t_j + \sup_P E_P\big[s L + \sum_j d_j (L - t_j)^+\big] \le \rho"
    symbols = POLYLINE
    measures = (RDU,)
    source = "Rockafellar and Uryasev, Optimization of Conditional Value-at-Risk, with the set's own duality"

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and is_smooth(problem.measure)

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        return Guarantee.ESTIMATE if has_open_tail(problem) else self.guarantee

    def remark(self, problem: RiskProblem) -> str:
        if not has_open_tail(problem):
            return ""
        return "The distortion is vertical at 0, so its first piece is matched in two moments and is no bound."

    def outline(self, problem: RiskProblem, cost: RandomCost) -> RiskProblem:
        return banded(problem, problem.loss(cost), polylines(problem, self.error(problem))[1])

    def obstacle(self, problem: RiskProblem) -> str | None:
        is_steep = not math.isfinite(squared_slopes(problem.measure.distortion))
        if has_open_tail(problem) and (is_steep or isinstance(problem.ambiguity, LiftedSet)):
            return "needs a bounded support for a distortion that is vertical at 0, or the risk may be infinite"
        return super().obstacle(problem)

    def build(self, problem: RiskProblem, program: Program) -> None:
        hold_distorted(problem, polylines(problem, self.error(problem))[1], program)


def hold_entropic(problem: RiskProblem, nodes: np.ndarray, above: bool, program: Program) -> None:
    """Chords lie above the exponential function only up to the last node, so the cost is kept below that."""
    slopes, levels = exponential_lines(nodes, above)
    for cost in problem.costs:
        origin = program.variables(1, "origin") * problem.unit
        tau = program.variables(1, "tau", lower=0) * problem.unit
        if above:
            program.nonnegative((origin + nodes[-1] * tau - _largest(problem, cost, program)) / problem.unit, "reach")
        weighted = cost.through(slopes, tau * levels - origin * slopes).shifted(
            origin + (problem.measure.rarity - 1) * tau
        )
        _write(restated(problem, Expectation(), weighted, len(slopes)), program)


@register_rule
class EntropicAbove(PolylineRule):
    """EVaR on a lifted set or a Wasserstein ball, of a cost with an upper bound, through chords of the exponential.

    Problem: the least over tau > 0 of tau log sup E exp(cost / tau) + tau log(1 / alpha).
    """

    result = (
        "for some t and tau >= 0, t + tau (log(1 / alpha) - 1) plus the worst mean of tau g((c - t) / tau) is at most "
        "rho. The polyline g lies above the exponential function by at most the share `error`."
    )
    latex = r"t + \tau \big(\log\frac1\alpha - 1\big) + \sup_P E_P\big[\tau g((c(x, z) - t) / \tau)\big] \le \rho"
    symbols = {"t": "a new variable, the cost at which the measure's weight is 1", "g": "a convex polyline"}
    measures = (EVaR,)
    source = "Ahmadi-Javid, Entropic Value-at-Risk: A New Coherent Risk Measure, with the set's own duality"

    def nodes(self, problem: RiskProblem) -> np.ndarray:
        return exponential_nodes(math.sqrt(8 * self.error(problem)), problem.measure.rarity + REACH)

    def outline(self, problem: RiskProblem, cost: RandomCost) -> RiskProblem:
        slopes, levels = exponential_lines(self.nodes(problem), True)
        return restated(problem, Expectation(), cost.through(slopes, levels), len(slopes))

    def build(self, problem: RiskProblem, program: Program) -> None:
        hold_entropic(problem, self.nodes(problem), True, program)
