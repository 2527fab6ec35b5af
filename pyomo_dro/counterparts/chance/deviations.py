"""Rules that keep the mean of one affine row some deviations below 0. They can write a whole batch at once."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts.chance.shared import bound_deviations
from pyomo_dro.counterparts.many_norms import bound_lengths
from pyomo_dro.counterparts.rule import BatchCounterpart, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceBatch, ChanceProblem


class DeviationRule(Rule):
    """Writes `mean'a + b + safety_factor |root a| <= 0`."""

    cones = (Cone.SECOND_ORDER,)

    def safety_factor(self, problem: ChanceProblem) -> float:
        """It may depend on alpha and on the set's size, but not on the row or on the entries in it."""
        raise NotImplementedError

    def root(self, ambiguity: Any) -> np.ndarray | sparse.csr_array:
        """F with `F'F` the covariance."""
        raise NotImplementedError

    def build(self, problem: ChanceProblem, program: Program) -> None:
        known = problem.ambiguity
        bound_deviations(program, problem.rows, known.mean, self.root(known), self.safety_factor(problem))

    def build_each(self, problem: ChanceProblem, program: Program) -> None:
        """Each of the rows by itself, for a safety factor above 0."""
        known, rows = problem.ambiguity, problem.rows
        margins = -rows.given(known.mean) / self.safety_factor(problem)
        bound_lengths(program, rows.slopes_times(self.root(known)), margins, "deviation")

    def batch_counterpart(self, batch: ChanceBatch) -> BatchCounterpart:
        count, first = len(batch), batch.member(0)[0]
        alphas, which = np.unique(batch.alphas, return_inverse=True)
        factors = np.array([self.safety_factor(replace(first, measure=Chance(alpha))) for alpha in alphas])[which]
        owners = np.arange(count).repeat(batch.rows.dimension)
        means = (batch.rows.slopes * batch.whole.mean[batch.entries]).scatter(owners, count) + batch.rows.intercepts
        exposures = batch.rows.slopes.mapped(self._roots(batch))
        exposures *= (factors > 0).astype(float).repeat(len(exposures) // count)
        weights = -1 / np.where(factors > 0, factors, 1)
        program = batch.decisions.program(batch.name)
        members, units = bound_lengths(program, exposures, means * weights, "deviation")
        return BatchCounterpart(program, members, weights / units)

    def _roots(self, batch: ChanceBatch) -> sparse.csr_array:
        """The members' roots along a diagonal, each filled up with zeros to the same height."""
        (distinct, which), size = batch.marginals, batch.rows.dimension
        parts = [_triplets(self.root(batch.whole.marginal(entries))) for entries in distinct]
        height = max(size, *(int(own[0].max(initial=0)) + 1 for own in parts))
        rows = np.concatenate([own[0] + i * height for i, own in enumerate(parts)])
        columns, values = (np.concatenate([own[k] for own in parts]) for k in (1, 2))
        stacked = sparse.csr_array((values, (rows, columns)), shape=(len(distinct) * height, size))
        found = stacked[(which[:, None] * height + np.arange(height)).ravel()].tocoo()
        rows, shape = found.row.astype(np.int64), (len(batch) * height, len(batch) * size)
        return sparse.csr_array((found.data, (rows, rows // height * size + found.col)), shape=shape)


def _triplets(matrix: np.ndarray | sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    found = Affine.from_matrix(matrix)
    return found.rows, found.columns, found.values
