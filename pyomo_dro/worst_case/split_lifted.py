"""A member of a `LiftedSet`, split into parts, and the chance constraints on such a set."""

import math

import numpy as np

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import OutOfTime, Settings, Solution, Status, conic_engine
from pyomo_dro.errors import SolverError, UnsupportedError
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem
from pyomo_dro.tolerances import FEASIBILITY
from pyomo_dro.worst_case.deadline import evaluation_deadline
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator, solve_worst_case
from pyomo_dro.worst_case.fixed_rows import FixedRows, fixed_rows
from pyomo_dro.worst_case.split import SplitDistribution, split_distribution

_NO_MASS = 1e-8  # The conic engine leaves probabilities of this size where they should be 0.
_ESCAPED = 1e-4  # In units of the spread: a part without mass that has such moments has gone to infinity.
_FAR = 1e3  # In the same units: moments this large are not those of a worst case, but a solver's drift.


@split_distribution.register(LiftedSet)
class LiftedSplit(SplitDistribution):
    def __init__(self, ambiguity: LiftedSet, problem: Problem, directions: np.ndarray, shares: np.ndarray) -> None:
        self.problem, self.program, self.ambiguity = problem, Program(), ambiguity
        self.parts = ambiguity.split(self.program, len(shares), problem.whole.deviations)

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

    def solve(self, rows: FixedRows, weight: float) -> tuple[Distribution | None, float]:
        """Where no expectation limits an entry, a slope that is only rounding must not make the risk infinite."""
        ambiguity, solution = self.ambiguity, _solved(self.program)
        steps = stack(own[1 + self.problem.entries] for part in self.parts for own in part)
        if ambiguity.is_open.any() and (solution.x is None or _is_far(ambiguity, steps.at(solution.x))):
            noise = max(rows.jitters.max(), FEASIBILITY * getattr(self.problem, "least_spread", 0.0))
            program = self.program.copy()
            program.objective += weight * noise * _distance(program, ambiguity, steps)
            solution = _solved(program)
        if solution.status is Status.UNBOUNDED:
            return None, -math.inf
        if solution.status is not Status.OPTIMAL or solution.x is None:
            raise SolverError(
                f"The search for the worst case ended as {solution.status.value}. Try rescaling the data."
            )
        return self.attained(solution.x), solution.objective

    def attained(self, x: np.ndarray) -> Distribution | None:
        """None where the worst case is only a limit, in which ever less mass goes ever further."""
        moments = np.array([own.at(x) for part in self.parts for own in part])
        lost = np.abs(moments[moments[:, 0] <= _NO_MASS, 1:])
        return None if (lost > _ESCAPED * self.problem.whole.spread).any() else self.means(x)


def _is_far(ambiguity: LiftedSet, steps: np.ndarray) -> bool:
    return bool((np.abs(steps.reshape(-1, ambiguity.dimension)) > _FAR * ambiguity.spread)[:, ambiguity.is_open].any())


def _distance(program: Program, ambiguity: LiftedSet, steps: Affine) -> Affine:
    """A bound on how many spreads some steps go, in the entries that have no bound.

    A row that is charged its rounding for each has the least value of all the rows that near.
    """
    count = len(steps) // ambiguity.dimension
    steps = steps[np.tile(ambiguity.is_open, count)] / np.tile(ambiguity.spread[ambiguity.is_open], count)
    sizes = program.variables(len(steps), "size", lower=0)
    program.nonnegative(stack([sizes - steps, sizes + steps]))
    return sizes.sum()


def _solved(program: Program) -> Solution:
    solution = conic_engine().solve(program, Settings(deadline=evaluation_deadline()))
    if solution.status.stopped:
        raise OutOfTime
    return solution


@evaluator(Chance, LiftedSet)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """A part fails where its mean in each region does. That mean may lie in an inner region with an upper limit."""
    ambiguity, rows = problem.ambiguity, fixed_rows(problem.ambiguity, problem.rows, x)
    if not problem.rows.is_linear:
        raise UnsupportedError("A LiftedSet takes no terms that are quadratic in the random vector. Use a MomentSet.")

    def can_fail(k: int, region: Program) -> bool:
        program, margin = region.copy(), 10 * rows.tolerances[k]
        row = rows.levels[k] + rows.slopes[k] @ ambiguity.deviations
        row -= rows.jitters[k] * _distance(program, ambiguity, ambiguity.deviations)
        # The row may have no maximum, so the search ends once it has clearly failed.
        reached = program.variables(1, upper=1)
        program.nonnegative(row / (size := row.magnitude() + 2 * margin) - reached)
        program.objective = -reached
        return -solve_worst_case(program)[1].objective * size > margin

    live = rows.at_risk(np.abs(rows.slopes) @ ambiguity.spread)
    split = LiftedSplit(ambiguity, problem, rows.slopes, np.ones(len(live) + 1))
    program = split.program
    for part, k in enumerate(live):
        for region, moments, row in zip(
            ambiguity.regions, split.parts[part], split.by_region(part, rows.levels[k], rows.slopes[k]), strict=True
        ):
            row -= rows.jitters[k] * _distance(program, ambiguity, moments[1 + problem.entries])
            program.nonnegative(row / row.magnitude() if can_fail(k, region.program) else -moments[0])
    program.objective = split.probability(len(live)) - 1
    point, solution = solve_worst_case(program)
    exact = ambiguity.is_exact and all(region.highest == 1 for region in ambiguity.regions)
    value = float(np.clip(-solution.objective, 0, 1))
    return Evaluation(value * (value > _NO_MASS), exact, split.attained(point) if exact else None)
