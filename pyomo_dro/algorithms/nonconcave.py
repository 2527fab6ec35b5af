"""Risks that are not convex: polylines below the distortion give lower bounds, and worst cases give upper ones."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.boxes import within_boxes
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.simplex_search import SimplexSearch, searchable_region
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.ambiguity import ProbabilityBounds
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.pooled import WeightedPool
from pyomo_dro.conic import Program
from pyomo_dro.counterparts import Guarantee, ranks, register_rule
from pyomo_dro.counterparts.risk.bilinear import (
    Bilinear,
    closed_form_tails,
    nominal_probabilities,
    ranked_probabilities,
    signed_bound,
    weighting,
)
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG
from pyomo_dro.counterparts.risk.tail_mixture import unless_small
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.worst_case.ranking import RankOracle
from pyomo_dro.worst_case.scenario_risk import tolerant_losses
from pyomo_dro.worst_case.tail_search import SearchLimits

_FIRST_ERROR, _LEAST_ERROR = 0.01, 1e-8
_MARGIN = 2e-7  # of a risk's size: just above a solver's tolerance, so that a safe point stays safe
_LEAST_PROBABILITY = 1e-15  # a smaller step between tail probabilities is rounding
_LEAST_STRICTNESS = 1e-4  # the share of the gap below which more exact worst cases are of no use


class _Given(Bilinear):
    def build(self, problem: RiskProblem, program: Program) -> None:
        lines, offsets = zip(*problem.options["lines"], strict=True)
        for cost in problem.costs:
            for bound, offset in zip(signed_bound(problem, cost, program, list(lines)), offsets, strict=True):
                program.nonnegative(problem.value - bound - offset, "risk")


@dataclass
class _Model:
    """What is known of one risk from below: weightings of the nominal tails, each with the penalty that it costs.

    A worst case is kept as a map from nominal to worst tail probabilities. By Jensen's inequality it gives a member
    of the set under every ranking of the scenarios, so it cuts much deeper than the probabilities alone.
    """

    part: RiskPart
    searches: bool
    weightings: list[tuple[Polyline, float]] = field(default_factory=list)
    error: float = _FIRST_ERROR
    shortfall: float = 0.0
    rounding: float = 0.0

    def __post_init__(self) -> None:
        tails = None if self.searches else closed_form_tails(self.part.problem.ambiguity)
        self.weightings.append((weighting(self.part.problem, tails or Polyline([0, 1], [0, 1])), 0.0))
        self._only_nominal = self.searches

    def lines(self, margin: float = 0.0) -> list[tuple[Polyline, float]]:
        return [(line.simplified(self.error, -1), margin - penalty) for line, penalty in self.weightings]

    def size(self, x: np.ndarray) -> float:
        return max(abs(x[self.part.risk_column]), self.part.problem.spread(x[self.part.columns]))

    def losses(self, x: np.ndarray) -> list[np.ndarray]:
        problem = self.part.problem
        samples, point = RankOracle(problem.measure, problem.ambiguity).samples, x[self.part.columns]
        point = problem.decisions.completed(point)
        return [tolerant_losses(problem, outcomes(cost, samples, point)[0]) for cost in problem.costs]

    def value(self, losses: np.ndarray, lines: list[tuple[Polyline, float]]) -> float:
        order = np.argsort(-losses)
        tails, gaps = np.cumsum(ranked_probabilities(self.part.problem.ambiguity, order))[:-1], -np.diff(losses[order])
        return max(float(losses.min() + gaps @ line(tails)) + offset for line, offset in lines)

    def learn(self, x: np.ndarray, tolerance: float, limits: SearchLimits) -> bool:
        """Find the worst cases at x, and mend the model where it is short of them. Returns whether it changed."""
        problem, changed, self.shortfall = self.part.problem, False, 0.0
        self.rounding = _MARGIN * self.size(x)
        oracle = RankOracle(problem.measure, problem.ambiguity, limits if self.searches else None)
        for losses in self.losses(x):
            if not np.isfinite(losses).all():
                continue
            ranked = problem.evaluations.get(losses.tobytes()) or oracle(losses, 1.5 * tolerance)
            if math.isfinite(ranked.error):
                problem.evaluations[losses.tobytes()] = ranked
            found = float(ranked.weights @ losses - ranked.penalty)
            self.shortfall = max(
                self.shortfall, found + np.nan_to_num(ranked.error, posinf=0) - self.value(losses, self.lines())
            )
            is_short = found > self.value(losses, [(line, -cost) for line, cost in self.weightings]) + tolerance / 2
            if is_short and not isinstance(problem.ambiguity, ProbabilityBounds):  # whose one weighting is exact
                nominal = np.append(0, np.cumsum(nominal_probabilities(problem)[ranked.order]))
                worst = 1 - np.append(np.cumsum(ranked.probabilities[ranked.order][::-1])[::-1], 0)
                last = np.append(np.diff(nominal) > _LEAST_PROBABILITY, True)
                tails = Polyline(nominal[last] / nominal[-1], worst[last].clip(0, 1))
                kept = [] if self._only_nominal and not ranked.penalty else self.weightings
                self.weightings = [*kept, (weighting(problem, tails), ranked.penalty)]
                self._only_nominal, changed = False, True
            while self.error > _LEAST_ERROR and found > self.value(losses, self.lines()) + tolerance:
                self.error, changed = self.error / 2, True
        return changed


def _can_be_searched(ambiguity: object) -> bool:
    return not (is_known(ambiguity) or isinstance(ambiguity, ProbabilityBounds))


@register_rule
class BilinearRefinement(Bilinear, Algorithm):
    """A convex or inverse-S distortion on Scenarios, bounds or a variation ball, to a proven gap.

    Problem: the worst rank-dependent value of the losses.
    """

    result = (
        "the program for a polyline below h gives a lower bound, and its solution's true value an upper one. The "
        "polyline is refined until they meet."
    )
    guarantee = Guarantee.EXACT
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Theorems 9 and 11"
    rank = ranks.SEARCH
    most_iterations = 60

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        models = [_Model(part, self.method == "sos2" and _can_be_searched(part.problem.ambiguity)) for part in parts]
        context = loop.context
        deadline, gap = context.settings.deadline, context.settings.gap
        inner_gap, strictness = max(gap / 2, 5e-3), 0.25

        region = None if context.engine else searchable_region(task, context.settings)

        def master(safe: bool) -> Solution:
            nonlocal region
            if region is not None:
                lines = [(line, -penalty) for line, penalty in models[0].weightings]
                if (found := SimplexSearch(task, region, lines).run(context.inner(gap=inner_gap))) is not None:
                    return found
                region = None
            new = [
                m.part.under(_Given(), lines=m.lines(1.1 * m.shortfall + m.rounding if safe else 0.0)) for m in models
            ]
            return run(task.replacing(parts, new), context.inner(gap=inner_gap))

        def learn(x: np.ndarray, local: bool) -> bool:
            # A search that is cut short still gives a valid bound, so the last point gets a moment even then.
            limits = SearchLimits(deadline.overtime(), local)
            return any([m.learn(x, strictness * gap * m.size(x), limits) for m in models])  # noqa: C419

        while True:
            below = master(False)
            if below.status is Status.UNBOUNDED:
                return within_boxes(task, context)
            if below.status is Status.INFEASIBLE or (below.x is None and loop.best.x is None):
                return loop.without_optimum(below)
            loop.raise_bound(below.bound)
            changed = False
            if below.x is not None:
                changed = learn(below.x, True)
                # A global search pays only once the local ones have nothing more to teach.
                if not (changed and any(m.searches for m in models)) or deadline.exhausted:
                    changed |= learn(below.x, False)
                    found = task.with_true_risks(below, parts)
                    if found is None and (safe := master(True)).x is not None:
                        changed |= learn(safe.x, False)
                        found = task.with_true_risks(safe, parts)
                    loop.offer(found, task.spread)
            pieces = [sum(len(line) for line, _ in m.lines()) for m in models]
            yield f"{sum(pieces)} pieces"
            excess = next(filter(None, map(unless_small, (part.problem for part in parts), pieces)), "")
            if not below.status.solved or excess or strictness < _LEAST_STRICTNESS:
                status = Status.ITERATION_LIMIT if below.status.solved else below.status
                return End(status, excess and f"A finer polyline {excess}.")
            if not changed and inner_gap <= gap / 2:
                strictness, inner_gap = strictness / 4, inner_gap / 2
                for part in parts:
                    part.problem.evaluations.clear()
            inner_gap = min(inner_gap, gap / 2)


@register_rule
class WorstCaseSearch(BilinearRefinement):
    """A convex or inverse-S distortion, or a utility that is not concave, under any divergence.

    Problem: the worst rank-dependent value of the losses.
    """

    result = (
        "the program for the worst cases found so far, with a polyline below h, gives a lower bound. A global search "
        "with ordered sets finds the worst case at its solution, which gives an upper bound and joins the others."
    )
    method = "sos2"
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Algorithm 3"
    rank = ranks.LAST_RESORT

    def obstacle(self, problem: RiskProblem) -> str | None:
        if isinstance(problem.ambiguity, WeightedPool):
            return "needs known probabilities of the Mixture's parts"
        return unless_small(problem, 30)
