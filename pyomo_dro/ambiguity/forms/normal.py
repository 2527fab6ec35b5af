"""Linear forms of normal distributions, and of mixtures of them."""

from functools import cached_property

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.cells import MASSES, SCORES, cell_masses, scores_at
from pyomo_dro.ambiguity.densities import KernelDensity
from pyomo_dro.ambiguity.forms.base import Form
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.measures.normal import density

_KERNEL_CELLS = 4096
_KERNEL_REACH = 10.0  # In bandwidths beyond the outermost samples.
_BLOCK = 64  # Neighbouring samples are taken together, and touch only the cells near them.
_LEAST_MASS = 1e-30  # A cell between two clusters with less than this is left out.
_SMOOTH = 4.0  # The cells per bandwidth from which quantiles can be interpolated between them.


class NormalForm(Form):
    """`covariances` holds that of each entry with the form."""

    def __init__(self, mean: np.ndarray, direction: np.ndarray, covariances: np.ndarray) -> None:
        self.centre, self.covariances = mean, covariances
        self.mean, self.deviation = float(mean @ direction), float(np.sqrt(max(covariances @ direction, 0)))
        self.is_continuous = self.deviation > 0

    def atoms(self) -> Scenarios:
        if not self.deviation:
            return Scenarios._of(self.centre[None, :], np.ones(1))
        return Scenarios._of(self.centre + np.outer(SCORES, self.covariances / self.deviation), MASSES)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        return self.mean + self.deviation * scores

    def tail(self, level: float, sign: float) -> float:
        margin = sign * self.mean - level
        return float(special.ndtr(margin / self.deviation)) if self.deviation else float(margin > 0)


class KernelForm(Form):
    """One of the equally likely `values`, plus normal noise of this `deviation`."""

    def __init__(self, law: KernelDensity, direction: np.ndarray) -> None:
        order = np.argsort(law.samples @ direction)
        self.samples, self.covariances = law.samples[order], direction * law.bandwidth**2
        self.values, self.deviation = self.samples @ direction, float(np.sqrt(self.covariances @ direction))
        reach = _KERNEL_REACH * self.deviation
        self.edges = np.linspace(self.values[0] - reach, self.values[-1] + reach, _KERNEL_CELLS + 1)
        self.is_continuous = bool(self.deviation > _SMOOTH * (self.edges[1] - self.edges[0]))

    def atoms(self) -> Scenarios:
        masses, sums = self._cells
        kept = masses > _LEAST_MASS
        return Scenarios._of(sums[kept] / masses[kept, None], masses[kept] / masses[kept].sum())

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each cell, and that times the mean of z in it."""
        count, reach = len(self.values), _KERNEL_REACH * self.deviation
        if not self.deviation:
            return np.full(count, 1 / count), self.samples / count
        masses, sums = np.zeros(_KERNEL_CELLS), np.zeros((_KERNEL_CELLS, self.samples.shape[1]))
        for start in range(0, count, _BLOCK):
            values, samples = self.values[start : start + _BLOCK], self.samples[start : start + _BLOCK]
            first, last = np.searchsorted(self.edges, [values[0] - reach, values[-1] + reach])
            first, last = max(first - 1, 0), min(last, _KERNEL_CELLS)
            scores = (self.edges[first : last + 1] - values[:, None]) / self.deviation
            own, noise = cell_masses(scores), -np.diff(density(scores).sum(axis=0))
            masses[first:last] += own.sum(axis=0)
            sums[first:last] += own.T @ samples + np.outer(noise, self.covariances / self.deviation)
        return masses / count, sums / count

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator  # slow to import

        if not self.is_continuous:
            return np.array([self._quantile(score) for score in scores])
        edges, known = scores_at(self.edges[1:-1], self._cells[0])
        return PchipInterpolator(known, edges)(scores)

    def _quantile(self, score: float) -> float:
        """By bisection, from the side on which the tail is small enough."""
        sign, allowed = (1.0 if score > 0 else -1.0), special.ndtr(-abs(score))
        low, high = sorted(sign * self.edges[[0, -1]])
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.tail(middle, sign) > allowed else (low, middle)
        return sign * high

    def tail(self, level: float, sign: float) -> float:
        margins = sign * self.values - level
        return float(np.mean(special.ndtr(margins / self.deviation) if self.deviation else margins > 0))
