"""A member of a lifted Wasserstein ball, split into parts, and the chance constraints on such a ball."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifting.ball import LiftedBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case import split_lifted  # noqa: F401  (its evaluator must come first, for ours to prevail)
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator, solve_worst_case
from pyomo_dro.worst_case.fixed_rows import FixedRows, fixed_rows
from pyomo_dro.worst_case.split import SplitDistribution, split_distribution
from pyomo_dro.worst_case.transport_chance import moved_shares

_NO_SHARE = 1e-7  # The conic engine leaves shares of a sample of this size where they should be 0.
_SAME_MEAN = 1e-6  # relative to how much a row varies
_QUADRATIC = "On a Wasserstein ball the cost and the rows must be piecewise affine. Use Scenarios."


@split_distribution.register(LiftedBall)
class BallSplit(SplitDistribution):
    """Each part has a share of each sample, and that share times the mean of the weights in the sample's case."""

    def __init__(self, ambiguity: LiftedBall, problem: Problem, directions: np.ndarray, shares: np.ndarray) -> None:
        self.problem, self.union, self.program = problem, ambiguity.union, Program()
        program, count = self.program, self.union.count
        self.shares = [program.variables(count, lower=0) for _ in shares]
        self.weights = [_times_shares(program, ambiguity, own) for own in self.shares]
        program.zero(sum(self.shares, Affine.of(-1.0)))
        moved = stack(own.mapped(ambiguity.distances) for own in self.weights)
        if ambiguity.order == 2:
            squares = program.variables(len(moved))
            program.rotated(squares, stack(self.shares), moved / ambiguity.radius)
            program.nonnegative(count - squares.sum())
        else:
            program.nonnegative((ambiguity.radius * count - moved.sum()) / ambiguity.length)

    def probability(self, k: int) -> Affine:
        return self.shares[k].sum() / self.union.count

    def expectation(self, k: int, level: float, slope: np.ndarray, root: np.ndarray) -> Affine:
        if len(root):
            raise UnsupportedError(_QUADRATIC)
        union = self.union
        levels = level + union.origins @ slope - union.mean @ slope
        return (levels @ self.shares[k] + (slope @ union.basis) @ self.weights[k]) / union.count

    def means(self, x: np.ndarray) -> Distribution:
        """With the features at their true values."""
        ball, points, masses = self.problem.whole, [], []
        for own, weights in zip(self.shares, self.weights, strict=True):
            shares, owners = own.at(x), ball.union.owners
            kept = shares > _NO_SHARE
            real = ball.weights.real(weights.at(x) / np.where(kept, shares, np.inf)[owners])
            cases = sparse.csr_array((real, (owners, np.arange(len(real)))), (len(shares), len(real)))
            points.append((ball.union.origins + cases @ ball.union.basis.T)[np.flatnonzero(kept)].toarray())
            masses.append(shares[kept])
        return Distribution(np.vstack(points), np.concatenate(masses) / np.concatenate(masses).sum())

    def solve(self, rows: FixedRows, weight: float) -> tuple[Distribution | None, float]:
        """No distribution where the parts' means are not real points, or where ever less mass goes ever further."""
        x, solution = solve_worst_case(self.program)
        found, union = self.means(x), self.union
        mean = union.origins.T @ sum(own.at(x) for own in self.shares) + union.basis @ sum(
            w.at(x) for w in self.weights
        )
        lost = rows.slopes @ (mean / union.count - found.probabilities @ found.points[:, self.problem.entries])
        attained = np.abs(lost) <= _SAME_MEAN * (np.abs(rows.slopes) @ union.spread)
        return found if attained.all() else None, solution.objective


def _times_shares(program: Program, ball: LiftedBall, shares: Affine) -> Affine:
    """New variables for a point of each case, times that case's share."""
    region, owners = ball.union.points.region(), ball.union.owners
    owners = np.pad(owners, (0, region.width - len(owners)))
    variables = program.variables(region.width)
    for run in region.constraints:
        rows, cases = run.rows.renumbered(variables.columns), np.zeros(len(run.rows), dtype=np.int64)
        cases[rows.rows] = owners[run.rows.columns]
        if len(rows):
            program.add(replace(run, rows=rows - rows.constant + shares[cases] * rows.constant))
    return variables


@evaluator(Chance, LiftedBall)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """Move the nearest samples first. The cases are convex hulls, in which a violation may be nearer than it is."""
    if not problem.rows.is_linear:
        raise UnsupportedError(_QUADRATIC)
    ball, rows = problem.ambiguity, fixed_rows(problem.ambiguity, problem.rows, x)
    union, size = ball.union, ball.union.count
    distances = np.full(size, np.inf)
    for k in rows.at_risk(np.abs(rows.slopes) @ ball.spread):
        levels = rows.levels[k] + union.origins @ rows.slopes[k] - union.mean @ rows.slopes[k]
        distances = np.minimum(distances, _nearest(ball, rows.slopes[k] @ union.basis, rows.tolerances[k] - levels))
    return Evaluation(float(moved_shares(distances, ball.radius, ball.order).mean()), exact=False)


def _nearest(ball: LiftedBall, slope: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """The least distance at which each case raises `slope @ w` by its need, which is infinite if it cannot."""
    union, places = ball.union, np.arange(len(slope))
    rises = sparse.csr_array((slope, (union.owners, places)), (union.count, len(slope)))
    rises.eliminate_zeros()
    units = np.maximum(abs(rises).max(axis=1).toarray().ravel(), np.abs(needs))
    reach = union.points.maximize(rises, np.full(rises.nnz, TIGHT * np.abs(slope).max(initial=0))).values
    moving = np.flatnonzero((needs > 0) & (reach > needs + TIGHT * units))
    distances = np.where(needs > 0, np.inf, 0.0)
    if len(moving):
        program = union.points.region().copy()
        program.nonnegative(Affine.from_matrix(rises[moving], -needs[moving]) / units[moving])
        lengths = Affine.from_matrix(ball.distances)
        program.objective = lengths.sum() / ball.length
        distances[moving] = np.maximum(lengths.at(solve_worst_case(program)[0])[moving], 0)
    return distances
