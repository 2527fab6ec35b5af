"""The largest of some numbers, smoothed where two of them tie."""

import numpy as np


class SmoothedMaxima:
    """For the columns of a table. The multipliers of each column are weights that sum to 1."""

    def __init__(self, table: np.ndarray, width: float) -> None:
        self.centre, self.width = np.full(table.shape, 1 / len(table)), width

    def at(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The smoothed maxima, the multipliers, and each column's drift."""
        top = table.max(axis=0)
        shifted = self.centre + (table - top) / self.width
        # The nearest weights lower all the entries by one amount, and cut them off at 0.
        sums = np.cumsum(-np.sort(-shifted, axis=0), axis=0) - 1
        weights = np.maximum(shifted - (sums / np.arange(1, len(table) + 1)[:, None]).max(axis=0), 0)
        weights /= weights.sum(axis=0)
        drift = self.width * ((weights - self.centre) ** 2).sum(axis=0)
        return top + (weights * (table - top)).sum(axis=0) - drift / 2, weights, drift
