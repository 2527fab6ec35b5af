"""Concave polylines with smoothed corners, which Newton's method can work with."""

import numpy as np

from pyomo_dro.measures.polyline import Polyline


class SmoothedPolyline:
    """A polyline whose slope passes linearly from piece to piece, within `width` times each corner's place."""

    def __init__(self, line: Polyline, width: float) -> None:
        corners, halves = line.x[1:-1], np.diff(line.x) * 0.499
        zones = [corners - np.minimum(width * corners, halves[:-1]), corners + np.minimum(width * corners, halves[1:])]
        self._nodes = np.concatenate([[0.0], np.column_stack(zones).ravel(), [1.0]])
        self._slopes = np.minimum.accumulate(line.slopes).repeat(2)
        lengths = np.diff(self._nodes)
        self._curvatures = np.diff(self._slopes) / np.where(lengths > 0, lengths, 1)
        self._values = np.append(0, np.cumsum(lengths * (self._slopes[:-1] + self._slopes[1:]) / 2))

    def _locate(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = np.searchsorted(self._nodes[1:-1], p, side="right")
        return piece, p - self._nodes[piece]

    def __call__(self, p: np.ndarray) -> np.ndarray:
        piece, run = self._locate(p)
        return self._values[piece] + run * (self._slopes[piece] + run * self._curvatures[piece] / 2)

    def slope(self, p: np.ndarray) -> np.ndarray:
        return np.interp(p, self._nodes, self._slopes)

    def bend(self, p: np.ndarray) -> np.ndarray:
        return self._curvatures[self._locate(p)[0]]
