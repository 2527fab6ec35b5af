"""Risks of sums of many maxima on moment sets and lifted sets, and their evaluation by the same bound."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, Mixture
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.ball import LiftedBall
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation import OPTIONS
from pyomo_dro.counterparts.expectation.primitive import limit
from pyomo_dro.counterparts.expectation.rules import rules_are_exact
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.crem_conic import CREMPerspective
from pyomo_dro.counterparts.risk.primitive import ThroughPrimitive, unless_piecewise_linear
from pyomo_dro.counterparts.risk.shared import unless_without_omega
from pyomo_dro.counterparts.rule import Guarantee, Rule, TooLarge
from pyomo_dro.engines import OutOfTime, Settings, Status, conic_engine
from pyomo_dro.errors import SizeLimitError, SolverError, UnsupportedError
from pyomo_dro.measures import CREM, RDU, CVaR, Measure, VaR, distortions, utilities
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.tolerances import SOLVER_ZERO
from pyomo_dro.worst_case.deadline import evaluation_deadline
from pyomo_dro.worst_case.enveloping import enveloping_risk, with_tails
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator, risk_evaluator

SETS = (*MOMENT_SETS, LiftedSet, Mixture)
_PRIMITIVE, _PERSPECTIVE = ThroughPrimitive(), CREMPerspective()


@register_rule
class RuleForEachBlock(Rule):
    """A sum of many maxima on a moment set or a lifted set. A VaR is bounded by the CVaR.

    Problem: the worst risk of the sum over k of the largest f_ki(x, z) over i.
    """

    result = (
        "maxima along one linear form are added up, and a few neighbours are multiplied out. Each such block gets a "
        "new function y_k above all its pieces: a quadratic on a moment set, and on a lifted set one that is affine in "
        "the auxiliaries too. The risk of their sum is at most rho. That is exact where the set and the cost both "
        "split into the same independent parts."
    )
    latex = r"\sup_P \mathrm{risk}_P\big(\sum_k y_k(z)\big) \le \rho, \quad f_{ki}(x, z) \le y_k(z) \quad \forall z"
    symbols = {
        "k": "the index of a block of maxima",
        "i": "the index of one of its pieces",
        "f_{ki}": "that piece",
        "y_k": "a function of the random vector, whose coefficients are new variables",
        r"\mathrm{risk}_P": "the measure, under that distribution",
    }
    method = "decision_rule"
    measures = (RDU, VaR, CREM)
    sets = SETS
    guarantee = Guarantee.SAFE
    cones = (Cone.SECOND_ORDER, Cone.SEMIDEFINITE)
    source = "Bertsimas, Sim and Zhang, Adaptive Distributionally Robust Optimization"
    rank = ranks.LAST_RESORT
    options = OPTIONS

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return _takes_rules(ambiguity)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not any(cost.adds_maxima for cost in problem.costs) or not problem.is_linear:
            return "is for sums of maxima of terms that are affine in the random vector"
        return unless_without_omega(problem) or inner_rule(problem).obstacle(_restated(problem))

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        return inner_rule(problem).guarantee_for(problem) if _loses_nothing(problem) else self.guarantee

    def remark(self, problem: RiskProblem) -> str:
        if _loses_nothing(problem):
            return super().remark(problem)
        return "Its maxima are bounded by decision rules. Multiplying them out is exact, if 'max_pieces' allows it."

    def build(self, problem: RiskProblem, program: Program) -> None:
        inner_rule(problem).build(_restated(problem), program)


def _takes_rules(ambiguity: object) -> bool:
    if not isinstance(ambiguity, Mixture):
        return isinstance(ambiguity, SETS) and not isinstance(ambiguity, LiftedBall)  # which only passes for lifted
    parts = (ambiguity.parts[k] for k in ambiguity.live)
    return not can_draw(ambiguity) and any(isinstance(own, UncertaintySet) or _takes_rules(own) for own in parts)


def _restated(problem: RiskProblem) -> RiskProblem:
    costs = tuple(replace(cost, by_rules=cost.adds_maxima) for cost in problem.costs)
    return replace(problem, measure=convex_measure(problem), costs=costs)


def convex_measure(problem: RiskProblem) -> Measure:
    """A VaR is bounded by the CVaR."""
    return CVaR(problem.measure.alpha) if isinstance(problem.measure, VaR) else problem.measure


def inner_rule(problem: RiskProblem) -> Rule:
    """The rule that takes the measure to worst expectations."""
    return _PERSPECTIVE if isinstance(problem.measure, CREM) else _PRIMITIVE


def _loses_nothing(problem: RiskProblem) -> bool:
    measure: Any = problem.measure
    if isinstance(measure, VaR) or not problem.is_linear:
        return False
    is_mean = not isinstance(problem.measure, CREM) and unless_piecewise_linear(measure) is None
    is_mean = is_mean and len(measure.distortion.line) == len(measure.utility.slopes) == 1
    costs = [cost for cost in problem.costs if cost.adds_maxima]
    return bool(costs) and all(rules_are_exact(problem.ambiguity, cost, is_mean) for cost in costs)


def _has_too_many_pieces(problem: RiskProblem, cost: RandomCost) -> bool:
    utility = problem.measure.utility
    if not (cost.adds_maxima and cost.is_linear and isinstance(utility, utilities.PiecewiseLinear)):
        return False
    loss = problem.loss(cost)
    # The exact evaluation takes each piece once for each piece of the distortion.
    distortion = getattr(problem.measure, "distortion", None)
    bands = len(distortion.line) if isinstance(distortion, distortions.PiecewiseLinear) else 1
    return loss.piece_count > max(limit(problem.options, "max_pieces") / max(bands - 1, 1), len(loss.leaves()))


def _needs_rules(problem: RiskProblem) -> bool:
    if isinstance(problem.measure, RDU) and unless_piecewise_linear(problem.measure) is not None:
        return False
    if not _takes_rules(problem.ambiguity):
        return False
    return any(_has_too_many_pieces(problem, cost) for cost in problem.costs)


@risk_evaluator((RDU, VaR), SETS, when=_needs_rules)
def bounded_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """The best rules for this decision, which are at least as good as those that a solve has found."""
    problem = replace(problem, costs=(cost,))
    if not _has_too_many_pieces(problem, cost):
        return evaluate(problem, x)
    own = _restated(problem)
    if (obstacle := _PRIMITIVE.obstacle(own)) is not None:
        raise (SizeLimitError if isinstance(obstacle, TooLarge) else UnsupportedError)(f"Its evaluation {obstacle}.")
    return Evaluation(_least_value(_PRIMITIVE, own, x), _is_exact(problem))


@evaluator(CREM, SETS, when=_needs_rules)
def bounded_target_risk(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    return with_tails(problem, x, lambda cost: _least_scale(replace(problem, costs=(cost,)), x))


def _least_scale(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    """In one program. Where that finds none, x may be on the edge of the target, which the search allows for."""
    if not _needs_rules(problem):
        return enveloping_risk(problem, x)
    if _PERSPECTIVE.obstacle(own := _restated(problem)) is None:
        with suppress(SolverError):
            if math.isfinite(scale := _least_value(_PERSPECTIVE, own, x)):
                return Evaluation(scale * (scale > SOLVER_ZERO * problem.spread(x)), _is_exact(problem))
    return Evaluation(enveloping_risk(problem, x).value, _is_exact(problem))


def _is_exact(problem: RiskProblem) -> bool:
    return _loses_nothing(problem) and getattr(problem.ambiguity, "is_exact", True)


def _least_value(rule: Rule, problem: RiskProblem, x: np.ndarray) -> float:
    """The least value that the rule's counterpart admits at this decision."""
    program = Program()
    program.variables(len(x))
    rule.build(problem, program)
    held = np.isin(np.arange(program.width), np.delete(np.arange(len(x)), problem.value_column))
    program = program.holding(held, np.pad(x, (0, program.width - len(x))))
    program.objective = problem.value
    solution = conic_engine().solve(program, Settings(deadline=evaluation_deadline()))
    if solution.status.stopped:
        raise OutOfTime
    if solution.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        raise SolverError(f"The search for the best rules ended as {solution.status.value}. Try rescaling the data.")
    return solution.objective if solution.status is Status.OPTIMAL else math.inf
