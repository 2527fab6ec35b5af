"""The weights of a box together with each case's distance from its anchor, in the ball's norm."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifting.corners import RAY, Corners
from pyomo_dro.ambiguity.lifting.weights import TiedWeights, weights_program
from pyomo_dro.ambiguity.uncertainty import Maxima
from pyomo_dro.conic import Affine
from pyomo_dro.tolerances import ROUNDING

_HALVINGS = 60  # of the logarithm of a distance, which find it to the last digit


class _Segments(NamedTuple):
    """The rising part of the most that an entry gains within a distance. Each leads from one term to another.

    A `source` of -1 is the anchor. A segment without an end follows a ray.
    """

    source: np.ndarray
    target: np.ndarray
    start: np.ndarray
    width: np.ndarray
    rate: np.ndarray


class DistanceWeights(TiedWeights):
    """The distances follow the weights, in `unit`.

    Each is between the norm and the sum of the entries' distances, and at most the `limit`.
    """

    norm: float
    limit: float
    lengths: np.ndarray

    def __init__(self, corners: Corners, norm: float, unit: float, limit: float = np.inf) -> None:
        program, (count, size), lengths = weights_program(corners), corners.anchors.shape, np.abs(corners.moves) / unit
        distances, parts = program.variables(count, "distance"), Affine.from_matrix(corners.by_group(lengths))
        totals = parts.scatter(np.arange(count).repeat(size), count)
        if norm == 2:
            program.second_order(distances, parts)
        else:
            program.nonnegative(distances - totals if norm == 1 else distances.repeat(size) - parts)
        program.nonnegative(totals - distances)
        if limit < np.inf:
            program.nonnegative(limit / unit - distances)
        super().__init__(corners, program, is_exact=False, is_full=norm != 1)
        self._set(norm=norm, limit=limit, lengths=lengths, mean=np.zeros(program.width))

    def real(self, point: np.ndarray) -> np.ndarray:
        corners = self.corners
        weights = corners.interpolating(point[: len(corners)])
        parts = np.bincount(corners.groups, self.lengths * weights, corners.anchors.size)
        return np.append(weights, np.linalg.norm(parts.reshape(corners.anchors.shape), self.norm, axis=1))

    def _relaxed(self, slopes: sparse.csr_array, noise: np.ndarray | None) -> Maxima:
        """A distance that pays is the sum of the entries'. One that costs is found by bisection."""
        if self.limit < np.inf:
            return super()._relaxed(slopes, noise)
        corners, size, (count, _) = self.corners, len(self.corners), self.corners.anchors.shape
        by_case = sparse.csr_array((self.lengths, (corners.cases, np.arange(size))), (count, size))
        errors = np.zeros(slopes.nnz) if noise is None else noise
        errors = sparse.csr_array((errors, slopes.indices, slopes.indptr), slopes.shape)
        errors = (errors[:, :size] + errors[:, size:] @ by_case) * (corners.kinds == RAY)
        prices = -slopes[:, size:].toarray()
        terms = (slopes[:, :size] + sparse.csr_array(np.maximum(-prices, 0)) @ by_case - errors).tocoo()
        rows, columns, gains = (own[terms.data > 0] for own in (terms.row.astype(np.int64), terms.col, terms.data))
        lengths, problems = self.lengths[columns], rows * count + corners.cases[columns]
        entries = np.unique(rows * corners.anchors.size + corners.groups[columns], return_inverse=True)[1]
        segments = _segments(entries, lengths, gains, corners.kinds[columns] == RAY)
        fills, endless = self._fills(segments, entries[segments.target], problems[segments.target], prices.ravel())

        along_ray = np.isinf(segments.width)
        shares = fills / np.where(along_ray, lengths[segments.target], segments.width)
        weights = np.bincount(segments.target, shares, len(gains))
        weights = weights - np.bincount(segments.source + 1, shares * ~along_ray, len(gains) + 1)[1:]
        owners = np.zeros(entries.max(initial=-1) + 1, dtype=np.int64)
        owners[entries], parts = problems, np.bincount(entries, weights * lengths)
        distances = np.where(
            prices.ravel() > 0, self._norms(parts, owners, prices.size), np.bincount(owners, parts, prices.size)
        )
        steps = sparse.csr_array((weights, (rows, columns)), (len(prices), size))
        steps = sparse.csr_array(sparse.hstack([steps, sparse.csr_array(distances.reshape(prices.shape))]))
        return Maxima(np.where(endless.reshape(prices.shape).any(axis=1), np.inf, (slopes * steps).sum(axis=1)), steps)

    def _fills(
        self, segments: _Segments, entries: np.ndarray, problems: np.ndarray, prices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far the best point goes along each segment, and for each problem whether it gains without end."""
        _, _, start, width, rate = segments
        is_free, owners = prices[problems] <= 0, np.zeros(entries.max(initial=-1) + 1, dtype=np.int64)
        owners[entries], rate = problems, rate / np.where(is_free, 1.0, prices[problems])

        def fills(distances: np.ndarray) -> np.ndarray:
            return np.clip(distances[problems] * (rate if self.norm == 2 else 1) - start, 0, width)

        def pays(distances: np.ndarray) -> np.ndarray:
            if self.norm == 2:
                return self._norms(np.bincount(entries, fills(distances)), owners, len(prices)) > distances
            within = (start <= distances[problems]) & (distances[problems] < start + width)
            return np.bincount(problems, rate * within, len(prices)) > 1

        low, high = (np.full(len(prices), end) for end in (ROUNDING**2, self.lengths.sum() / ROUNDING))
        endless = np.where(prices > 0, pays(high), np.bincount(problems, np.isinf(width), len(prices)) > 0)
        for _ in range(_HALVINGS):
            further = pays(middle := np.sqrt(low * high))
            low, high = np.where(further, middle, low), np.where(further, high, middle)
        return np.where(endless[problems], 0.0, np.where(is_free, width, fills(low))), endless

    def _norms(self, parts: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
        if self.norm == 2:
            return np.sqrt(np.bincount(owners, parts**2, count))
        largest = np.zeros(count)
        np.maximum.at(largest, owners, parts)
        return largest


def _segments(entries: np.ndarray, lengths: np.ndarray, gains: np.ndarray, is_ray: np.ndarray) -> _Segments:
    """From the anchor on, each entry takes the steepest way to one of its terms that lies further out."""
    sources, waiting = np.full(entries.max(initial=-1) + 1, -1), np.arange(len(gains))
    found = [(waiting[:0], waiting[:0], gains[:0], gains[:0], gains[:0])]
    while len(waiting):
        source = sources[entries[waiting]]
        start, level = (np.where(source < 0, 0.0, own[source]) for own in (lengths, gains))
        width = np.where(is_ray[waiting], np.inf, lengths[waiting] - start)
        rise = np.where(is_ray[waiting], gains[waiting], gains[waiting] - level)
        ahead = (width > 0) & (rise > 0) & ((source < 0) | ~is_ray[source])
        waiting, source, start, width, rise = (own[ahead] for own in (waiting, source, start, width, rise))
        rate = rise / np.where(is_ray[waiting], lengths[waiting], width)
        order = np.argsort(-rate, kind="stable")
        best = order[np.unique(entries[waiting[order]], return_index=True)[1]]
        found.append((source[best], waiting[best], start[best], width[best], rate[best]))
        sources[entries[waiting[best]]] = waiting[best]
    return _Segments(*map(np.concatenate, zip(*found, strict=True)))
