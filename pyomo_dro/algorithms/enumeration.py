"""A piecewise-linear CREM on a moment set, by which two pieces the best quadratic above the loss touches."""

import itertools
import math

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import RiskPart, Task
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
        "the best of one cone program for each pair of pieces. The conditions on the other pieces are inside it, so "
        "no feasible point is missed. k is a variable, so nothing is bisected."
    )
    latex = r"\sup_P E_P[-k\, u(-c(x, z)/k)] \le 0,\quad k = \rho \ge 0"
    symbols = {
        "k": "the risk, by which the payoff is divided",
    }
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
        if problem.ambiguity.gamma1 or not problem.is_affine:
            return "needs gamma1 = 0 and affine payoffs"
        size = len(_pairs(utility)) ** len(problem.costs)
        return (
            TooLarge(f"needs {size:,} subproblems, above 'max_subproblems'")
            if size > self.option(problem, "max_subproblems")
            else None
        )

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        part, found, note = parts[0], list[Solution](), ""
        for pairs in itertools.product(_pairs(part.problem.measure.utility), repeat=len(part.problem.costs)):
            if found:
                yield note
            found.append(run(task.replacing([part], [part.under(_Touching(), pairs=pairs)]), loop.context.step()))
            loop.offer(found[-1])
            note = f"pieces {pairs}"
        best = min(found, key=lambda solution: solution.objective)
        feasible = [solution for solution in found if solution.status is not Status.INFEASIBLE]
        trouble = [solution for solution in feasible if not solution.status.solved]
        # Only all the pairs together give a bound. The best of them states the risk exactly around its solution.
        loop.raise_bound(min((solution.bound for solution in feasible), default=math.inf), None if trouble else best)
        last = next((own for own in trouble if own.status is Status.UNBOUNDED), trouble[0] if trouble else best)
        loop.engine = best.engine
        return End(last.status, last.message, note)
