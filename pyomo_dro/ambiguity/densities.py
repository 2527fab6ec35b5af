"""Known continuous distributions. Both are mixtures of normal ones with one covariance."""

from functools import cached_property
from typing import Self

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.moments import CovarianceSet
from pyomo_dro.ambiguity.uncertainty import ConicSet, Points, Subspace, UncertaintySet
from pyomo_dro.conic import Program, stack
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.covariance import covariance, sample_moments
from pyomo_dro.inputs.samples import Sample


class NormalMixture(CovarianceSet):
    """One of the equally likely `centres`, plus normal noise `noise_root' w`."""

    @property
    def centres(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def noise_root(self) -> np.ndarray:
        raise NotImplementedError

    def sample(self, size: int, seed: int = 0) -> np.ndarray:
        """Independent draws, one in each row. A larger sample starts with a smaller one of the same seed."""
        (picks, noise), root = np.random.default_rng(seed).spawn(2), self.noise_root
        return self.centres[picks.integers(len(self.centres), size=size)] + noise.normal(size=(size, len(root))) @ root


class Gaussian(NormalMixture):
    """The normal distribution."""

    _shown = ("mean", "cov")

    def __init__(self, mean: Numbers, cov: Numbers) -> None:
        parts = {"mean": tables.entry_values(mean, "mean"), "cov": tables.square_matrix(cov, "cov")}
        (mean, cov), labels = tables.aligned(parts)
        self._set(_rebuild=late_labels.for_moments(parts))
        self._set(mean=mean, cov=covariance(cov, "cov"), labels=labels)

    @property
    def centres(self) -> np.ndarray:
        return self.mean[None, :]

    @property
    def noise_root(self) -> np.ndarray:
        return self.root

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(mean=self.mean[entries], cov=self.cov[np.ix_(entries, entries)])


class KernelDensity(NormalMixture):
    """A sample, plus independent normal noise with the deviation `bandwidth`: one number, or one for each entry.

    The default is Scott's rule, each entry's deviation times `N^(-1 / (d + 4))`.
    """

    _shown = ("samples", "bandwidth")
    samples: np.ndarray
    bandwidth: np.ndarray

    def __init__(self, samples: Numbers, bandwidth: Numbers | None = None) -> None:
        sample = Sample(
            samples, **({} if bandwidth is None else {"bandwidth": tables.entry_values(bandwidth, "bandwidth")})
        )
        table, labels = sample.table, sample.labels
        self._set(_rebuild=late_labels.for_sample(type(self), sample))
        mean, cov = sample_moments(table)
        widths = np.sqrt(np.diag(cov)) * len(table) ** (-1 / (table.shape[1] + 4))
        if bandwidth is not None:
            widths = sample.per_entry("bandwidth")
        if widths.min() < 0:
            raise DataError(f"bandwidth must be at least 0, not {widths.min():g}.")
        self._set(samples=table, bandwidth=widths, mean=mean, cov=cov + np.diag(widths**2), labels=labels)

    @property
    def sample_size(self) -> int:
        return len(self.samples)

    @property
    def centres(self) -> np.ndarray:
        return self.samples

    @property
    def noise_root(self) -> np.ndarray:
        return np.diag(self.bandwidth)

    @cached_property
    def support(self) -> UncertaintySet:
        """Any value for an entry with noise. Beside such, the others lie in the convex hull of their samples."""
        sharp = (self.bandwidth == 0) & (np.ptp(self.samples, axis=0) > 0)
        if not self.bandwidth.any():
            return Points(self.samples, labels=self.labels)
        if not sharp.any():
            return Subspace(self.mean, self.spread * (self.bandwidth > 0), labels=self.labels)
        program, sharp = Program(), self.bandwidth == 0
        values = np.unique(self.samples[:, sharp], axis=0)
        z, weights = program.variables(self.dimension), program.variables(len(values), "weight", lower=0)
        program.zero(stack([z[sharp] - weights.mapped(values.T), weights.sum() - 1]))
        ranges = np.where(sharp, self.samples.min(axis=0), -np.inf), np.where(sharp, self.samples.max(axis=0), np.inf)
        return ConicSet(
            program, self.dimension, center=self.mean, ranges=ranges, spread=self.spread, labels=self.labels
        )

    def _select(self, entries: np.ndarray) -> Self:
        own = {"samples": self.samples[:, entries], "bandwidth": self.bandwidth[entries]}
        return self._with(mean=self.mean[entries], cov=self.cov[np.ix_(entries, entries)], **own)
