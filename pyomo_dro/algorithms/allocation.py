"""Chance constraints on a mixture, by moving the allowed probability to the parts that need it."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import Loop, Steps
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.counterparts import Rule, ranks, register_rule
from pyomo_dro.counterparts.chance.mixture import PartByPart
from pyomo_dro.counterparts.registry import first_rule
from pyomo_dro.engines import Solution, Status
from pyomo_dro.errors import DROError
from pyomo_dro.inputs.scalars import count
from pyomo_dro.measures import Chance, Expectation, VaR
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.parts import on_part
from pyomo_dro.worst_case import evaluate
from pyomo_dro.worst_case.deadline import in_time
from pyomo_dro.worst_case.ranking import RankOracle

_BINDING = 0.999  # A part that uses this share of its level could use more.
_KEPT = 0.3  # of the level that a part leaves unused. The rest goes to the others.
_CONVEX = 0.5  # Up to this level, a chance constraint on a Gaussian is convex.
_LEAST_LEFT = 0.01  # of alpha, for the other parts where one is given up
_ACCURACY = 1e-13  # of a level


@register_rule
class Allocation(Algorithm):
    """Any rows on a mixture. Every iterate is feasible, and none is worse than "parts".

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "the constraint holds on each part at a level of its own, and the worst mix of those levels is at most alpha. "
        "It tries giving up each rare part, and then moves what a solution leaves unused to the parts that bind."
    )
    latex = r"P_j(\max_k f_k(x, z) > 0) \le s_j,\quad \max_q \sum_j q_j s_j \le \alpha"
    symbols = {
        "P_j": "any member of one part",
        "j": "the index of a part",
        "s_j": "that part's level",
        "q": "probabilities of the parts",
    }
    method = "allocation"
    measures = (Chance, VaR)
    sets, guarantee, cones, adds_integers = PartByPart.sets, PartByPart.guarantee, PartByPart.cones, True
    source = "the law of total probability, with iterative risk allocation"
    rank = ranks.IMPROVEMENT
    options = {**PartByPart.options, "max_iterations": 30}

    def is_automatic(self, problem: Any) -> bool:
        """Elsewhere the bound of CVaR weighs the parts in one program."""
        return can_draw(problem.ambiguity)

    def obstacle(self, problem: Any) -> str | None:
        if isinstance(problem.measure, VaR) and len(problem.costs) > 1:
            return "takes one cost"
        return None if _inner(problem) else "needs a safe method for each part"

    def steps(self, task: Task, parts: list[Part], loop: Loop) -> Steps:
        context, rules = loop.context, [_inner(part.problem) for part in parts]
        problems = [_as_chance(part.problem) for part in parts]

        def solved(levels: list[np.ndarray]) -> Solution:
            variants = [
                part.under(rule, levels=own) for part, rule, own in zip(parts, rules, levels, strict=True) if rule
            ]
            return run(task.replacing(parts, variants), context.step())

        def improves(levels: list[np.ndarray]) -> bool:
            with suppress(DROError):  # a part's method may refuse a level that is not the stated one
                return loop.offer(solved(levels))
            return False

        best = [_start(problem, None) for problem in problems]
        if (first := solved(best)).status is Status.UNBOUNDED:
            return first
        loop.offer(first)
        yield "equal levels"
        for place in range(max(map(len, best))):
            levels = [_start(problem, place) for problem in problems]
            if any(own.max() == 1 for own in levels):
                best = levels if improves(levels) else best
                yield "without one part"
        for _ in range(count(self.option(parts[0].problem, "max_iterations"), "max_iterations", 0)):
            if (x := loop.best.x) is None:
                break
            previous, stated = loop.upper, zip(problems, parts, best, strict=True)
            moved = [in_time(context.settings.deadline, _moved, own, x[part.columns], old) for own, part, old in stated]
            if any(own is None for own in moved) or not improves(best := [np.asarray(own) for own in moved]):
                break
            yield ""
            if context.closed(loop.upper, previous):
                break
        if loop.best.x is None:
            return first
        return replace(loop.best, status=context.settings.deadline.exhausted or Status.LOCALLY_OPTIMAL, bound=-math.inf)


def _inner(problem: Any) -> Rule | None:
    return first_rule(problem, lambda rule: rule.method == PartByPart.method)


def _as_chance(problem: Any) -> ChanceProblem:
    return problem if isinstance(problem, ChanceProblem) else problem.below(problem.costs[0].pieces(), problem.value)


def _raised(problem: ChanceProblem, levels: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """With those levels raised alike until the worst mix is alpha."""
    oracle, ceiling = RankOracle(Expectation(), problem.ambiguity.weights), max(_CONVEX, problem.alpha)

    def by(step: float) -> np.ndarray:
        return np.where(rising, np.minimum(levels + step, ceiling), levels)

    def excess(step: float) -> float:
        return float(oracle(by(step)).weights @ by(step)) - problem.alpha

    if excess(0) >= 0 or excess(1) <= 0:
        return by(excess(0) < 0)
    return by(brentq(excess, 0, 1, xtol=_ACCURACY))


def _start(problem: ChanceProblem, place: int | None) -> np.ndarray:
    """Equal levels, but 1 for the part in this place if it is rare enough to be given up."""
    if not problem.is_random:
        return np.full(1, problem.alpha)
    dropped = np.arange(len(problem.ambiguity.live)) == place
    worst = RankOracle(Expectation(), problem.ambiguity.weights)(1.0 * dropped).weights @ dropped
    if not dropped.any() or worst > problem.alpha * (1 - _LEAST_LEFT):
        return np.full(len(dropped), problem.alpha)
    return _raised(problem, 1.0 * dropped, ~dropped)


def _moved(problem: ChanceProblem, x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Levels that x meets too."""
    if not problem.is_random:
        return levels
    used = np.minimum([evaluate(on_part(problem, k), x).value for k in problem.ambiguity.live], levels)
    binding = (used >= _BINDING * levels) & (levels < 1)
    if not binding.any():
        return levels
    return _raised(problem, np.where(binding | (levels == 1), levels, used + _KEPT * (levels - used)), binding)
