"""Linear forms of independent entries: one entry by itself, or a sum by convolution."""

import math
from functools import cached_property

import numpy as np
from scipy import fft, special

from pyomo_dro.ambiguity.cells import scores_at
from pyomo_dro.ambiguity.forms.base import Form
from pyomo_dro.ambiguity.independent import NORMAL, UNIFORM, Independent
from pyomo_dro.ambiguity.scenarios import Scenarios

_MOST_OUTCOMES = 2**16  # of discrete entries together, up to which all are listed
_MOST_CONVOLVED = 32  # entries. Each takes three transforms, and rounding to the grid adds to the error.
_LONGEST_TAIL = 64  # in deviations, up to the score below. A longer one would make the grid too coarse.
_LAST_SCORE = 7.0  # Mass beyond it may wrap around the grid.
_GRID = 2**14, 2**15  # cells for a few entries, and for more
_FEW = 4
_GRID_OF_QUANTILES = 2**16
_LEAST_MASS, _LEAST_TAIL = 1e-14, 1e-10  # Below these, a transform's rounding drowns a cell and a tail.


def can_list(law: Independent) -> bool:
    """Whether the entries are all discrete, and the combinations of their values are not too many."""
    count = 1
    for entry in range(law.dimension):
        if (own := law.outcomes(entry)) is None or (count := count * len(own[0])) > _MOST_OUTCOMES:
            return False
    return True


def all_outcomes(law: Independent) -> Scenarios | None:
    """Every combination of the entries' values, if they can be listed."""
    if not can_list(law):
        return None
    points, masses = np.zeros((1, 0)), np.ones(1)
    for own in filter(None, map(law.outcomes, range(law.dimension))):
        points = np.column_stack([points.repeat(len(own[0]), axis=0), np.tile(own[0], len(points))])
        masses = np.outer(masses, own[1]).ravel()
    return Scenarios._of(points[masses > 0], masses[masses > 0])


def can_convolve(law: Independent) -> bool:
    """Whether a grid resolves any sum of these entries."""
    moving = np.flatnonzero(law.is_random).tolist()
    if len(moving) > _MOST_CONVOLVED or any(law.outcomes(j) is not None for j in moving):
        return False
    return all(np.abs(_reach(law, j)).max() <= _LONGEST_TAIL * law.spread[j] for j in moving)


def _reach(law: Independent, entry: int) -> np.ndarray:
    return law.at_scores(entry, np.array([-_LAST_SCORE, _LAST_SCORE])) - law.mean[entry]


def _tails(law: Independent, entry: int, slope: float, levels: np.ndarray) -> np.ndarray:
    """The probability that the entry times the slope exceeds each level."""
    side, limits = math.copysign(1, slope), levels / abs(slope)
    if entry in law.laws:
        return law.laws[entry].tail(limits, side)
    assert law.kinds[entry] in (NORMAL, UNIFORM), "a Bounded entry has no distribution function"
    margins = (side * law.mean[entry] - limits) / law.above[entry]
    return special.ndtr(margins) if law.kinds[entry] == NORMAL else np.clip((1 + margins) / 2, 0, 1)


class EntryForm(Form):
    """One in which a single entry moves."""

    def __init__(self, law: Independent, direction: np.ndarray, entry: int) -> None:
        self.law, self.entry, self.slope = law, entry, float(direction[entry])
        self.rest = float(direction @ law.mean - self.slope * law.mean[entry])
        self.is_continuous = law.outcomes(entry) is None

    def atoms(self) -> Scenarios:
        values, masses = self.law.atoms(self.entry)
        points = np.tile(self.law.mean, (len(values), 1))
        points[:, self.entry] = values
        return Scenarios._of(points, masses)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        return self.rest + self.slope * self.law.at_scores(self.entry, np.sign(self.slope) * scores)

    def tail(self, level: float, sign: float) -> float:
        return float(_tails(self.law, self.entry, sign * self.slope, np.array(level - sign * self.rest)))


class SumForm(Form):
    """Each term is rounded to a grid, and a cell is a value of the sum of those. Transforms give all cells at once."""

    def __init__(self, law: Independent, direction: np.ndarray, moving: np.ndarray) -> None:
        self.law, self.direction, self.moving = law, direction, moving

    def atoms(self) -> Scenarios:
        law, size = self.law, _GRID[len(self.moving) > _FEW]
        first, step = self._window(size)
        spectra, moments = [], []
        for j in self.moving:
            values, masses = law.atoms(j)
            cells = np.rint((values - law.mean[j]) * (self.direction[j] / step)).astype(np.int64) % size
            spectra.append(fft.rfft(np.bincount(cells, masses, size)))
            moments.append(fft.rfft(np.bincount(cells, masses * (values - law.mean[j]), size)))
        # The product of all the spectra but one, as that of those before it times that of those after it.
        ones = np.ones_like(spectra[0])
        before, after = np.cumprod([ones, *spectra], axis=0), np.cumprod([ones, *spectra[:0:-1]], axis=0)[::-1]
        table = np.roll(fft.irfft(np.vstack([before[-1], before[:-1] * after * moments]), size), -first, axis=1)
        table = table[:, table[0] > _LEAST_MASS]
        masses = table[0]
        inner = np.flatnonzero(
            (np.cumsum(masses) - masses > _LEAST_TAIL) & (np.cumsum(masses[::-1])[::-1] > _LEAST_TAIL)
        )
        table = np.add.reduceat(table, np.append(0, inner), axis=1)
        points = np.tile(law.mean, (table.shape[1], 1))
        points[:, self.moving] += (table[1:] / table[0]).T
        return Scenarios._of(points, table[0] / table[0].sum())

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        edges, known = self._table
        return np.interp(scores, known, edges)

    def tail(self, level: float, sign: float) -> float:
        return float(special.ndtr(-sign * np.interp(sign * level, *self._table, left=-np.inf, right=np.inf)))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges between the cells, and the normal score of the probability below each."""
        size = _GRID_OF_QUANTILES
        (first, step), spectrum = self._window(size), np.ones(size // 2 + 1, dtype=complex)
        for slope, j in zip(self.direction[self.moving], self.moving, strict=True):
            low, high = np.sort(slope * _reach(self.law, j)) / step
            cells = np.arange(math.floor(low), math.ceil(high) + 1)
            tails = _tails(self.law, j, slope, slope * self.law.mean[j] + (cells[1:] - 0.5) * step)
            spectrum *= fft.rfft(np.bincount(cells % size, -np.diff(tails, prepend=1, append=0), size))
        edges = self.direction @ self.law.mean + (first + 0.5 + np.arange(size - 1)) * step
        return scores_at(edges, np.maximum(np.roll(fft.irfft(spectrum, size), -first), 0), _LEAST_TAIL)

    def _window(self, size: int) -> tuple[int, float]:
        """The first cell, counted from the mean, and the width of a cell."""
        slopes = self.direction[self.moving]
        reaches = np.abs(np.sort([slope * _reach(self.law, j) for slope, j in zip(slopes, self.moving, strict=True)]))
        bulk = _LAST_SCORE * np.linalg.norm(slopes * self.law.spread[self.moving])
        below, above = np.minimum(reaches.sum(axis=0), bulk + reaches.max(axis=0))
        margin = len(slopes)  # each term may be rounded outwards
        step = float(below + above) / (size - 2 * margin - 1)
        return -math.ceil(below / step) - margin, step
