"""What the rest of the model says about a problem's variables."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Region:
    """A box, and perhaps one budget `low <= weights @ x <= high` with weights of at least 0.

    `log_choices` is the logarithm of the number of values that all the model's integer variables can take.
    """

    lower: np.ndarray
    upper: np.ndarray
    budget: tuple[np.ndarray, float, float] | None = None
    log_choices: float = 0.0

    def restricted(self, columns: np.ndarray) -> "Region":
        """For these columns, which may run past ours: such variables are free."""
        width = max(int(columns.max(initial=-1)) + 1 - len(self.lower), 0)
        lower, upper = np.append(self.lower, [-np.inf] * width), np.append(self.upper, [np.inf] * width)
        if self.budget is None:
            return Region(lower[columns], upper[columns], None, self.log_choices)
        weights, low, high = np.append(self.budget[0], [0.0] * width), *self.budget[1:]
        rest = np.setdiff1d(np.flatnonzero(weights), columns)
        budget = weights[columns], low - weights[rest] @ upper[rest], high - weights[rest] @ lower[rest]
        return Region(lower[columns], upper[columns], budget, self.log_choices)

    def maxima(self, slopes: np.ndarray) -> np.ndarray:
        """The maximum of each row of `slopes` times x."""
        inside = np.zeros(len(self.lower), dtype=bool)
        if self.budget is not None:
            inside = (self.budget[0] > 0) & np.isfinite(self.lower) & np.isfinite(self.upper)
            inside &= inside.sum() == np.count_nonzero(self.budget[0])
        rest = slopes[:, ~inside]
        with np.errstate(invalid="ignore"):
            total = np.where(rest == 0, 0, rest * np.where(rest > 0, self.upper[~inside], self.lower[~inside])).sum(
                axis=1
            )
        return total + self._knapsack(slopes[:, inside], inside) if inside.any() else total

    def _knapsack(self, slopes: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Fill the variables from their lower bounds, the best rate first, as far as pays and the budget allows."""
        assert self.budget is not None
        weights, lower = self.budget[0][inside], self.lower[inside]
        room, rates = weights * (self.upper[inside] - lower), slopes / weights
        amount = np.clip((rates > 0) @ room, self.budget[1] - weights @ lower, self.budget[2] - weights @ lower)
        if room.min() >= amount.max():
            return slopes @ lower + amount * rates.max(axis=1)
        order = np.argsort(-rates, axis=1)
        filled = np.diff(np.minimum(np.cumsum(room[order], axis=1), amount[:, None]), axis=1, prepend=0)
        return slopes @ lower + np.einsum("ij,ij->i", np.take_along_axis(rates, order, axis=1), filled)
