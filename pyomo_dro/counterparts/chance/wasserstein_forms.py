"""The integer programs of a chance constraint on a Wasserstein ball.

Those with a budget are for order 1 without a support. The random right-hand sides follow Ho-Nguyen, Kilinc-Karzan,
Kucukyavuz and Lee, Distributionally Robust Chance-Constrained Programs with Right-Hand Side Uncertainty under
Wasserstein Ambiguity.
"""

import numpy as np

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.counterparts.chance.big_m import big_ms, missing_bound
from pyomo_dro.counterparts.chance.failing import add_rounding, reached, worst_few
from pyomo_dro.counterparts.chance.mixing import MixingRow
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.transport.gains import piece_bounds
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.transport_quantile import most_failures, worst_quantile


def with_limited_moves(problem: ChanceProblem, program: Program) -> None:
    """Where a sample satisfies a row after any move it does so at rest, so the scenarios' big-M carries over."""
    ball, size, rows = problem.ambiguity, len(problem.ambiguity), problem.rows.each()
    most, p, mixed = most_failures(ball, problem.alpha), np.full(size, 1 / size), []
    for row in (own for own in rows if own.slopes.is_constant):
        values = (ball.samples + ball.best_moves(row.slopes.constant)) @ row.slopes.constant
        mixed.append(MixingRow(row.intercepts, values, np.sort(values)[-1 - most]))
    others = [row.scaled(1 / row.slopes.magnitude()) for row in rows if not row.slopes.is_constant]
    optional = np.any([np.full(size, bool(others and most)), *(own.optional for own in mixed)], axis=0)
    fails, guides = _failures(program, optional, most), [own.outcomes for own in mixed]
    for own in mixed:
        own.hold(program, fails)
    for row in others:
        worst, excuse = piece_bounds(ball, program, row, Affine.of(0.0), defer=False), Affine.of(0.0)
        if most:
            guides.append(row_bounds(row, ball.samples, program))
            at_rest = big_ms(guides[-1], p, (most + 0.5) / size, problem.decisions, 1 / len(others))
            excuse = fails * (at_rest + ball.radius * _steepest(problem, row.slopes))
        program.nonnegative((excuse - worst) / ball.spread.max(), "scenario")
    add_rounding(program, problem.decisions, guides, fails[optional], lambda found: worst_few(found[optional], most))


def with_right_hand_sides(problem: ChanceProblem, program: Program) -> None:
    """A row matters only in the samples above its quantile, and can fail only in those above its own threshold."""
    ball, size, most = problem.ambiguity, len(problem.ambiguity), most_failures(problem.ambiguity, problem.alpha)
    slopes = problem.rows.slopes.constant.reshape(len(problem.rows), -1)
    lengths = np.linalg.norm(slopes, ball.dual_norm, axis=1) * ball.spread.max()
    slopes, rests = slopes / lengths[:, None], problem.rows.intercepts / lengths
    values = slopes @ ball.samples.T
    floors = [worst_quantile(ball, slope[None], np.zeros(1), problem.alpha) for slope in slopes]
    mixed = [MixingRow(rests[k], values[k], floor) for k, floor in enumerate(floors)]
    optional, guides = np.any([own.optional for own in mixed], axis=0), [own.outcomes for own in mixed]
    fails, quantiles = _failures(program, optional, most), np.sort(values, axis=1)[:, -1 - most]
    heights = values - quantiles[:, None]
    rows, samples = np.nonzero(heights > 0)
    near = np.unique(samples)
    shortfalls = program.variables(len(near), "shortfall", lower=0).scatter(near, size)
    reach, cases = _reach_by_cases(problem, program, fails, shortfalls, _highest_reach(problem, guides, 1.0))
    margins = -rests - quantiles - reach
    program.nonnegative(margins[rows] + shortfalls[samples] - (1 - fails[samples]) * heights[rows, samples], "slack")
    for k, own in enumerate(mixed):
        # The worst sample that does not fail needs its height, less its shortfall. That gives the path inequalities.
        passed, order = own.hold(program, fails), own.order
        first, needs = stack([1.0, passed])[:-1] - passed, program.variables(len(order), "need", lower=0)
        paths = needs - first * heights[k, order] + shortfalls[order]
        program.nonnegative(stack([paths, margins[k] - needs.sum()]), "path")

    def choose(violations: np.ndarray) -> np.ndarray:
        failing = reached(violations[optional], len(cases) - 1)
        return np.append(failing, np.arange(len(cases)) == failing.sum())

    if optional.any():
        add_rounding(program, problem.decisions, guides, stack([fails[optional], cases]), choose)


def _reach_by_cases(
    problem: ChanceProblem, program: Program, fails: Affine, shortfalls: Affine, highest: float
) -> tuple[Affine, Affine]:
    """The slack t up to which samples are moved, and a binary variable for each number of failing samples.

    Those add nothing to the cost of moving, so the budget holds the product of t and their number. It is linear in
    each case, which is far tighter than a big-M for each sample. The others' `shortfalls` from t come off the cost.
    """
    ball = problem.ambiguity
    counts = np.arange(min(most_failures(ball, problem.alpha), len(fails.columns)) + 1)
    room, budget = problem.alpha * len(ball) - counts, ball.radius * len(ball) / ball.spread.max()
    possible = (budget / room <= highest * (1 + TIGHT)) | (counts == 0)
    counts, room = counts[possible], room[possible]
    cases = program.variables(len(counts), "count", 0, 1, integer=len(counts) > 1)
    parts, reach = program.variables(len(counts), "part", lower=0), program.variables(1, "reach", lower=0)
    program.zero(stack([cases.sum() - 1, parts.sum() - reach]), "cases")
    ends = parts - cases * (budget / room), cases * highest - parts
    program.nonnegative(stack([counts @ cases - fails.sum(), *ends]), "counts")
    program.nonnegative((room @ parts - shortfalls.sum() - budget) / len(ball), "budget")
    return reach, cases


def with_left_hand_side(problem: ChanceProblem, program: Program) -> None:
    """One row, whose distance from a sample is its slack over the dual norm of its random coefficients."""
    ball, size, unit = problem.ambiguity, len(problem.ambiguity), problem.ambiguity.spread.max()
    row, most = problem.rows.scaled(1 / problem.rows.slopes.magnitude()), most_failures(ball, problem.alpha)
    steepness = program.variables(1, "steepness", lower=0)
    bound_norms(program, steepness, row.slopes, ball.dual_norm)
    values = row_bounds(row, ball.samples, program) / unit
    highest = _highest_reach(problem, [values], _steepest(problem, row.slopes))
    reach, shortfalls = program.variables(1, "reach", 0, highest), program.variables(size, "shortfall", lower=0)
    program.nonnegative(problem.alpha * reach - shortfalls.sum() / size - ball.radius / unit * steepness, "budget")
    limits = big_ms(values, np.full(size, 1 / size), (most + 0.5) / size, problem.decisions) if most else np.zeros(size)
    fails = _failures(program, optional := limits > 0, most)
    program.nonnegative(fails * limits - values - reach + shortfalls, "slack")
    program.nonnegative(fails * limits - values, "scenario")
    program.nonnegative((highest * (1 - fails) - reach + shortfalls)[optional], "failure")
    add_rounding(program, problem.decisions, [values], fails[optional], lambda found: reached(found[optional], most))


def _failures(program: Program, optional: np.ndarray, most: int) -> Affine:
    """A binary variable for each sample that is `optional`, and 0 for the others."""
    fails = program.variables(int(optional.sum()), "fails", 0, 1, integer=True)
    if len(fails):
        program.nonnegative(most - fails.sum(), "risk")
    return fails.scatter(np.flatnonzero(optional), len(optional))


def _highest_reach(problem: ChanceProblem, rows: list[Affine], steepest: float) -> float:
    """A bound on t, in units of the largest spread, for the rows' values in the samples."""
    ball, most = problem.ambiguity, most_failures(problem.ambiguity, problem.alpha)
    # Up to the first sample that stays, the cost grows with t at a rate of at least alpha N - most.
    highest = ball.radius * len(ball) * steepest / (problem.alpha * len(ball) - most) / ball.spread.max()
    for values in rows:
        matrix, used = values.compressed()
        slacks = problem.decisions.region().restricted(used).maxima(-matrix.toarray()) - values.constant
        highest = min(highest, max(np.sort(slacks)[most], 0))
    return highest


def _steepest(problem: ChanceProblem, slopes: Affine) -> float:
    """A bound on the dual norm of the row's random coefficients."""
    matrix, used = slopes.compressed()
    region, rates = problem.decisions.region().restricted(used), matrix.toarray()
    sizes = np.maximum(region.maxima(rates) + slopes.constant, region.maxima(-rates) - slopes.constant)
    if not np.isfinite(sizes).all():
        raise missing_bound(rates[sizes.argmax()], used, problem.decisions, rates.any(axis=0))
    return float(np.linalg.norm(sizes, problem.ambiguity.dual_norm))
