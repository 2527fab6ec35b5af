"""Joint chance constraints on moment sets, by turns in the decisions and in the rows' multipliers."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.ellipsoid_turns import EllipsoidTurns
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.chance.joint_cvar import WorstTail
from pyomo_dro.counterparts.chance.row_by_row import Bonferroni, Relaxation
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN
from pyomo_dro.engines import Solution, Status
from pyomo_dro.inputs.scalars import count
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.chebyshev import has_many_rows
from pyomo_dro.worst_case.deadline import in_time
from pyomo_dro.worst_case.joint_chance import row_weights

_MOST_COEFFICIENTS = 500_000


@register_rule
class Alternation(WorstTail, Algorithm):
    """Joint rows on a moment set. The answer is feasible, and no worse than "bonferroni", nor on few rows than "cvar".

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "exactly, sup E[max(0, 1 + y_k row_k)] <= alpha for some y >= 0. For given ratios of the y_k that is the "
        "CVaR bound on rescaled rows; for a given decision the best y are duals of the worst case. The two take "
        "turns. Many affine rows are held on one ellipsoid instead, which Chebyshev's inequality makes likely enough, "
        "and whose shape follows the rows' prices."
    )
    latex = r"\sup_P E_P\big[(1 + \max_k y_k f_k(x, z))^+\big] \le \alpha,\quad y \ge 0"
    symbols = {
        "y": "a multiplier for each row, which rescales it",
    }
    method = "alternating"
    sets = MOMENT_SETS
    source = f"{JIANG_GUAN}, Corollary 4"
    rank = ranks.IMPROVEMENT
    options = {**WorstTail.options, "max_iterations": 30}

    def guarantee_for(self, problem: ChanceProblem) -> Guarantee:
        return Guarantee.SAFE

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return None if _takes_ellipsoids(problem) else super().obstacle(problem)

    def is_automatic(self, problem: ChanceProblem) -> bool:
        """Where the LMIs are too large, each turn beside integers would be a long search."""
        return not (problem.decisions.integer.any() and _takes_ellipsoids(problem) and super().obstacle(problem))

    def drive(self, task: Task, parts: list[Part[ChanceProblem]], context: Context) -> Solution:
        found = super().drive(task, parts, context)
        if found.x is None:
            return found
        gap = max(found.objective - found.bound, 0)
        message = f"Its gap to the relaxation is {gap:.4g}." if math.isfinite(gap) else "The relaxation gave no bound."
        return replace(found, message=message)

    def steps(self, task: Task, parts: list[Part[ChanceProblem]], loop: Loop) -> Steps:
        inner, deadline = loop.context.step(), loop.context.settings.deadline
        turns = count(self.option(parts[0].problem, "max_iterations"), "max_iterations", 0)
        many = [part for part in parts if _takes_ellipsoids(part.problem)]

        def rewritten(own: list[Part], rule: Rule, weights_at: np.ndarray | None) -> list[Part]:
            variants = [part.under(rule) for part in own]
            if weights_at is None:
                return variants
            return [in_time(deadline, _reweighted, part, weights_at) or part for part in variants]

        def under(rule: Rule, weights_at: np.ndarray | None = None) -> Solution:
            found = run(task.replacing(parts, rewritten(parts, rule, weights_at)), inner)
            return Solution(Status.FAILED, message=found.message) if found.status is Status.FAILED else found

        relaxed = under(Relaxation())
        if relaxed.status is Status.INFEASIBLE:
            return replace(relaxed, message="Even the relaxation is infeasible, and so is the model.")
        loop.raise_bound(relaxed.bound, relaxed)
        starts: list[Solution] = []
        tails = () if many else ((WorstTail(), None), (WorstTail(), relaxed.x))
        for rule, weights_at in ((Bonferroni(), None), *tails):
            starts.append(under(rule, weights_at))
            if starts[-1].status is Status.UNBOUNDED:
                return starts[-1]
            loop.offer(starts[-1])
            yield rule.method
        if many:
            few = rewritten([part for part in parts if part not in many], WorstTail(), relaxed.x)
            starts.append((yield from EllipsoidTurns(task.replacing(parts, few), many, loop).steps(relaxed.x, turns)))
            if starts[-1].status is Status.UNBOUNDED:
                return starts[-1]
        if loop.best.x is None:
            if deadline.exhausted:
                return End(deadline.exhausted)
            infeasible = any(start.status is Status.INFEASIBLE for start in starts)
            return replace(starts[0], status=Status.INFEASIBLE if infeasible else starts[0].status, bound=relaxed.bound)
        for _ in range(0 if many else turns):
            previous = loop.upper
            loop.offer(under(WorstTail(), loop.best.x))
            yield ""
            if loop.context.closed(loop.upper, previous):
                break
        return End(deadline.exhausted or Status.LOCALLY_OPTIMAL)


def _takes_ellipsoids(problem: ChanceProblem) -> bool:
    """An ellipsoid's axes mix the entries, so each variable in a row's slopes takes a coefficient for every one."""
    if not problem.is_random or not has_many_rows(problem):
        return False
    slopes, size = problem.rows.slopes, problem.rows.dimension
    pairs = np.unique(slopes.columns * len(problem.rows) + slopes.rows // size)
    return len(pairs) * size <= _MOST_COEFFICIENTS


def _reweighted(part: Part[ChanceProblem], x: np.ndarray) -> Part[ChanceProblem]:
    problem = part.problem
    weights = row_weights(problem, problem.decisions.completed(x[part.columns]))
    return replace(part, problem=replace(problem, rows=problem.rows.scaled(weights / weights.max())))
