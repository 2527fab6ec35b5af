"""Minimising a CREM or PEM by asking, for one value k after another, whether some decision does better."""

import itertools
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.level_interval import LevelInterval
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import Part, RiskPart, Task
from pyomo_dro.ambiguity import MomentSet, Scenarios, WassersteinBall
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.registry import first_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG, CREMPerspective
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import CREM, PEM
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.deadline import in_time

_SAME_OPTIMUM = 100  # times the gap, by which a direct solve may differ and still give the multipliers
_RESOLUTION = 1e-7  # of a step's optimum, relative to the spread of the payoffs
_HOPELESS = 1e4  # times that spread, the k from which a larger one is unlikely to give the first solution


def _direct_rule(problem: RiskProblem) -> Rule | None:
    """The best rule that takes k as a variable."""
    return first_rule(problem, lambda rule: rule.method in ("conic", "exchange"))


def just_below(upper: float, context: Context) -> float:
    return upper * (1 - 0.9 * context.settings.gap)


@register_rule
class Bisection(Algorithm):
    """A CREM or PEM that is the whole objective.

    Problem: the least k at which some decision meets the measure's conditions.
    """

    result = (
        "for a given k, minimise the sure amount that must be added to the payoff for its risk to be at most k. The "
        "decision's true value is an upper bound on k. If some amount is needed, k is a lower bound. The next k is "
        "the middle, or higher where the amounts so far point there."
    )
    latex = r"\min \{ k : \rho(x) \le k \text{ for some } x \}"
    symbols = {
        "k": "a trial value of the risk",
        r"\rho": "the risk of a decision",
    }
    method = "bisection"
    measures: ClassVar[tuple[type, ...]] = (CREM, PEM)
    sets: ClassVar[tuple[type, ...]] = CREMPerspective.sets
    guarantee = Guarantee.EXACT
    source = f"{CHOW_CUI_LONG}, section 3"
    rank = ranks.SEARCH
    options = CREMPerspective.options
    most_iterations = 300

    def sets_for(self, measure: type) -> tuple[type, ...]:
        return (Scenarios, MomentSet) if measure is PEM and PEM in self.measures else super().sets_for(measure)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not problem.is_objective:
            return "needs the risk to be the whole objective, and in no constraint"
        return None if _direct_rule(problem) else "needs a form of the measure's conditions for a given k, and has none"

    def trial(self, lower: float, upper: float, context: Context) -> float:
        return (lower + upper) / 2

    def subproblem(self, task: Task, part: RiskPart, k: float, best: Solution, scale: float) -> Task:
        """Minimise the amount added, a new variable, with the risk's variable held at k.

        An optimum above 0 shows that no decision reaches k. `scale` is how much the payoffs vary.
        """
        program, problem = task.program.copy(), part.problem
        amount = program.variables(1, "amount", lower=-scale)
        program.zero(Affine.variables(part.risk_column) - k)
        program.objective = amount
        widened = problem.with_variable(-scale)
        shifted = replace(
            widened, costs=tuple(cost.shifted(-Affine.variables(problem.value_column)) for cost in widened.costs)
        )
        rule = _direct_rule(problem)
        assert rule is not None
        variant = Part(shifted, rule, np.insert(part.columns, problem.value_column, amount.columns[0]))
        return Task(program, task.replacing([part], [variant]).parts)

    def value(self, part: RiskPart, x: np.ndarray) -> float:
        return part.evaluate(x).value

    def drive(self, task: Task, parts: list[RiskPart], context: Context) -> Solution:
        (part,), loop = parts, Loop(context)
        interval = LevelInterval(task, part, loop)
        found = loop.run(self._search(task, part, interval), self.most_iterations)
        if found.status is not Status.OPTIMAL and interval.is_local and interval.is_narrow:
            return replace(found, status=Status.LOCALLY_OPTIMAL)
        if context.wants_duals and task.program.is_convex and found.x is not None and interval.is_narrow:
            # The steps have other objectives, so their multipliers are not the model's.
            direct = run(self._directly(task, part), context.step())
            difference = abs(direct.objective - found.objective)
            if direct.status is Status.OPTIMAL and loop.is_closed(_SAME_OPTIMUM, found.objective - difference):
                return replace(found, duals=direct.duals, reduced_costs=direct.reduced_costs)
        return found

    def _search(self, task: Task, part: RiskPart, interval: LevelInterval) -> Steps:
        loop, context = interval.loop, interval.loop.context
        k, hopeless, retreated, steps = interval.scale, False, False, itertools.count()
        while True:
            step, best = next(steps), loop.best
            variant = self._directly(task, part) if hopeless else self.subproblem(task, part, k, best, interval.scale)
            found = run(variant, self._inner(context, best))
            loop.engine = found.engine
            if best.x is None and found.status is Status.INFEASIBLE:
                if hopeless:
                    return found
                hopeless = True
                continue
            if found.status is Status.INFEASIBLE and isinstance(part.problem.ambiguity, WassersteinBall):
                # Only here can a k be too small for any amount. Elsewhere the best decision refutes this verdict.
                found = replace(found, status=Status.OPTIMAL, bound=math.inf)
            tests_k = not hopeless and self.tests_k(part, best)
            if found.x is not None:
                value = in_time(context.settings.deadline, self.value, part, found.x)
                # Without time for its true value, a decision that needs no amount is still known to reach k.
                interval.offer(found, (k if tests_k and found.objective <= 0 else math.inf) if value is None else value)
            if tests_k and interval.upper > k:
                interval.miss(k, found, self.resolution(part, interval.scale))
            if interval.lower != k:
                interval.forget_misses()
            yield f"k = {k:.6g}"
            if found.status.stopped:
                return End(found.status)
            if not found.status.solved and interval.lower < k < interval.upper:
                return End(Status.FAILED)
            if interval.is_narrow and not (interval.is_local or retreated):
                k, retreated = interval.upper * (1 - 5 * context.settings.gap), True  # the last was too close to call
            elif interval.is_narrow or retreated or (hopeless and loop.best.x is None):
                return End(Status.FAILED)
            elif loop.best.x is None:
                k, hopeless = max(10 * k, interval.scale), k > _HOPELESS * interval.scale or not tests_k
            elif step % 2 and task.program.integer.any():  # the best is found early, and one step proves it
                k, hopeless = just_below(interval.upper, context), False
            else:
                secant = min(interval.extrapolated(), just_below(interval.upper, context))
                k, hopeless = max(self.trial(interval.lower, interval.upper, context), secant), False

    def tests_k(self, part: RiskPart, best: Solution) -> bool:
        """Whether the step after this best solution says anything of its k."""
        return True

    def resolution(self, part: RiskPart, scale: float) -> float:
        """The size below which a step's optimum is 0."""
        return _RESOLUTION * scale

    def _directly(self, task: Task, part: RiskPart) -> Task:
        """With k as a variable, which gives a first solution or shows that there is none."""
        rule = _direct_rule(part.problem)
        assert rule is not None
        return task.replacing([part], [part.under(rule)])

    def _inner(self, context: Context, best: Solution) -> Context:
        return context.inner()
