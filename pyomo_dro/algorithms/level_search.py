"""Minimising a CREM or PEM by asking, for one value k after another, whether some decision does better."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import Algorithm, run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Choice, Guarantee, Rule, register_rule, rules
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
    found = [rule for rule in rules() if rule.method in ("conic", "exchange") and rule.accepts(problem)]
    return next((rule for rule in sorted(found, key=lambda rule: rule.rank) if rule.obstacle(problem) is None), None)


def just_below(upper: float, context: Context) -> float:
    return upper * (1 - max(0.9 * context.settings.gap, 1e-9))


def _extrapolated(misses: list[tuple[float, float]]) -> float:
    """Where the amount reaches 0, on the line through the last two values of k that were too small."""
    if len(misses) < 2 or not math.inf > misses[0][1] > misses[1][1] > 0:
        return 0.0
    (first, before), (last, amount) = misses
    return last + amount * (last - first) / (before - amount)


@register_rule
class Bisection(Algorithm):
    """A CREM or PEM that is the whole objective.

    Problem: the least k at which some decision meets the measure's conditions.
    Result: for a given k, minimise the sure amount that must be added to the payoff to meet them. The decision's true
    value is an upper bound on k. If some amount is needed, k is a lower bound. The next k is the middle, or
    higher where the amounts so far point there.
    """

    latex = r"\min \{ k : \rho(x) \le k \text{ for some } x \}"
    method = "bisection"
    measures: ClassVar[tuple[type, ...]] = (CREM, PEM)
    sets: ClassVar[tuple[type, ...]] = CREMPerspective.sets
    guarantee = Guarantee.EXACT
    source = f"{CHOW_CUI_LONG}, section 3"
    rank = 60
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
        program.zero(Affine.variables(part.columns[-1]) - k)
        program.objective = amount
        widened = problem.with_variable(-scale)
        shifted = replace(
            widened, costs=tuple(cost.shifted(-Affine.variables(len(problem.decisions) - 1)) for cost in widened.costs)
        )
        rule = _direct_rule(problem)
        assert rule is not None
        variant = Part(shifted, Choice(rule, ""), np.insert(part.columns, -1, amount.columns[0]))
        return Task(program, task.replacing([part], [variant]).parts)

    def value(self, part: Part, x: np.ndarray) -> float:
        return part.evaluate(x).value

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        (part,) = parts
        column, width, inner = part.columns[-1], task.program.width, self._inner(context)
        weight = task.program.objective.transposed(np.ones(1), width)[column]

        def objective(k: float) -> float:
            return task.program.value(np.where(np.arange(width) == column, k, 0.0)) if k < math.inf else k

        def closed(bound: float) -> bool:
            return context.closed(weight * bound, weight * upper, weight * 1e-3 * scale)

        # The search goes on above `lower`, where steps have found nothing. Only `proven` is a bound.
        proven, lower, upper, best = 0.0, 0.0, math.inf, Solution(Status.FAILED)
        k = scale = task.typical_spread(part)
        misses: list[tuple[float, float]] = []
        status, hopeless, local, retreated = Status.ITERATION_LIMIT, False, False, False
        for step in range(_MOST_STEPS):
            found = run(self._directly(task, part) if hopeless else self.subproblem(task, part, k, best, scale), inner)
            if best.x is None and found.status is Status.INFEASIBLE:
                return found
            tests_k = not hopeless and self.tests_k(part, best)
            if found.x is not None and best.x is None:
                scale = part.problem.spread(found.x[part.columns]) or scale
            value = None if found.x is None else in_time(context.settings.budget, self.value, part, found.x)
            value = k if value is None and tests_k and found.objective <= 0 else value  # no time for its true value
            if found.x is not None and value is not None and value < upper:
                upper, x, scale = value, found.x[:width].copy(), part.problem.spread(found.x[part.columns]) or scale
                x[column] = upper
                best = replace(found, x=x, objective=objective(upper), duals=None, reduced_costs=None)
            local |= found.status is Status.LOCALLY_OPTIMAL
            # Only the sign of a step's optimum matters. It nears 0, where no relative gap can be closed.
            if tests_k and upper > k and found.bound > -self.resolution(part, scale):
                proven = lower = k
            elif tests_k and upper > k and found.status.solved:
                lower = k
            elif not found.status.solved and not upper <= k:
                status = found.status if found.status.stopped else Status.FAILED
                break
            proven, lower = (bound if bound <= upper * (1 + 1e-5) else 0.0 for bound in (proven, lower))
            context.progress.report(objective(min(proven, upper)), objective(upper), f"k = {k:.6g}")
            if closed(lower) and not (closed(proven) or local or retreated or context.settings.budget.exhausted):
                k, retreated = upper * (1 - 5 * context.settings.gap), True  # the last step was too close to call
                continue
            if closed(lower) or retreated or (hopeless and best.x is None):
                status = Status.OPTIMAL if closed(proven) else Status.LOCALLY_OPTIMAL if local else Status.FAILED
                break
            if stop := context.settings.budget.exhausted or (found.status if found.status.stopped else None):
                status = stop
                break
            misses = [*misses[-1:], (k, found.objective)] if lower == k else []
            hopeless = best.x is None and (k > _HOPELESS * scale or not tests_k)
            if best.x is None:
                k = max(10 * k, scale)
            elif step % 2 and task.program.integer.any():
                k = just_below(upper, context)  # with integers the best is found early, and one step can prove it
            else:
                k = max(self.trial(lower, upper, context), min(_extrapolated(misses), just_below(upper, context)))
        status = Status.FAILED if best.x is None and status.solved else status
        return replace(best, status=status, bound=objective(min(proven, upper)), message="", engine=found.engine)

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
