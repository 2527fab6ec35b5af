from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.counterparts.chance.big_m import big_ms, missing_bound, unless_rules_are_bounded
from pyomo_dro.counterparts.chance.scenario_mip import ScenarioMIP
from pyomo_dro.counterparts.chance.threshold import Threshold
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem, RiskProblem
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.transport.gains import piece_bounds
from pyomo_dro.worst_case.transport_quantile import most_failures


@register_rule
class WassersteinMIP(Rule):
    """One row, or joint rows with a random right-hand side, on a Wasserstein ball. At order infinity, any rows.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "moving the nearest share alpha of the samples to a violation costs at least r. That is alpha t - mean(s) >= "
        "r |a(x)|_*, where t - s_i is at most the slack -f(x, z_i), or at most 0 if a binary variable lets that "
        "sample fail. Fewer than alpha N samples may fail, which also rules out a(x) = 0 with the row violated."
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
            self._with_limited_moves(problem, program)
        elif _is_a_quantile(problem):
            Threshold().build(problem, program)
        else:
            # By Cauchy and Schwarz, a share alpha that moves r in the root mean square moves at most this in the mean.
            radius = ball.radius * problem.alpha ** (1 - 1 / ball.order)
            self._with_a_budget(replace(problem, ambiguity=ball._with(radius=radius)), program)

    def _with_limited_moves(self, problem: ChanceProblem, program: Program) -> None:
        """Where a sample satisfies a row after any move it does so at rest, so the scenarios' big-M carries over."""
        ball, size, count = problem.ambiguity, len(problem.ambiguity), len(problem.rows)
        most, p = most_failures(ball, problem.alpha), np.full(size, 1 / size)
        fails = program.variables(size * bool(most), "fails", 0, 1, integer=True)
        for row in problem.rows.each():
            row = row.scaled(1 / row.slopes.magnitude())
            worst, excuse = piece_bounds(ball, program, row, Affine.of(0.0), defer=False), Affine.of(0.0)
            if most:
                at_rest = big_ms(
                    row_bounds(row, ball.samples, program), p, (most + 0.5) / size, problem.decisions, 1 / count
                )
                excuse = fails * (at_rest + ball.radius * _steepest(problem, row.slopes))
            program.nonnegative((excuse - worst) / ball.spread.max(), "scenario")
        if most:
            program.nonnegative(most - fails.sum(), "risk")

    def _with_a_budget(self, problem: ChanceProblem, program: Program) -> None:
        ball, rows, size = problem.ambiguity, problem.rows, len(problem.ambiguity)
        if rows.slopes.values.any():
            rows = rows.scaled(1 / rows.slopes.magnitude())
            steepness, steepest = program.variables(1, "steepness", lower=0), _steepest(problem, rows.slopes)
            bound_norms(program, steepness, rows.slopes, ball.dual_norm)
        else:
            rows = rows.scaled(1 / np.linalg.norm(rows.slopes.constant.reshape(len(rows), -1), ball.dual_norm, axis=1))
            steepness, steepest = Affine.of(1.0), 1.0
        share, unit = problem.alpha * size, ball.spread.max()
        most = most_failures(ball, problem.alpha)
        values = [row_bounds(row, ball.samples, program) / unit for row in rows.each()]
        # Up to the first sample that stays, the cost grows with t at a rate of at least share - most.
        highest = ball.radius * size * steepest / (share - most) / unit
        for value in values:
            matrix, used = value.compressed()
            slacks = problem.decisions.region().restricted(used).maxima(-matrix.toarray()) - value.constant
            highest = min(highest, max(np.sort(slacks)[most], 0))
        reach, shortfalls = program.variables(1, "reach", 0, highest), program.variables(size, "shortfall", lower=0)
        program.nonnegative(problem.alpha * reach - shortfalls.sum() / size - ball.radius / unit * steepness, "budget")
        fails, p = program.variables(size * bool(most), "fails", 0, 1, integer=True), np.full(size, 1 / size)
        for value in values:
            excuse = fails * big_ms(value, p, (most + 0.5) / size, problem.decisions, 1 / len(values)) if most else 0
            program.nonnegative(excuse - value - reach + shortfalls, "slack")
            program.nonnegative(excuse - value, "scenario")
        if most:
            program.nonnegative(highest * (1 - fails) - reach + shortfalls, "failure")
            program.nonnegative(most - fails.sum(), "risk")


def _is_a_quantile(problem: Problem) -> bool:
    """Whether it has order 2 and single rows in which no variable multiplies a random entry."""
    if problem.ambiguity.order != 2 or not problem.ambiguity.radius:
        return False
    if isinstance(problem, RiskProblem):
        return all(not cost.maxima and cost.base.slopes.is_constant for cost in problem.costs)
    return isinstance(problem, ChanceProblem) and len(problem.rows) == 1 and problem.rows.slopes.is_constant


def _steepest(problem: ChanceProblem, slopes: Affine) -> float:
    """A bound on the dual norm of the row's random coefficients."""
    matrix, used = slopes.compressed()
    region, rates = problem.decisions.region().restricted(used), matrix.toarray()
    sizes = np.maximum(region.maxima(rates) + slopes.constant, region.maxima(-rates) - slopes.constant)
    if not np.isfinite(sizes).all():
        raise missing_bound(rates[sizes.argmax()], used, problem.decisions, rates.any(axis=0))
    return float(np.linalg.norm(sizes, problem.ambiguity.dual_norm))
