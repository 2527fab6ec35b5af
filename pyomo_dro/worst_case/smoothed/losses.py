"""The loss in each scenario as a smooth function of the decisions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Program, stack
from pyomo_dro.measures import utilities
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.worst_case.smoothed.maxima import SmoothedMaxima

_DIFFERENCE = 1e-6  # of a payoff's size: the step from which a utility's curvature is estimated


@dataclass(frozen=True, eq=False)
class Losses:
    """`rates` and `bends` are the derivatives of each loss in its cost. `choices` holds the maxima's multipliers."""

    values: np.ndarray
    rates: np.ndarray
    bends: np.ndarray
    drifts: np.ndarray
    choices: list[np.ndarray]


class SmoothedLosses:
    """For a cost that is affine in the decisions, apart from maxima. Its `outcomes` are the values of all its rows."""

    def __init__(self, cost: RandomCost, utility: utilities.Utility, samples: np.ndarray, width: int) -> None:
        self.utility, self.count = utility, len(samples)
        slopes, intercept = cost.base.slopes, cost.base.intercepts
        self._base = samples @ slopes.matrix(width) + intercept.matrix(width).toarray()
        self._constants = [samples @ slopes.constant + intercept.constant]
        groups = [RandomRows.stack([choice.pieces() for choice in group]).each() for group in cost.maxima]
        # Maxima with equally many pieces share a table, which has a column for each of them in each scenario.
        self._sizes, self._matrices = sorted({len(group) for group in groups}), list[sparse.csr_array]()
        for size in self._sizes:
            pieces = (group[k] for k in range(size) for group in groups if len(group) == size)
            rows = stack(row_bounds(piece, samples, Program()) for piece in pieces)
            self._matrices.append(rows.matrix(width))
            self._constants.append(rows.constant)
        self.maxima: list[SmoothedMaxima] = []

    def changes(self, step: np.ndarray) -> list[np.ndarray]:
        return [self._base @ step, *(matrix @ step for matrix in self._matrices)]

    def outcomes(self, x: np.ndarray) -> list[np.ndarray]:
        return [own + constant for own, constant in zip(self.changes(x), self._constants, strict=True)]

    def at(self, outcomes: list[np.ndarray], unit: float) -> Losses:
        """`unit` is a typical size of the costs, for maxima whose pieces are all alike at the first point."""
        costs, drifts, choices = outcomes[0], np.zeros(self.count), []
        for k, size in enumerate(self._sizes):
            largest, weights, drift = self._largest(k, outcomes[k + 1].reshape(size, -1), unit)
            costs, drifts = costs + self._by_scenario(largest), drifts + self._by_scenario(drift)
            choices.append(weights)
        utility = self.utility
        if not isinstance(utility, utilities.PiecewiseLinear):
            with np.errstate(all="ignore"):
                rates, step = utility.slope(-costs), _DIFFERENCE * (np.abs(costs) + (costs.std() or unit))
                bends = np.maximum(rates - utility.slope(step - costs), 0) / step
                return Losses(-utility(-costs), rates, bends, rates * drifts, choices)
        slopes, lines = utility.slopes[:, None], np.outer(utility.slopes, costs) - utility.intercepts[:, None]
        if len(lines) == 1:
            return Losses(lines[0], np.full(self.count, slopes[0]), np.zeros(self.count), slopes[0] * drifts, choices)
        values, weights, drift = self._largest(len(choices), lines, unit * slopes.max())
        active, rates = weights > 0, (weights * slopes).sum(axis=0)
        bends = (active * (slopes - utility.slopes @ active / active.sum(axis=0)) ** 2).sum(axis=0)
        return Losses(values, rates, bends / self.maxima[-1].width, rates * drifts + drift, [*choices, weights])

    def slopes(self, losses: Losses, changes: list[np.ndarray]) -> np.ndarray:
        """How fast each loss follows these changes of the outcomes."""
        pairs = zip(losses.choices, changes[1:], strict=False)
        moves = (self._by_scenario(weights.ravel() * change) for weights, change in pairs)
        return losses.rates * sum(moves, changes[0])

    def gradient(self, losses: Losses, weights: np.ndarray) -> np.ndarray:
        weights, pairs = weights * losses.rates, zip(losses.choices, self._matrices, strict=False)
        return sum(
            ((own.reshape(-1, self.count) * weights).ravel() @ rows for own, rows in pairs), weights @ self._base
        )

    def jacobian(self, losses: Losses) -> np.ndarray:
        """The gradient of the cost in each scenario."""
        total = self._base
        for weights, matrix in zip(losses.choices, self._matrices, strict=False):
            places = np.flatnonzero(weights)
            adding = sparse.csr_array((weights.flat[places], (places % self.count, places)), (self.count, weights.size))
            total = total + (adding @ matrix).toarray()
        return total

    def kinks(self, losses: Losses, weights: np.ndarray) -> sparse.csr_array:
        """A root of what the ties within the maxima add to the Hessian of the weighted losses."""
        roots, weights = [sparse.csr_array((0, self._base.shape[1]))], weights * losses.rates
        for choices, matrix, maxima in zip(losses.choices, self._matrices, self.maxima, strict=False):
            active, columns = choices > 0, choices.shape[1]
            counts, scales = active.sum(axis=0), np.sqrt(np.resize(weights, columns) / maxima.width)
            places = np.flatnonzero(active & (counts > 1) & (scales > 0))
            owners, rows = places % columns, matrix[places]
            members = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), owners)), (len(places), columns))
            means = sparse.diags_array(1 / counts[owners]) @ members @ (members.T @ rows)
            roots.append(sparse.diags_array(scales[owners]) @ (rows - means))
        return sparse.csr_array(sparse.vstack(roots))

    def _largest(self, k: int, table: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if k == len(self.maxima):
            self.maxima.append(SmoothedMaxima(table, float(table.std(axis=0).mean()) or unit))
        return self.maxima[k].at(table)

    def _by_scenario(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.count).sum(axis=0)
