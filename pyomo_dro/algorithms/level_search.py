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
    Result: for a given k, minimise the sure amount that must be added to the payoff to meet them. If none is needed,
    the decision's true value is an upper bound on k, and otherwise k is a lower bound. The next k is the middle, or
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

    def subproblem(self, task: Task, part: Part, k: float, best: Solution) -> Task:
        """Minimise the amount added, a new last variable, with the risk's variable held at k."""
        program, problem = task.program.copy(), part.problem
        amount = program.variables(1, "amount", lower=-problem.unit)
        program.zero(Affine.variables(part.columns[-1]) - k)
        program.objective = amount
        widened = problem.with_variable(-problem.unit)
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

        def objective(k: float) -> float:
            return task.program.value(np.where(np.arange(width) == column, k, 0.0)) if k < math.inf else k

        lower, upper, k, best = 0.0, math.inf, part.problem.unit, Solution(Status.INFEASIBLE)
        misses: list[tuple[float, float]] = []
        for step in range(300):
            found = run(self.subproblem(task, part, k, best), inner)
            # Only the sign of a step's optimum matters. It nears 0, where no relative gap can be closed.
            decided = found.bound > 0 or found.objective - found.bound < 1e-7 * part.problem.unit
            if found.status is Status.FAILED and found.x is not None and decided:
                found = replace(found, status=Status.OPTIMAL, message="")
            if (
                found.x is not None
                and found.status is not Status.FAILED
                and (value := self.value(part, found.x)) < upper
            ):
                upper, x = value, found.x[:width].copy()
                x[column] = upper
                best = replace(found, x=x, objective=objective(upper), duals=None, reduced_costs=None)
            if found.status is Status.INFEASIBLE or (found.status.solved and upper > k):
                lower = k
            context.progress.report(objective(min(lower, upper)), objective(upper), f"k = {k:.6g}")
            closed = upper < math.inf and context.closed(lower, upper, 1e-3 * part.problem.unit)
            stop = context.settings.budget.exhausted or (
                None if found.status.solved or found.status is Status.INFEASIBLE else found.status
            )
            if closed or stop:
                status = stop if stop and not closed else Status.OPTIMAL
                return replace(best, status=status, bound=objective(min(lower, upper)), engine=found.engine)
            if lower > 1e7 * part.problem.unit or (best.x is None and found.status is Status.INFEASIBLE):
                return Solution(Status.INFEASIBLE, engine=found.engine)
            misses = [*misses[-1:], (k, found.objective)] if lower == k else []
            k = self.trial(lower, upper, context) if upper < math.inf else 10 * k
            if upper < math.inf:
                k = max(k, min(_extrapolated(misses), just_below(upper, context)))
            if upper < math.inf and step % 2 and task.program.integer.any():
                k = just_below(upper, context)  # with integers the best is found early, and one step can prove it
        return replace(best, status=Status.ITERATION_LIMIT, bound=objective(lower))

    def _inner(self, context: Context) -> Context:
        return context.inner()
