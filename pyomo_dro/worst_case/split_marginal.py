"""A member of a `MarginalMomentSet`, split into parts."""

import numpy as np

from pyomo_dro.ambiguity import MarginalMomentSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.problems import Problem
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.evaluation import Distribution
from pyomo_dro.worst_case.split import SplitDistribution, split_distribution


@split_distribution.register(MarginalMomentSet)
class MarginalSplit(SplitDistribution):
    """Each part has a probability, and for each entry a first and a second moment of `(z - centre) / spread`."""

    def __init__(
        self, ambiguity: MarginalMomentSet, problem: Problem, directions: np.ndarray, shares: np.ndarray
    ) -> None:
        self.problem, self.ambiguity, self.program = problem, ambiguity, Program()
        program, count, self.risky = self.program, len(shares), np.flatnonzero(ambiguity.spread > 0)
        centre, spread, size = ambiguity.nearest_mean[self.risky], ambiguity.spread[self.risky], len(self.risky)
        masses, firsts = program.variables(count, lower=0), program.variables(count * size)
        seconds, entries = program.variables(count * size), np.tile(np.arange(size), count)
        program.rotated(seconds, masses.repeat(size), firsts)
        self.masses, self.firsts = masses * shares, firsts * np.sqrt(shares).repeat(size)
        mean, (lower, upper) = self.firsts.scatter(entries, size), (end[self.risky] for end in ambiguity.mean_range)
        pinned = lower == upper
        program.zero(stack([self.masses.sum() - 1, mean[pinned]]))
        program.nonnegative(
            stack([(mean - (lower - centre) / spread)[~pinned], ((upper - centre) / spread - mean)[~pinned]])
        )
        program.nonnegative(1 - seconds.scatter(entries, size) - mean * np.where(pinned, 0, 2 * centre / spread))

    def probability(self, k: int) -> Affine:
        return self.masses[k]

    def expectation(self, k: int, level: float, slope: np.ndarray, root: np.ndarray) -> Affine:
        if len(root):
            raise UnsupportedError(
                "A MarginalMomentSet takes no terms that are quadratic in the random vector. Use a MomentSet."
            )
        ambiguity, size = self.ambiguity, len(self.risky)
        level += slope @ (ambiguity.nearest_mean - ambiguity.mean)
        return level * self.masses[k] + (slope * ambiguity.spread)[self.risky] @ self.firsts[k * size : (k + 1) * size]

    def means(self, x: np.ndarray) -> Distribution:
        masses, entries = self.masses.at(x), self.problem.entries
        kept = masses > TIGHT
        points = np.tile(self.problem.whole.nearest_mean, (kept.sum(), 1))
        offsets = self.firsts.at(x).reshape(len(masses), len(self.risky))[kept] / masses[kept, None]
        points[:, entries[self.risky]] += offsets * self.ambiguity.spread[self.risky]
        return Distribution(points, masses[kept] / masses[kept].sum())
