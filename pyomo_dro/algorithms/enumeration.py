"""A piecewise-linear CREM on a moment set, by which two pieces the best quadratic above the loss touches."""

import itertools
import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import Algorithm, run
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.conic import Cone, Program, stack
from pyomo_dro.counterparts import Guarantee, Rule, TooLarge, ranks, register_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG
from pyomo_dro.engines import Solution, Status
from pyomo_dro.measures import CREM, utilities
from pyomo_dro.problems import RiskProblem


def _pairs(utility: utilities.PiecewiseLinear) -> list[tuple[int, int]]:
    return [
        (i, j)
        for i, j in itertools.permutations(range(len(utility.slopes)), 2)
        if utility.slopes[i] > utility.slopes[j]
    ]


class _Touching(Rule):
    """The loss of a cost c is the largest `a_n c - b_n k`. `options["pairs"]` names two pieces for each cost.

    They cross at c = K, with the mean line L and the difference D of slopes. The quadratics that touch both are
    `L + D ((c - K)^2 / 4R + R / 4)` for R > 0, and lying above another piece is a linear condition on R and k.
    """

    method, guarantee = "pair", Guarantee.SAFE

    def build(self, problem: RiskProblem, program: Program) -> None:
        known, utility, k, unit = problem.ambiguity, problem.measure.utility, problem.value, problem.unit
        a, b = utility.slopes, utility.intercepts
        program.nonnegative(k)
        for cost, (i, j) in zip(problem.costs, problem.options["pairs"], strict=True):
            gap, slope, level = a[i] - a[j], (a[i] + a[j]) / 2, (b[i] + b[j]) / 2
            kink, mean, reach = (b[i] - b[j]) / gap, cost.base.given(known.mean), program.variables(1, lower=0) * unit
            others = ~np.isin(np.arange(len(a)), (i, j))
            heights = (a - slope) * kink - (b - level)
            program.nonnegative(
                (reach * (gap / 4 - (a - slope) ** 2 / gap)[others] - k * heights[others]) / unit
                if others.any()
                else 1.0
            )
            room = (level * k - slope * mean) * (4 / gap) - reach
            spread = stack([cost.base.slopes_times(known.root) * math.sqrt(known.gamma2), mean - kink * k])
            program.rotated(reach / unit, room / unit, spread / unit)


@register_rule
class Enumeration(Algorithm):
    """A CREM with a piecewise-linear utility on a moment set with a known mean, meant for binary decisions.

    Problem: the least k with E U(payoff / k) >= 0 for every P in the set.
    """

    result = (
        "the best of one cone program for each pair of pieces. The conditions on the other pieces are inside it, so"
        " no feasible point is missed, and their boundary covers the paper's triples. k is a variable, so nothing "
        "is bisected."
    )
    latex = r"\sup_P E_P[-k\, U(-c(x, z)/k)] \le 0,\quad k = \rho \ge 0"
    method = "enumerative"
    measures = (CREM,)
    sets = (MomentSet,)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    source = f"{CHOW_CUI_LONG}, Theorem 4 and Algorithm 1"
    rank = ranks.LAST_RESORT
    options = {"max_subproblems": 500}

    def obstacle(self, problem: RiskProblem) -> str | None:
        utility = problem.measure.utility
        if not problem.measure.has_utility or not isinstance(utility, utilities.PiecewiseLinear) or not _pairs(utility):
            return "needs a piecewise-linear utility of at least two pieces"
        if problem.ambiguity.gamma1 or not problem.is_linear or any(cost.maxima for cost in problem.costs):
            return "needs gamma1 = 0 and affine payoffs"
        size = len(_pairs(utility)) ** len(problem.costs)
        return (
            TooLarge(f"needs {size:,} subproblems, above 'max_subproblems'")
            if size > self.option(problem, "max_subproblems")
            else None
        )

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        part, found, deadline = parts[0], [], context.settings.deadline
        choices = list(itertools.product(_pairs(part.problem.measure.utility), repeat=len(part.problem.costs)))
        for pairs in choices:
            found.append(run(task.replacing([part], [part.under(_Touching(), pairs=pairs)]), context.inner()))
            best = min(found, key=lambda solution: solution.objective)
            bounds = [solution.bound for solution in found if solution.status is not Status.INFEASIBLE]
            bound = min(bounds, default=math.inf) if len(found) == len(choices) else -math.inf
            context.progress.report(bound, best.objective, f"pieces {pairs}")
            if deadline.exhausted:
                return replace(best, status=deadline.exhausted, bound=min(bound, best.objective))
        trouble = [
            solution for solution in found if not solution.status.solved and solution.status is not Status.INFEASIBLE
        ]
        if unbounded := [solution for solution in trouble if solution.status is Status.UNBOUNDED]:
            return unbounded[0]
        best = replace(best, bound=bound if best.x is not None else -math.inf, duals=None if trouble else best.duals)
        return replace(best, status=trouble[0].status, message=trouble[0].message) if trouble else best
