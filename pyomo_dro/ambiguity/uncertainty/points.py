"""Finitely many points: the support of scenarios."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, spatial

from pyomo_dro.ambiguity.uncertainty.base import Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.matrices import independent, owners, row_sums, spanning
from pyomo_dro.conic import Program, stack
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.labels import Labels
from pyomo_dro.tolerances import ROUNDING, TIGHT

_MOST_VALUES = 4_000_000  # of functions at points, held at once


class Points(UncertaintySet):
    """The rows of `samples`. The centre is the one nearest to their average, and the region is their convex hull."""

    _shown = ("samples",)
    samples: np.ndarray

    def __init__(self, samples: Numbers, *, labels: Labels | None = None) -> None:
        is_plain = isinstance(samples, np.ndarray) and samples.ndim == 2 and not samples.shape[1]
        table, own = (np.asarray(samples), None) if is_plain else tables.samples(samples)
        spread = (table - table[0]).std(axis=0)
        distances = (((table - table.mean(axis=0)) / np.where(spread > 0, spread, np.inf)) ** 2).sum(axis=1)
        self._set(samples=table, mean=table[distances.argmin()], labels=labels or own)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def spread(self) -> np.ndarray:
        return (self.samples - self.mean).std(axis=0)

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.samples.min(axis=0), self.samples.max(axis=0)

    @cached_property
    def hull(self) -> Hull:
        # Far from 0, the rounding of the samples is large beside their spread.
        moving = self.spread > ROUNDING * np.abs(self.mean)
        rounding = ROUNDING * (np.abs(self.mean[moving]) / self.spread[moving]).max(initial=0)
        steps = (self.samples - self.mean) * moving / np.sqrt(len(self))
        return Hull(self.mean, spanning(independent(steps, max(TIGHT, rounding / 10))))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        steps, size = self.samples - self.mean, max(_MOST_VALUES // len(self), 1)
        columns, best = np.ascontiguousarray(steps.T), np.zeros(slopes.shape[0], dtype=int)
        for start in range(0, len(best), size):
            best[start : start + size] = (slopes[start : start + size] @ columns).argmax(axis=1)
        values = row_sums(slopes, slopes.data * self.samples[best[owners(slopes)], slopes.indices])
        return Maxima(values, sparse.csr_array(steps[best]))

    def region(self) -> Program:
        program = Program()
        steps, weights = program.variables(self.dimension, "step"), program.variables(len(self), "weight")
        program.zero(stack([steps - weights.mapped((self.samples - self.mean).T), weights.sum() - 1]))
        program.nonnegative(weights)
        return program

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        units = np.where(self.spread > 0, np.maximum(slack, ROUNDING * self.spread), np.inf)
        nearest = spatial.KDTree((self.samples - self.mean) / units).query((points - self.mean) / units, p=np.inf)[1]
        return (np.abs(points - self.samples[nearest]) <= slack).all(axis=1)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(samples=self.samples[:, entries], mean=self.mean[entries])
