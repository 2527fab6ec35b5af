"""A member of a set, split into parts, as the variables of a program: the primal of what the rules dualise."""

from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import SizeLimitError
from pyomo_dro.problems import ChanceProblem, Problem, RandomCost, RandomRows
from pyomo_dro.problems.costs import MAX_PIECES
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, solve_worst_case
from pyomo_dro.worst_case.fixed_rows import FixedRows

_LEAST_SHARE = 1e-12  # A part's guessed probability scales its variables, and so must be positive.


class SplitDistribution(ABC):
    program: Program

    @abstractmethod
    def probability(self, k: int) -> Affine:
        """The probability of part k."""

    @abstractmethod
    def expectation(self, k: int, level: float, slope: np.ndarray, root: np.ndarray) -> Affine:
        """`E[level + slope'd + |root d|^2; part k]`, where d is the deviation from the set's mean."""

    @abstractmethod
    def means(self, x: np.ndarray) -> Distribution:
        """Each part collapsed to its mean, which stays in the set."""

    def solve(self, rows: FixedRows, weight: float) -> tuple[Distribution | None, float]:
        """The best member, and the least objective, which holds the rows' expectations with at most this weight."""
        point, solution = solve_worst_case(self.program)
        return None if any(map(len, rows.factors)) else self.means(point), solution.objective


@singledispatch
def split_distribution(
    ambiguity: AmbiguitySet, problem: Problem, directions: np.ndarray, shares: np.ndarray
) -> SplitDistribution:
    """Only `directions` of the random vector matter. `shares` are guesses of the parts' probabilities, for scaling."""
    raise NotImplementedError(type(ambiguity).__name__)


def largest_violation(
    problem: ChanceProblem, rows: FixedRows, live: np.ndarray, guesses: np.ndarray
) -> tuple[Evaluation, np.ndarray]:
    """The worst case of several rows, or of a quadratic one, and the multiplier of each row.

    A part can lie where its row fails exactly if the row's expectation over it is at least 0 (Vandenberghe, Boyd and
    Comanor, Generalized Chebyshev Bounds via Semidefinite Programming).
    """
    levels, slopes, roots = rows.levels[live], rows.slopes[live], [rows.factors[k] for k in live]
    shares = np.append(np.clip(guesses, _LEAST_SHARE, 1), 1.0)
    split = split_distribution(problem.ambiguity, problem, np.vstack([slopes, *roots]), shares)
    program = split.program
    key = program.nonnegative(stack(split.expectation(k, levels[k], slopes[k], roots[k]) for k in range(len(live))))
    program.objective = -stack(split.probability(k) for k in range(len(live))).sum()
    x, solution = solve_worst_case(program)
    assert solution.duals is not None
    distribution = None if any(map(len, roots)) else split.means(x)
    return Evaluation(float(np.clip(-solution.objective, 0, 1)), distribution=distribution), solution.duals[key]


def listed_pieces(problem: Problem, loss: RandomCost) -> RandomRows:
    """Each gets parts of its own, so they must be within the limit."""
    if (count := loss.piece_count) > max(problem.options.get("max_pieces", MAX_PIECES), len(loss.leaves())):
        raise SizeLimitError(f"Its maxima multiply out to {count:,} pieces. Raise 'max_pieces', or use Scenarios.")
    return loss.pieces()
