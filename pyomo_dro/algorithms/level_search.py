"""Minimising a CREM or PEM by asking, for one value k after another, whether some decision does better."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import Algorithm, run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.binaries import is_binary, linear_square
from pyomo_dro.counterparts import Choice, Guarantee, Rule, register_rule, rules
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG, CREMPerspective
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import CREM, PEM, utilities
from pyomo_dro.problems import RandomRows, RiskProblem


def _direct_rule(problem: RiskProblem) -> Rule | None:
    """The best rule that takes k as a variable."""
    found = [rule for rule in rules() if rule.method in ("conic", "exchange") and rule.accepts(problem)]
    return next((rule for rule in sorted(found, key=lambda rule: rule.rank) if rule.obstacle(problem) is None), None)


def _just_below(upper: float, context: Context) -> float:
    return upper * (1 - max(0.9 * context.settings.gap, 1e-9))


@register_rule
class Bisection(Algorithm):
    """A CREM or PEM that is the whole objective.

    Problem: the least k at which some decision meets the measure's conditions.
    Result: for a given k, minimise the sure amount that must be added to the payoff to meet them. If none is needed,
    the decision's true value is an upper bound on k, and otherwise k is a lower bound.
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
        for step in range(300):
            found = run(self.subproblem(task, part, k, best), inner)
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
            k = self.trial(lower, upper, context) if upper < math.inf else 10 * k
            if upper < math.inf and step % 2 and task.program.integer.any():
                k = _just_below(upper, context)  # with integers the best is found early, and one step can prove it
        return replace(best, status=Status.ITERATION_LIMIT, bound=objective(lower))

    def _inner(self, context: Context) -> Context:
        return context.inner()


@register_rule
class Dinkelbach(Bisection):
    """A CREM with a utility that is linear up to a ceiling, on a moment set, over integer decisions.

    Problem: the least, over decisions, of the largest v_i / (4 c m_i), for payoffs with mean m_i and variance v_i.
    Result: look for a decision with v_i <= 4 c k m_i at a k just below the best value so far, as far below as can be.
    With binary decisions and a diagonal covariance, each such step is a linear integer program.
    """

    latex = r"v_i(x) \le 4 c\, \rho\, m_i(x) \quad \forall i"
    method = "parametric"
    measures = (CREM,)
    sets = (MomentSet,)
    source = f"{CHOW_CUI_LONG}, Theorem 4, with Dinkelbach's method"

    def obstacle(self, problem: RiskProblem) -> str | None:
        utility = problem.measure.utility
        if (
            not problem.measure.has_utility
            or not isinstance(utility, utilities.PiecewiseLinear)
            or len(utility.slopes) != 2
        ):
            return "needs a utility of two pieces"
        return super().obstacle(problem)

    def rank_for(self, problem: RiskProblem) -> int:
        return 10 if problem.decisions.integer.any() else 50

    def trial(self, lower: float, upper: float, context: Context) -> float:
        return _just_below(upper, context)

    def _inner(self, context: Context) -> Context:
        """A step need not be solved to its end: its gap closes on the way to showing that nothing is better."""
        return context.inner(gap=0.5)

    def subproblem(self, task: Task, part: Part, k: float, best: Solution) -> Task:
        if not _is_ratio(part.problem):
            return super().subproblem(task, part, k, best)
        program, problem = task.program.copy(), part.problem
        if best.x is None:  # make the least mean as large as can be
            gain = program.variables(1, "gain", upper=1e3)
            weights = np.full(len(problem.costs), problem.unit)
        else:
            # A floor of 0 prunes a tree, but an interior-point method cannot tell a near miss from a hit.
            gain = program.variables(1, "gain", lower=0 if program.integer.any() else -1, upper=0.2)
            weights = np.maximum(_moments(problem, best.x[part.columns])[0], 1e-6 * problem.unit)
        program.objective = -gain
        variant = part.under(_Ratio(), k=None if best.x is None else k, weights=weights)
        columns = np.append(part.columns[:-1], gain.columns)
        return Task(program, task.replacing([part], [replace(variant, columns=columns)]).parts)

    def value(self, part: Part, x: np.ndarray) -> float:
        if not _is_ratio(part.problem):
            return super().value(part, x)
        means, variances = _moments(part.problem, x[part.columns])
        if (means <= 1e-9 * part.problem.unit).any():
            return super().value(part, x)
        return float((variances / (4 * _ceiling(part.problem) * means)).max())


def _is_ratio(problem: RiskProblem) -> bool:
    plain = all(not cost.maxima for cost in problem.costs) and problem.is_linear and not problem.decisions.definitions
    return (
        plain and not problem.ambiguity.gamma1 and problem.measure.utility.slopes.min() == 0 and _ceiling(problem) > 0
    )


def _ceiling(problem: RiskProblem) -> float:
    """The payoff from which the utility is flat."""
    utility = problem.measure.utility
    return float(utility.intercepts[utility.slopes.argmin()] / utility.slopes.max())


def _moments(problem: RiskProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = problem.ambiguity
    slopes, levels = RandomRows.stack([cost.base for cost in problem.costs]).at(x)
    return -(slopes @ known.mean + levels), known.gamma2 * np.square(slopes @ known.root.T).sum(axis=1)


class _Ratio(Rule):
    """`m_i - v_i / (4 c k) >= gain * weights_i`, with the gain in the risk's place. Without k, v_i is left out."""

    method, guarantee = "ratio", Guarantee.EXACT

    def build(self, problem: RiskProblem, program: Program) -> None:
        known, decisions, k = problem.ambiguity, problem.decisions, problem.options["k"]
        binary = is_binary(decisions.lower, decisions.upper, decisions.integer)
        for cost, weight in zip(problem.costs, problem.options["weights"], strict=True):
            room = -cost.base.given(known.mean) / weight - problem.value
            if k is None:
                program.nonnegative(room)
                continue
            exposure = cost.base.slopes_times(known.root) * math.sqrt(
                known.gamma2 / (4 * _ceiling(problem) * k * weight)
            )
            if (square := linear_square(exposure, binary)) is not None:
                program.nonnegative(room - square)
            else:
                program.rotated(room, 1.0, exposure)
