"""Polylines below and above a concave distortion, refined until their optima meet."""

from collections.abc import Callable

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.counterparts import Guarantee, ranks, register_rule
from pyomo_dro.counterparts.risk.piecewise import PiecewiseAbove
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG
from pyomo_dro.counterparts.risk.tail_mixture import unless_small
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures.bands import chords, tangents
from pyomo_dro.measures.distortions import Distortion
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.scenario_risk import tolerant_losses

_LEAST_PIECE = 1e-7  # relative to its end: the slope of a shorter one is rounding


class _Given(PiecewiseAbove):
    def line(self, problem: RiskProblem) -> Polyline:
        return problem.options["line"]


@register_rule
class Refinement(PiecewiseAbove, Algorithm):
    """Any concave distortion on scenarios, to a proven gap.

    Problem: the worst rank-dependent value of the losses.
    """

    result = (
        "the program for chords of h gives a lower bound. Its solution's true value, or the program for tangents, "
        "gives an upper bound. Until the two meet, pieces are added at the tail probabilities of that solution's "
        "worst case."
    )
    guarantee = Guarantee.EXACT
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Algorithm 2"
    rank = ranks.REFINEMENT
    most_iterations = 60

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        knots = {part: np.union1d(self.chords(part.problem).x, 0) for part in parts}
        settings = loop.context.settings
        inner = loop.context.step(gap=settings.gap / 4)

        def under(shape: Callable[[Distortion, np.ndarray], Polyline]) -> Solution:
            lines = [shape(part.problem.measure.distortion, knots[part]) for part in parts]
            return run(
                task.replacing(parts, [p.under(_Given(), line=line) for p, line in zip(parts, lines, strict=True)]),
                inner,
            )

        while True:
            below = under(chords)
            if below.status is Status.INFEASIBLE:
                return loop.without_optimum(below)
            loop.raise_bound(below.bound, below)
            found = task.with_true_risks(below, parts)
            if found is None and not settings.deadline.exhausted:
                found = under(tangents)
            if found is not None and found.status is Status.UNBOUNDED:
                return found
            if found is not None and found.status is not Status.FAILED:
                loop.offer(found, task.spread)
            yield f"{sum(len(k) - 1 for k in knots.values())} pieces"
            if not below.status.solved and below.status is not Status.UNBOUNDED:
                return End(below.status)
            finer = {part: _refined(part, knots[part], below.x) for part in parts}
            if excess := next(filter(None, (unless_small(part.problem, len(finer[part])) for part in parts)), ""):
                return End(Status.ITERATION_LIMIT, f"A finer polyline {excess}.")
            if all(len(finer[part]) == len(knots[part]) for part in parts):
                return End(Status.FAILED)
            knots = finer


def _refined(part: RiskPart, knots: np.ndarray, x: np.ndarray | None) -> np.ndarray:
    """Split the pieces that hold most of the error at x. Halving every piece's error would need far more of them."""
    problem, distortion = part.problem, part.problem.measure.distortion
    if x is None:
        return np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    oracle, point, added = (
        RankOracle(problem.measure, problem.ambiguity),
        problem.decisions.completed(x[part.columns]),
        [knots],
    )
    for cost in problem.costs:
        losses = np.nan_to_num(tolerant_losses(problem, outcomes(cost, oracle.samples, point)[0]), posinf=1e100)
        ranked = oracle(losses)
        tails = np.clip(np.cumsum(ranked.probabilities[ranked.order])[:-1], 0, 1)
        errors = -np.diff(losses[ranked.order]) * (
            tangents(distortion, knots)(tails) - chords(distortion, knots)(tails)
        )
        pieces = np.minimum(np.searchsorted(knots, tails, side="right") - 1, len(knots) - 2)
        totals = np.bincount(pieces, errors, len(knots) - 1)
        for piece in np.flatnonzero(totals > max(0.02 * totals.max(initial=0), 0)):
            inside = tails[(pieces == piece) & (errors > 0)]
            added.append(
                inside if len(inside) <= 2 else knots[piece] + (knots[piece + 1] - knots[piece]) * np.array([1, 2]) / 3
            )
    merged = np.unique(np.concatenate(added))
    apart = np.append(True, np.diff(merged) > _LEAST_PIECE * merged[1:])
    return np.append(merged[apart][:-1], 1.0)
