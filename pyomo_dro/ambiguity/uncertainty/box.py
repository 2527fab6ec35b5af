"""Each entry in its own range."""

import math
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.uncertainty.arguments import broadcast, covering, entry_name, for_any_index, in_units
from pyomo_dro.ambiguity.uncertainty.base import Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.matrices import axes, row_sums, with_data
from pyomo_dro.conic import Program, stack
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import rounding, tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.tolerances import ROUNDING


class Box(UncertaintySet):
    """The points with `lower <= z <= upper`.

    Each is one number, or one for each entry, where None and infinity mean no bound. The centre is the middle of each
    range, or its only finite end, or 0.

    >>> Box(0, [4, 10]).mean
    array([2., 5.])
    """

    _shown = ("lower", "upper")
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray

    def __init__(self, lower: Numbers | None, upper: Numbers | None) -> None:
        parts = {
            "lower": tables.entry_values(lower, "lower", -math.inf),
            "upper": tables.entry_values(upper, "upper", math.inf),
        }
        (low, high), labels, late = broadcast(parts)
        for i in np.flatnonzero(low > high):
            if low[i] - high[i] > ROUNDING * abs(low[i]) and not rounding.same_in_single(low[i], high[i]):
                raise DataError(
                    f"lower ({low[i]:.10g}) is above upper ({high[i]:.10g}) at {entry_name(labels, i)}, so the box is "
                    "empty. Swap them."
                )
        self._place(low, np.maximum(low, high))
        self._set(labels=labels, _rebuild=late or for_any_index(type(self), lower, upper))

    def _place(self, lower: np.ndarray, upper: np.ndarray) -> None:
        low = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        high = np.where(np.isfinite(upper), upper, low)
        scale = np.where(np.isfinite(upper - lower), (high - low) / 2, np.where(low == 0, 1.0, np.abs(low)))
        self._set(lower=lower, upper=upper, mean=(low + high) / 2, scale=scale)

    @classmethod
    def _around(cls, known: AmbiguitySet, lower: np.ndarray, upper: np.ndarray) -> Self:
        """The support of `known`, which lends its mean and spread to the entries without an end."""
        box = object.__new__(cls)
        box._place(lower, upper)
        endless, spread = np.isinf(upper - lower), known.spread
        mean = np.where(endless, np.clip(known.mean, lower, upper), box.mean)
        return box._with(mean=mean, scale=np.where(endless & (spread > 0), spread, box.scale), labels=known.labels)

    @classmethod
    def from_samples(cls, samples: Numbers, coverage: float = 1.0) -> Self:
        """The least box around a share `coverage` of the samples, one in each row.

        Those are left out that have an entry furthest from its mean, in standard deviations.
        """
        sample = Sample(samples)
        table = sample.table
        scores = np.abs(in_units(table - table.mean(axis=0), table.std(axis=0) * (np.ptp(table, axis=0) > 0))).max(
            axis=1
        )
        kept = table[scores <= covering(scores, coverage)]
        rebuild = late_labels.for_sample(partial(cls.from_samples, coverage=coverage), sample)
        return cls(kept.min(axis=0), kept.max(axis=0))._with(labels=sample.labels, _rebuild=rebuild)

    @property
    def spread(self) -> np.ndarray:
        return self.scale

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower, self.upper

    @property
    def hull(self) -> Hull:
        return Hull(self.mean, axes(self.lower < self.upper))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        entries, data = slopes.indices, slopes.data
        mean = self.mean[entries]
        ends = np.where(data > 0, self.upper[entries], np.where(data < 0, self.lower[entries], mean))
        endless = np.isinf(ends) & (np.abs(data) > (0 if noise is None else noise))
        ends = np.where(np.isinf(ends), mean + endless * np.sign(data) * self.scale[entries], ends)
        return Maxima(row_sums(slopes, np.where(endless, np.inf, data * ends)), with_data(slopes, ends - mean))

    def region(self) -> Program:
        program = Program()
        steps, fixed = program.variables(self.dimension, "step"), self.lower == self.upper
        floors, ceilings = (np.isfinite(end) & ~fixed for end in self.ranges)
        below, above = self.mean - self.lower, self.upper - self.mean
        if fixed.any():
            program.zero(steps[fixed])
        program.nonnegative(stack([steps[floors] + below[floors], above[ceilings] - steps[ceilings]]))
        return program

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        return ((points >= self.lower - slack) & (points <= self.upper + slack)).all(axis=1)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(**{name: getattr(self, name)[entries] for name in ("lower", "upper", "mean", "scale")})
