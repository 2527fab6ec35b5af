"""A member of a `LiftedSet`, split into parts, and the chance constraints on such a set."""

import numpy as np

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.conic import Affine, Program
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator, solve_worst_case
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.split import SplitDistribution, split_distribution

_NO_MASS = 1e-8  # The conic engine leaves probabilities of this size where they should be 0.


@split_distribution.register(LiftedSet)
class LiftedSplit(SplitDistribution):
    def __init__(self, ambiguity: LiftedSet, problem: Problem, directions: np.ndarray, shares: np.ndarray) -> None:
        self.problem, self.program = problem, Program()
        self.parts = ambiguity.split(self.program, len(shares), problem.whole.columns)

    def probability(self, k: int) -> Affine:
        return sum(self.parts[k][1:], self.parts[k][0])[0]

    def by_region(self, k: int, level: float, slope: np.ndarray) -> list[Affine]:
        weights = np.zeros(1 + self.problem.whole.dimension)
        weights[0], weights[1 + self.problem.entries] = level, slope
        return [weights @ moments for moments in self.parts[k]]

    def expectation(self, k: int, level: float, slope: np.ndarray, root: np.ndarray) -> Affine:
        if len(root):
            raise UnsupportedError(
                "A LiftedSet takes no terms that are quadratic in the random vector. Use a MomentSet."
            )
        return sum(self.by_region(k, level, slope), Affine.of(0.0))

    def means(self, x: np.ndarray) -> Distribution:
        moments = np.array([own.at(x) for part in self.parts for own in part])
        moments = moments[moments[:, 0] > _NO_MASS]
        return Distribution(
            self.problem.whole.mean + moments[:, 1:] / moments[:, :1], moments[:, 0] / moments[:, 0].sum()
        )


@evaluator(Chance, LiftedSet)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """A part fails where its mean in each region does. That mean may lie in an inner region with an upper limit."""
    ambiguity, rows = problem.ambiguity, fixed_rows(problem.ambiguity, problem.rows, x)
    if not problem.rows.is_linear:
        raise UnsupportedError("A LiftedSet takes no terms that are quadratic in the random vector. Use a MomentSet.")

    def can_fail(k: int, region: Program) -> bool:
        program = region.copy()
        program.objective = -rows.slopes[k] @ Affine.variables(ambiguity.columns)
        return rows.levels[k] - solve_worst_case(program)[1].objective > 10 * rows.tolerances[k]

    live = rows.at_risk(np.abs(rows.slopes) @ ambiguity.spread)
    split = LiftedSplit(ambiguity, problem, rows.slopes, np.ones(len(live) + 1))
    program = split.program
    for part, k in enumerate(live):
        for region, moments, row in zip(
            ambiguity.regions, split.parts[part], split.by_region(part, rows.levels[k], rows.slopes[k]), strict=True
        ):
            program.nonnegative(row if can_fail(k, region.program) else -moments[0])
    program.objective = split.probability(len(live)) - 1
    point, solution = solve_worst_case(program)
    exact = all(region.highest == 1 for region in ambiguity.regions)
    value = float(np.clip(-solution.objective, 0, 1))
    return Evaluation(value * (value > _NO_MASS), exact, split.means(point) if exact else None)
