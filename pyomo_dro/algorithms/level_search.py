"""Minimising a CREM or PEM by asking, for one value k after another, whether some decision does better."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dro.algorithms.bracket import Bracket
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import Algorithm, run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.registry import first_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG, CREMPerspective
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import CREM, PEM
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.deadline import in_time

_MOST_STEPS = 300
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
        "for a given k, minimise the sure amount that must be added to the payoff to meet them. The decision's true"
        " value is an upper bound on k. If some amount is needed, k is a lower bound. The next k is the middle, or "
        "higher where the amounts so far point there."
    )
    latex = r"\min \{ k : \rho(x) \le k \text{ for some } x \}"
    method = "bisection"
    measures: ClassVar[tuple[type, ...]] = (CREM, PEM)
    sets: ClassVar[tuple[type, ...]] = CREMPerspective.sets
    guarantee = Guarantee.EXACT
    source = f"{CHOW_CUI_LONG}, section 3"
    rank = ranks.SEARCH
    options = CREMPerspective.options

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not problem.is_objective:
            return "needs the risk to be the whole objective, and in no constraint"
        return None if _direct_rule(problem) else "needs a form of the measure's conditions for a given k, and has none"

    def trial(self, lower: float, upper: float, context: Context) -> float:
        return (lower + upper) / 2

    def subproblem(self, task: Task, part: Part, k: float, best: Solution, scale: float) -> Task:
        """Minimise the amount added, a new last variable, with the risk's variable held at k.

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

    def value(self, part: Part, x: np.ndarray) -> float:
        return part.evaluate(x).value

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        (part,), inner, deadline = parts, self._inner(context), context.settings.deadline
        bracket = Bracket(task, part, context)
        k, hopeless, retreated = bracket.scale, False, False
        for step in range(_MOST_STEPS):
            best = bracket.best
            found = run(
                self._directly(task, part) if hopeless else self.subproblem(task, part, k, best, bracket.scale), inner
            )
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
                value = in_time(deadline, self.value, part, found.x)
                # Without time for its true value, a decision that needs no amount is still known to reach k.
                bracket.offer(found, (k if tests_k and found.objective <= 0 else math.inf) if value is None else value)
            if tests_k and bracket.upper > k:
                bracket.miss(k, found, self.resolution(part, bracket.scale))
            bracket.report(k)
            if not found.status.solved and bracket.lower < k < bracket.upper:
                return bracket.result(found.status if found.status.stopped else Status.FAILED, found)
            stop = deadline.exhausted or (found.status if found.status.stopped else None)
            if bracket.is_closed and not (bracket.is_proven or bracket.is_local or retreated or stop):
                k, retreated = bracket.upper * (1 - 5 * context.settings.gap), True  # the last was too close to call
            elif bracket.is_closed or retreated or stop or (hopeless and bracket.best.x is None):
                return bracket.result(stop or Status.FAILED, found)
            elif bracket.best.x is None:
                k, hopeless = max(10 * k, bracket.scale), k > _HOPELESS * bracket.scale or not tests_k
            elif step % 2 and task.program.integer.any():
                k, hopeless = (
                    just_below(bracket.upper, context),
                    False,
                )  # the best is found early, and one step proves it
            else:
                secant = min(bracket.extrapolated(), just_below(bracket.upper, context))
                k, hopeless = max(self.trial(bracket.lower, bracket.upper, context), secant), False
        return bracket.result(Status.ITERATION_LIMIT, found)

    def tests_k(self, part: Part, best: Solution) -> bool:
        """Whether the step after this best solution says anything of its k."""
        return True

    def resolution(self, part: Part, scale: float) -> float:
        """The size below which a step's optimum is 0."""
        return _RESOLUTION * scale

    def _directly(self, task: Task, part: Part) -> Task:
        """With k as a variable, which gives a first solution or shows that there is none."""
        rule = _direct_rule(part.problem)
        assert rule is not None
        return task.replacing([part], [part.under(rule)])

    def _inner(self, context: Context) -> Context:
        return context.inner()
