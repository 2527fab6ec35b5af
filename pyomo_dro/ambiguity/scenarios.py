"""A known distribution on finitely many outcomes."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.probabilities import normalised
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.scalars import count


class Scenarios(AmbiguitySet):
    """The rows of `samples`, equally likely unless `probabilities` are given."""

    _shown = ("samples", "probabilities")
    samples: np.ndarray
    probabilities: np.ndarray
    sample_size: int

    def __init__(self, samples: Numbers, probabilities: Numbers | None = None) -> None:
        sample = Sample(samples)
        weights = np.full(len(sample.table), 1 / len(sample.table))
        build: Callable[..., Any] = type(self)
        if probabilities is not None:
            weights = normalised(sample.per_row(probabilities, "probabilities"), "probabilities")
            build = partial(build, probabilities=weights)
        table, labels = sample.table, sample.labels
        self._set(_rebuild=late_labels.for_sample(build, sample))
        self._set(_sample=sample)  # its rows' labels, for ProbabilityBounds
        self._set(samples=table, probabilities=weights, labels=labels, mean=weights @ table, sample_size=len(table))

    @classmethod
    def _of(cls, samples: np.ndarray, probabilities: np.ndarray) -> Self:
        """From arrays that need no check."""
        own = object.__new__(cls)
        own._set(samples=samples, probabilities=probabilities, mean=probabilities @ samples, sample_size=len(samples))
        return own

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def spread(self) -> np.ndarray:
        return self._spread

    @cached_property
    def _spread(self) -> np.ndarray:
        return self.samples.std(axis=0)

    @cached_property
    def support(self) -> UncertaintySet:
        """The scenarios with positive probability."""
        return Points(self.samples[self.probabilities > 0], labels=self.labels)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(samples=self.samples[:, entries], mean=self.mean[entries])


def histogram(samples: Numbers, bins: Numbers = 10) -> Scenarios:
    """One scenario for each occupied cell of a grid, at the mean of the samples in it.

    `bins` is the number of equal bins, for all entries or for each. The result remembers how many samples it stands
    for, from which a `DivergenceBall` finds its radius.
    """
    sample = Sample(samples, bins=tables.entry_values(bins, "bins"))
    table, counts = sample.table, [count(number, "bins") for number in sample.per_entry("bins")]
    low, span = table.min(axis=0), np.ptp(table, axis=0)
    cells = np.minimum(np.floor((table - low) / np.where(span > 0, span, 1) * counts), np.subtract(counts, 1))
    _, cell_of, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    points = np.column_stack([np.bincount(cell_of.ravel(), column) for column in table.T]) / sizes[:, None]
    rebuild = late_labels.for_sample(histogram, sample)
    return Scenarios(points, sizes / len(table))._with(labels=sample.labels, sample_size=len(table), _rebuild=rebuild)
