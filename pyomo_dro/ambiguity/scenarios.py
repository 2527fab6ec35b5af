"""A known distribution on finitely many outcomes."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.scalars import count


class Scenarios(AmbiguitySet):
    """The rows of `samples`, equally likely unless `probabilities` are given."""

    _shown = ("samples", "probabilities")
    samples: np.ndarray
    probabilities: np.ndarray
    sample_size: int

    def __init__(self, samples: Any, probabilities: Any = None) -> None:
        table, labels = tables.samples(samples)
        weights = np.full(len(table), 1 / len(table))
        if probabilities is not None:
            weights = tables.row_vector(probabilities, "probabilities", samples, len(table))
            if weights.min() < 0:
                raise DataError(
                    f"probabilities holds {weights.min():g} at entry {weights.argmin()}. None may be negative."
                )
            if abs(weights.sum() - 1) > 1e-6:
                raise DataError(f"probabilities sum to {weights.sum():.9g}, not 1. Divide them by their sum.")
            weights = weights / weights.sum()
        self._set(samples=table, probabilities=weights, labels=labels, mean=weights @ table, sample_size=len(table))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def spread(self) -> np.ndarray:
        return self._spread

    @cached_property
    def _spread(self) -> np.ndarray:
        return self.samples.std(axis=0)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(samples=self.samples[:, entries], mean=self.mean[entries])


def histogram(samples: Any, bins: Any = 10) -> Scenarios:
    """One scenario for each occupied cell of a grid, at the mean of the samples in it.

    `bins` is the number of equal bins, for all entries or for each. The result remembers how many samples it stands
    for, from which a `DivergenceBall` finds its radius.
    """
    table, labels = tables.samples(samples)
    counts = [count(number, "bins") for number in tables.per_entry(bins, "bins", table[0], labels)]
    low, span = table.min(axis=0), np.ptp(table, axis=0)
    cells = np.minimum(np.floor((table - low) / np.where(span > 0, span, 1) * counts), np.subtract(counts, 1))
    _, cell_of, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    points = np.column_stack([np.bincount(cell_of.ravel(), column) for column in table.T]) / sizes[:, None]
    return Scenarios(points, sizes / len(table))._with(labels=labels, sample_size=len(table))
