"""Polylines below and above a concave distortion, refined until their optima meet."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import Algorithm, run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.counterparts import Guarantee, register_rule
from pyomo_dro.counterparts.risk.piecewise import PiecewiseAbove
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG
from pyomo_dro.engines import Solution, Status
from pyomo_dro.errors import SizeLimitError
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RiskProblem


class PiecewiseBelow(PiecewiseAbove):
    def line(self, problem: RiskProblem) -> Polyline:
        return problem.measure.distortion.chords(self.error(problem))


@register_rule
class Refinement(PiecewiseAbove, Algorithm):
    """Any concave distortion on scenarios, to a proven gap.

    Problem: the worst rank-dependent value of the losses.
    Result: Theorem 6 for chords of h gives a lower bound, and its solution's true value, or Theorem 6 for the
    chords raised by their error, an upper bound. The error shrinks until the two meet.
    """

    guarantee = Guarantee.EXACT
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Algorithm 2"
    rank = 40

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        shrink, lower, best = 1.0, -math.inf, Solution(Status.ITERATION_LIMIT)
        inner = context.inner(gap=context.settings.gap / 4)
        while True:
            try:
                below = run(self._with(task, parts, PiecewiseBelow(), shrink), inner)
            except SizeLimitError as error:
                if shrink == 1:
                    raise
                return replace(
                    best, status=Status.ITERATION_LIMIT, bound=lower, message=f"{error} Or use 'cutting_plane'."
                )
            if below.status in (Status.INFEASIBLE, Status.UNBOUNDED) and best.x is None:
                above = (
                    below
                    if below.status is Status.INFEASIBLE
                    else run(self._with(task, parts, PiecewiseAbove(), shrink), inner)
                )
                if above.status is below.status or shrink < 1e-3:
                    return above if above.status is below.status else Solution(Status.FAILED)
                shrink /= 8
                continue
            lower = max(lower, below.bound)
            candidate = task.with_true_risks(below, parts)
            if candidate is None and below.status.solved:
                candidate = run(self._with(task, parts, PiecewiseAbove(), shrink), inner)
            if candidate is not None and candidate.x is not None and candidate.objective < best.objective:
                best = candidate
            context.progress.report(
                min(lower, best.objective), best.objective, f"error {self.error(parts[0].problem) * shrink:.1e}"
            )
            spread = 0.0 if best.x is None else task.spread(best.x)
            closed = context.closed(lower, best.objective, spread)
            stop = context.settings.budget.exhausted or (None if below.status.solved else below.status)
            if closed or stop:
                return replace(
                    best, status=stop if stop and not closed else Status.OPTIMAL, bound=min(lower, best.objective)
                )
            # The gap is about proportional to the error, so go straight to the error that should do.
            wanted = (
                context.settings.gap * max(abs(best.objective), spread) / (best.objective - lower)
                if best.x is not None
                else 0.1
            )
            shrink *= float(np.clip(0.8 * wanted, 1e-3, 0.5))

    def _with(self, task: Task, parts: list[Part], rule: PiecewiseAbove, shrink: float) -> Task:
        variants = []
        for part in parts:
            assert isinstance(part.problem, RiskProblem)
            variant = part.under(rule, error=self.error(part.problem) * shrink)
            assert isinstance(variant.problem, RiskProblem)
            if (obstacle := rule.obstacle(replace(variant.problem, method=rule.method))) is not None:
                raise SizeLimitError(f"A finer polyline {obstacle}.")
            variants.append(variant)
        return task.replacing(parts, variants)
