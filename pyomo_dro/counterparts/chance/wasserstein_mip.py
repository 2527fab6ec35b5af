from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts.chance.big_m import unless_rules_are_bounded
from pyomo_dro.counterparts.chance.scenario_mip import ScenarioMIP
from pyomo_dro.counterparts.chance.threshold import Threshold
from pyomo_dro.counterparts.chance.wasserstein_forms import (
    with_left_hand_side,
    with_limited_moves,
    with_right_hand_sides,
)
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem, RiskProblem


@register_rule
class WassersteinMIP(Rule):
    """One row, or joint rows with a random right-hand side, on a Wasserstein ball. At order infinity, any rows.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "moving the nearest share alpha of the samples to a violation costs at least r. That is alpha t - mean(s) >= "
        "r |a(x)|_*, where t - s_i is at most the slack -f(x, z_i), or at most 0 if a binary variable lets that "
        "sample fail. Fewer than alpha N samples may fail, which also rules out a(x) = 0 with the row violated. Random "
        "right-hand sides take mixing and path inequalities in place of big-Ms."
    )
    latex = r"\alpha t - \frac1N \sum_i s_i \ge r \|a(x)\|_*,\quad t - s_i \le \max(-f(x, z_i), 0),\quad s \ge 0"
    symbols = {
        "t": "a new variable, the slack up to which samples are moved",
        "s_i": "a new variable, how far that sample's slack falls short of it",
    }
    method = "mip"
    measures = (Chance,)
    sets = (WassersteinBall,)
    guarantee = Guarantee.EXACT
    cones = (Cone.SECOND_ORDER,)
    adds_integers = True
    source = "Chen, Kuhn and Wiesemann, Data-Driven Chance Constrained Programs over Wasserstein Balls"
    options = {"max_binaries": OPTIONS["max_binaries"]}

    def guarantee_for(self, problem: ChanceProblem | RiskProblem) -> Guarantee:
        ball = problem.ambiguity
        # Within one sample, all that moves goes equally far, and the order makes no difference.
        is_tight = not ball.has_support and (ball.order == 1 or problem.measure.alpha * len(ball) <= 1)
        return self.guarantee if is_tight or ball.moves_are_limited or _is_a_quantile(problem) else Guarantee.SAFE

    def remark(self, problem: Problem) -> str:
        ball = problem.ambiguity
        if ball.order == np.inf:
            return "At order infinity, each sample that may not fail satisfies the rows wherever it can move."
        if _is_a_quantile(problem):
            return "Its random part has fixed coefficients, so the worst quantile of that is a number."
        wider = "It takes the ball of order 1 whose radius is sqrt(alpha) times as long." * (ball.order == 2)
        return f"{wider} {'It makes no use of the support.' * ball.has_support}".strip() if ball.radius else ""

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if not problem.rows.is_linear:
            return "needs rows that are affine in the random vector"
        if _is_a_quantile(problem):
            return None
        if not problem.ambiguity.moves_are_limited and len(problem.rows) > 1 and problem.rows.slopes.values.any():
            return "needs one row, or joint rows in which no variable multiplies a random entry"
        too_many = unless_within(len(problem.ambiguity), "binary variables", problem.options, "max_binaries")
        return too_many or unless_rules_are_bounded(problem.decisions)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        ball = problem.ambiguity
        if not ball.radius:
            ScenarioMIP().build(replace(problem, ambiguity=ball.empirical), program)
        elif ball.order == np.inf:
            with_limited_moves(problem, program)
        elif _is_a_quantile(problem):
            Threshold().build(problem, program)
        else:
            # By Cauchy and Schwarz, a share alpha that moves r in the root mean square moves at most this in the mean.
            radius = ball.radius * problem.alpha ** (1 - 1 / ball.order)
            problem = replace(problem, ambiguity=ball._without_support(radius=radius, order=1.0))
            (with_right_hand_sides if problem.rows.slopes.is_constant else with_left_hand_side)(problem, program)


def _is_a_quantile(problem: Problem) -> bool:
    """Whether it has order 2 and single rows in which no variable multiplies a random entry."""
    if problem.ambiguity.order != 2 or not problem.ambiguity.radius:
        return False
    if isinstance(problem, RiskProblem):
        return all(not cost.maxima and cost.base.slopes.is_constant for cost in problem.costs)
    return isinstance(problem, ChanceProblem) and len(problem.rows) == 1 and problem.rows.slopes.is_constant
