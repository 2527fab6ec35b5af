"""A member of a `MomentSet` or `MomentPolytope`, split into parts whose moment matrices are the variables."""

import math

import numpy as np

from pyomo_dro.ambiguity import MomentPolytope, MomentSet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.problems import Problem
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.evaluation import Distribution
from pyomo_dro.worst_case.split import SplitDistribution, split_distribution

_RANK_TOLERANCE = 1e-7  # A direction with a smaller singular value is below what a solver resolves.
_PSEUDOINVERSE_CUTOFF = 1e-10  # A smaller relative singular value of the whitened covariance is rounding.


@split_distribution.register(MomentSet | MomentPolytope)
class CovarianceSplit(SplitDistribution):
    """Part k has the moments `E[(w, 1)(w, 1)'; part k]`, in white coordinates w that span just the directions."""

    def __init__(
        self, ambiguity: MomentSet | MomentPolytope, problem: Problem, directions: np.ndarray, shares: np.ndarray
    ) -> None:
        self.problem, self.program = problem, Program()
        images = directions @ ambiguity.root.T
        lengths = np.linalg.norm(images, axis=1)
        lengths[lengths == 0] = 1
        left, singular, right = np.linalg.svd(images / lengths[:, None], full_matrices=False)
        kept = singular > _RANK_TOLERANCE
        self.whitening = (left[:, kept] / singular[kept]).T @ (directions / lengths[:, None])
        self.basis = ambiguity.root.T @ right[kept].T
        self.rank = rank = int(kept.sum())
        self.parts = []
        for share in shares:
            matrix, units = self.program.symmetric(rank + 1), np.append(np.ones(rank), math.sqrt(share))
            self.program.semidefinite(matrix)
            self.parts.append(matrix * np.outer(units, units))
        self._keep_in_set(sum(self.parts[1:], self.parts[0]))

    def probability(self, k: int) -> Affine:
        return self.parts[k][-1]

    def expectation(self, k: int, level: float, slope: np.ndarray, root: np.ndarray) -> Affine:
        form = np.zeros((self.rank + 1,) * 2)
        form[-1] = np.append(slope @ self.basis, level)
        form[:-1, :-1] = (root @ self.basis).T @ (root @ self.basis)
        return form.ravel() @ self.parts[k]

    def means(self, x: np.ndarray) -> Distribution:
        moments = np.array([part.at(x)[-self.rank - 1 :] for part in self.parts])
        moments = moments[moments[:, -1] > TIGHT]
        whole, entries = self.problem.whole, self.problem.entries
        if self.weights is None:
            mean, cross = whole.mean, whole.covariances(entries, self.whitening).T
        else:
            mean, cov = whole.mixture(self.weights.at(x))
            cross = cov[:, entries] @ self.whitening.T
        offsets = moments[:, :-1] / moments[:, -1:] - self.whitening @ (mean - whole.mean)[entries]
        points = mean + offsets @ np.linalg.pinv(self.whitening @ cross[entries], _PSEUDOINVERSE_CUTOFF) @ cross.T
        return Distribution(points, moments[:, -1] / moments[:, -1].sum())

    def _keep_in_set(self, total: Affine) -> None:
        program, ambiguity, rank = self.program, self.problem.ambiguity, self.rank
        places = np.arange((rank + 1) ** 2).reshape(rank + 1, rank + 1)
        first, second = total[places[-1, :-1]], total[places[:-1, :-1]]
        program.zero(total[-1] - 1)
        self.weights: Affine | None = None
        if isinstance(ambiguity, MomentSet):
            ceiling = Affine.of(ambiguity.gamma2 * np.eye(rank))
            if ambiguity.gamma1:
                program.second_order(math.sqrt(ambiguity.gamma1), first)
            else:
                program.zero(first)
        else:
            means = (ambiguity.means - ambiguity.mean) @ self.whitening.T
            seconds = self.whitening @ ambiguity.covs @ self.whitening.T + means[:, :, None] * means[:, None, :]
            self.weights = program.variables(len(means), lower=0)
            program.zero(stack([self.weights.sum() - 1, first - means.T @ self.weights]))
            ceiling = seconds.reshape(len(means), -1).T @ self.weights
        if rank:
            program.semidefinite(ceiling - second)
