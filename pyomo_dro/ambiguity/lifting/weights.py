"""The set of the weights on some corners, in which a lifted set is convex."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifting.corners import LINE, RAY, VERTEX, Corners
from pyomo_dro.ambiguity.lifting.search import best_neighbours
from pyomo_dro.ambiguity.uncertainty import ConicSet, Hull, Maxima, UncertaintySet
from pyomo_dro.conic import Program
from pyomo_dro.tolerances import SOLVER_ZERO


def weights_program(corners: Corners) -> Program:
    """Each entry's vertices share a weight of at most 1."""
    program = Program()
    weights, vertices = program.variables(len(corners), "weight"), corners.kinds == VERTEX
    groups, places = np.unique(corners.groups[vertices], return_inverse=True)
    program.nonnegative(weights[corners.kinds != LINE])
    program.nonnegative(1 - weights[vertices].scatter(places, len(groups)))
    return program


class Weights(UncertaintySet):
    """The weights of a box, in which each entry moves by itself. All of them 0 is the anchor."""

    corners: Corners
    program: Program

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, corners: Corners, is_exact: bool = True) -> None:
        self._set(corners=corners, program=weights_program(corners), is_exact=is_exact, mean=np.zeros(len(corners)))

    @property
    def spread(self) -> np.ndarray:
        return np.ones(self.dimension)

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.dimension), np.where(self.corners.kinds == RAY, np.inf, 1.0)

    @property
    def hull(self) -> Hull:
        return Hull(self.mean, sparse.eye_array(self.dimension, format="csr"))

    def region(self) -> Program:
        return self.program

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        terms, count = slopes.tocoo(), slopes.shape[0]
        endless = self.corners.kinds[terms.col] == RAY
        rising = np.flatnonzero(~endless & (terms.data > 0))
        rising = rising[np.argsort(-terms.data[rising], kind="stable")]
        keys = terms.row[rising].astype(np.int64) * self.corners.anchors.size + self.corners.groups[terms.col[rising]]
        best = rising[np.unique(keys, return_index=True)[1]]
        values = np.bincount(terms.row[best], terms.data[best], count).astype(float)
        values[terms.row[endless & (terms.data > (0 if noise is None else noise))]] = np.inf
        steps = sparse.csr_array((np.ones(len(best)), (terms.row[best], terms.col[best])), slopes.shape)
        return Maxima(values, steps, self.is_exact)

    def real(self, point: np.ndarray) -> np.ndarray:
        """The weights at which the features have their true values, for the z of these weights."""
        return self.corners.interpolating(point)

    def _select(self, entries: np.ndarray) -> Self:
        raise NotImplementedError("A lifted set takes its marginals from the map of the weights.")


class TiedWeights(Weights):
    """Weights that `program` ties to one another. It has the weights of each real point, but may have others too."""

    is_full: bool
    """Whether the set has an interior."""

    def __init__(self, corners: Corners, program: Program, is_exact: bool, is_full: bool = True) -> None:
        self._set(corners=corners, program=program, is_exact=is_exact, is_full=is_full, mean=np.zeros(len(corners)))

    @cached_property
    def _convex(self) -> ConicSet:
        return ConicSet(self.program, self.dimension, center=self.mean, spread=self.spread)

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self._convex.ranges

    @property
    def hull(self) -> Hull:
        return super().hull if self.is_full else self._convex.hull

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        found = self._relaxed(slopes, noise)
        values, points, exact = found.values.copy(), found.steps.toarray(), True
        for k in range(len(values)):
            slope = slopes[[k]].toarray()[0]
            if search and not self._attains(slope, points[k], values[k]):
                values[k], points[k] = best_neighbours(self.corners, self.program, slope) or (values[k], points[k])
            if self._attains(slope, points[k], values[k]):
                points[k] = self.real(points[k])
            else:
                exact = False
        return Maxima(values, sparse.csr_array(points), exact or self.is_exact)

    def _relaxed(self, slopes: sparse.csr_array, noise: np.ndarray | None) -> Maxima:
        return self._convex.maximize(slopes, noise)

    def _attains(self, slope: np.ndarray, point: np.ndarray, value: float) -> bool:
        return bool(slope @ self.real(point) >= value - SOLVER_ZERO * np.abs(slope).max(initial=0))
