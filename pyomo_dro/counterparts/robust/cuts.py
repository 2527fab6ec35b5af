"""Worst cases on a support by cutting planes: each row is asked to hold at the points where it has failed."""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.robust.rules import DualOnSet, SupportRule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.problems import Problem, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.robust import RobustProblem
from pyomo_dro.tolerances import TINY
from pyomo_dro.worst_case.robust import worst_rows

_MOST_CANCELLED = 1000  # the factor by which a row's terms may exceed the size that it is measured against
_MANY_POINTS = 4000  # from which cuts beat a row for each point, if the decisions are few
_MANY_PAIRS, _PAIRS_A_DECISION = 50_000, 100  # of a row and a point, from which they do so too


@dataclass(frozen=True, eq=False)
class _Separator:
    """With a `risk`, the rows are its costs less its value."""

    problem: RobustProblem
    risk: RiskProblem | None

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        problem, worst = self.problem, worst_rows(self.problem, x, for_cuts=True)
        cuts = [worst.rows.weighted(worst.coordinates)]
        for cost, point in zip(problem.costs, worst.cost_points, strict=True):
            value, gradient = outcomes(cost, point[None, problem.entries], x)
            slope = gradient(np.ones(1))
            cuts.append(Affine.from_matrix(slope[None, :], value - slope @ x))
        rows = -stack(cuts)
        if self.risk is not None:
            return Separation(rows, float(worst.values.max()), self.risk.spread(x))
        # Each row is measured against its own terms, so that one tolerance serves all.
        # On a set far from the origin most of those cancel, and what is left are the terms of the cut.
        units = np.maximum(worst.tolerances(1.0), TINY)
        units = np.clip(abs(rows.matrix(len(x))) @ np.abs(x) + np.abs(rows.constant), units / _MOST_CANCELLED, units)
        excesses = worst.values / units
        chosen = excesses >= min(excesses.max(), 0.0)
        return Separation((rows / units)[chosen], float(excesses.max()))


@register_rule
class SupportCuts(SupportRule):
    """Rows that are affine in the random vector, or any sums of maxima of such, on a bounded support.

    Problem: f(x, z) <= 0 for all z in Z.
    """

    result = (
        "cuts, added as they are needed. At the solution x_t it finds the worst point z_t of each row, "
        "and a row that fails there must hold there from then on."
    )
    latex = r"f(x, z_t) \le 0, \quad z_t \in \arg\max_{z \in Z} f(x_t, z) \quad t = 1, 2, \dots"
    symbols = SupportRule.symbols | {"t": "the number of an iteration"}
    method = "cutting_plane"
    guarantee = Guarantee.EXACT
    iterative = True
    source = "Mutapcic and Boyd, Cutting-Set Methods for Robust Convex Optimization with Pessimizing Oracles"
    rank = ranks.GENERATION

    def obstacle(self, problem: Problem) -> str | None:
        if not np.isfinite(np.array(problem.whole.support.ranges)[:, problem.entries]).all():
            return "needs a bounded support, where every row has a worst point"
        return super().obstacle(problem)

    def is_automatic(self, problem: Problem) -> bool:
        """Elsewhere the dual is quicker, or each cut would take a search with integers."""
        return isinstance(problem.whole.support, Points)

    def rank_for(self, problem: Problem) -> int:
        support = problem.whole.support
        points, width = len(support.samples) if isinstance(support, Points) else 0, len(problem.decisions)
        pairs = points * len(problem.without_equalities().rows) if points and isinstance(problem, RobustProblem) else 0
        if points > max(_MANY_POINTS, 10 * width) or pairs > max(_MANY_PAIRS, _PAIRS_A_DECISION * width):
            return ranks.Rank(ranks.COMPACT - 1, "with this many scenarios, cuts beat a row for each")
        return self.rank

    def hold(self, problem: RobustProblem, program: Program, risk: RiskProblem | None) -> None:
        inequalities = problem.without_equalities()
        if not len(inequalities.rows) and not inequalities.costs:
            return
        if risk is None and len(inequalities.rows):  # the rows at the centre keep the first solutions sensible
            nominal = inequalities.rows.given(problem.whole.mean)
            program.nonnegative(-nominal, "centre")
        epigraph = None if risk is None else risk.value_column
        program.lazy.append(LazyRows(np.arange(program.width), _Separator(inequalities, risk), epigraph))


@register_rule
class SupportCutsOnSet(SupportCuts):
    """Any chance constraint or risk on a bounded uncertainty set, whose worst distribution sits at its worst point.

    Problem: f(x, z) <= 0 for all z in Z, where a risk is the loss at the largest cost.
    """

    measures = DualOnSet.measures
    sets = (UncertaintySet,)
