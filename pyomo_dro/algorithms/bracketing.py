"""Smooth risks on sets of continuous distributions, between polylines that are refined until their optima meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import Part, RiskPart, Task
from pyomo_dro.conic import Program
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.risk.smooth import (
    DistortionAbove,
    EntropicAbove,
    PolylineRule,
    hold_distorted,
    hold_entropic,
)
from pyomo_dro.counterparts.rule import TooLarge
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures.bands import exponential_nodes
from pyomo_dro.problems import RiskProblem
from pyomo_dro.tolerances import NONCONVEX_GAP
from pyomo_dro.worst_case import Evaluation, smooth_distortion, smooth_entropic
from pyomo_dro.worst_case.deadline import in_time
from pyomo_dro.worst_case.transport_ranked import RankedMoves, has_ranked_moves

_FIRST_STEP, _FINEST_STEP = 0.7, 0.04  # between the nodes of the exponential function
_NEW_NODES = 200  # from each worst distribution


class _Written(Rule):
    method, guarantee = "polyline", Guarantee.SAFE

    def __init__(self, write: Callable[[Program], None]) -> None:
        self.write = write

    def build(self, problem: RiskProblem, program: Program) -> None:
        self.write(program)


class _Bracket(ABC):
    """The two polylines of one risk."""

    def __init__(self, problem: RiskProblem, error: float) -> None:
        self.problem, self.error = problem, error

    @abstractmethod
    def write(self, above: bool, program: Program) -> None:
        """The counterpart with the polyline above, or with the one below."""

    @abstractmethod
    def risk(self, x: np.ndarray) -> float:
        """An upper bound on the risk at x."""

    @abstractmethod
    def refine(self, gap: float, allowed: float) -> bool:
        """Returns whether there was a finer pair."""


class _Distorted(_Bracket):
    def write(self, above: bool, program: Program) -> None:
        hold_distorted(self.problem, smooth_distortion.polylines(self.problem, self.error)[above], program)

    def risk(self, x: np.ndarray) -> float:
        problem, line = self.problem, smooth_distortion.polylines(self.problem, self.error)[1]
        found = max((smooth_distortion.under(problem, cost, line, x) for cost in problem.costs), key=float)
        problem.evaluations[smooth_distortion.key_of(problem, x)] = Evaluation(found.value, False, found.distribution)
        return found.value

    def refine(self, gap: float, allowed: float) -> bool:
        last, self.error = self.error, smooth_distortion.finer(self.error, gap, allowed)
        return self.error < last


class _Entropic(_Bracket):
    """With tangents at the points of the worst distribution at x, the polyline below is exact at x."""

    step, found = _FIRST_STEP, np.zeros(0)

    def write(self, above: bool, program: Program) -> None:
        last = self.problem.measure.rarity + smooth_entropic.REACH
        nodes = smooth_entropic.spaced(np.append(exponential_nodes(self.step, last), self.found), last)
        hold_entropic(self.problem, nodes, above, program)

    def risk(self, x: np.ndarray) -> float:
        problem = self.problem
        found = [smooth_entropic.risk(problem, cost, problem.decisions.completed(x)) for cost in problem.costs]
        self.found = np.concatenate([self.found, *(getattr(own, "nodes", ())[:_NEW_NODES] for own in found)])
        worst = problem.evaluations[smooth_distortion.key_of(problem, x)] = max(found, key=float)
        return worst.value

    def refine(self, gap: float, allowed: float) -> bool:
        self.step = max(self.step / 1.5, _FINEST_STEP)
        return True


class Bracketing(PolylineRule, Algorithm):
    guarantee = Guarantee.EXACT
    rank = ranks.REFINEMENT
    default_gap = NONCONVEX_GAP  # each further digit takes three times the pieces
    most_iterations = 12
    bracket: ClassVar[type[_Bracket]]

    def obstacle(self, problem: RiskProblem) -> str | None:
        if (reason := super().obstacle(problem)) is not None:
            return reason
        is_exact = all(rule.guarantee_for(own) is Guarantee.EXACT for rule, own in self.inner_rules(problem))
        return None if is_exact else "has no exact method for its polyline, and so no lower bound"

    def first_steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Iterator[str]:
        """Cheaper ones, which may close the gap before any polyline is written."""
        return iter(())

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        context, deadline = loop.context, loop.context.settings.deadline
        inner = context.step(gap=min(context.settings.gap, NONCONVEX_GAP) / 10)
        brackets = {part: self.bracket(part.problem, self.error(part.problem)) for part in parts}

        def solved(above: bool) -> Solution:
            def written(own: _Bracket) -> Rule:
                return _Written(lambda program: own.write(above, program))

            variants = [Part(part.problem, written(own), part.columns) for part, own in brackets.items()]
            return run(task.replacing(parts, variants), inner)

        def with_risks(found: Solution) -> Solution | None:
            if (x := found.x) is None or found.status is Status.FAILED:
                return None
            risks = in_time(deadline, lambda: [own.risk(x[part.columns]) for part, own in brackets.items()])
            return None if risks is None else task.with_true_risks(found, parts, risks)

        yield from self.first_steps(task, parts, loop)
        if excess := next(filter(None, (Bracketing.obstacle(self, part.problem) for part in parts)), ""):
            return End(Status.ITERATION_LIMIT, f"To close the gap, method {self.method!r} {excess}.")
        while True:
            if (below := solved(False)).status is Status.INFEASIBLE:
                return loop.without_optimum(below)
            loop.raise_bound(below.bound, below)
            if (found := with_risks(below)) is None and not deadline.exhausted:
                if (found := solved(True)).status is Status.UNBOUNDED:
                    return found
                found = with_risks(found) or (found if found.status.solved else None)
            loop.offer(found, task.spread)
            yield ""
            gap, allowed = loop.upper - loop.lower, context.allowed_gap(loop.upper, loop.spread)
            if below.status.stopped:
                return End(below.status)
            if not sum(own.refine(gap, allowed) for own in brackets.values()):
                return End(Status.FAILED, "The polylines are as fine as a solver resolves. Try a larger tol.")


_RESULT = (
    "the program for a polyline below {0} gives a lower bound. Its solution's value, or the program for a polyline "
    "above, gives an upper bound. Both are refined until the two meet, by default within 1e-4."
)


@register_rule
class DistortionBracketing(Bracketing, DistortionAbove):
    """Any concave distortion on a moment, lifted or Wasserstein set, to a proven gap.

    Problem: the worst rank-dependent value of the loss L(x, z).
    """

    result = _RESULT.format("h")
    bracket = _Distorted

    def obstacle(self, problem: RiskProblem) -> str | None:
        reason = super().obstacle(problem)
        return None if isinstance(reason, TooLarge) and problem.is_affine and has_ranked_moves(problem) else reason

    def first_steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Iterator[str]:
        """Where a Wasserstein support binds little, cuts from moves that keep the samples' order are nearly exact."""
        if not all(has_ranked_moves(part.problem) for part in parts):
            return
        context, gap = loop.context, loop.context.settings.gap
        moves = {part: [RankedMoves(part.problem, cost) for cost in part.problem.costs] for part in parts}

        def cuts(part: RiskPart) -> Rule:
            columns, column = np.arange(len(part.columns)), part.problem.value_column
            return _Written(lambda program: program.lazy.extend(LazyRows(columns, own, column) for own in moves[part]))

        def risk(part: RiskPart, x: np.ndarray) -> float:
            point = part.problem.decisions.completed(x[part.columns])
            worst = max((own.evaluation(point, 0.8 * gap) for own in moves[part]), key=float)
            part.problem.evaluations[smooth_distortion.key_of(part.problem, point)] = replace(worst, exact=False)
            return worst.value

        relaxed = task.replacing(parts, [Part(part.problem, cuts(part), part.columns) for part in parts])
        below = run(relaxed, context.step(gap=min(gap, NONCONVEX_GAP) / 10))
        if (x := below.x) is not None and below.status is not Status.FAILED:
            loop.raise_bound(below.bound, below)
            if risks := in_time(context.settings.deadline, lambda: [risk(part, x) for part in parts]):
                loop.offer(task.with_true_risks(below, parts, risks), task.spread)
            yield "cuts"


@register_rule
class EntropicBracketing(Bracketing, EntropicAbove):
    """EVaR on a lifted set or a Wasserstein ball, of a cost with an upper bound, to a proven gap.

    Problem: the least over tau > 0 of tau log sup E exp(cost / tau) + tau log(1 / alpha).
    """

    result = _RESULT.format("the exponential function")
    bracket = _Entropic
