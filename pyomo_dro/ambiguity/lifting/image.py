"""The lifted vector as an affine function of the weights on corners."""

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifting.features import Feature, Hinge, SampleTerm
from pyomo_dro.ambiguity.lifting.weights import Weights
from pyomo_dro.ambiguity.uncertainty.union import Union


def image(
    base: AmbiguitySet,
    ranges: tuple[np.ndarray, np.ndarray],
    points: Weights,
    features: tuple[Feature, ...],
    mean: np.ndarray,
    distances: sparse.csr_array | None = None,
) -> Union:
    """The set of `(z, features)` around its point `mean`. `distances` maps the weights to each case's distance."""
    corners, (low, high), spread = points.corners, ranges, base.spread
    (count, size), columns = corners.anchors.shape, np.arange(len(corners))
    owners = np.append(corners.cases, np.arange(points.dimension - len(corners)))
    # Each coordinate is its cases, its values at their anchors, its corners, its changes there, its range and its size.
    coordinates = []
    cases, starts = np.arange(count), np.searchsorted(corners.entries, np.arange(size + 1))
    for entry in range(size):
        own = columns[starts[entry] : starts[entry + 1]]
        ends = low[entry], high[entry]
        coordinates.append((cases, corners.anchors[:, entry], own, corners.moves[own], ends, spread[entry]))
    moves = corners.by_group(corners.moves)
    for feature in features:
        if isinstance(feature, Hinge):
            entry, knot = feature.entry, feature.knot
            values, ends = (
                np.maximum(corners.anchors[:, entry] - knot, 0),
                (max(low[entry] - knot, 0), max(high[entry] - knot, 0)),
            )
            coordinates.append((cases, values, *corners.hinge(entry, knot), ends, spread[entry]))
            continue
        assert isinstance(feature, SampleTerm)
        sample, factor = feature.sample, feature.factor
        if factor == "one":
            value, row, ends, unit = 1.0, (columns[:0], np.zeros(0)), (1.0, 1.0), 1.0
        elif factor == "distance":
            assert distances is not None
            farthest = np.maximum(high - corners.anchors[sample], corners.anchors[sample] - low).sum()
            value, row, ends, unit = 0.0, _row(distances, sample), (0.0, farthest), spread.max()
        else:
            value, row, anchor = 0.0, _row(moves, sample * size + factor), corners.anchors[sample, factor]
            ends, unit = (low[factor] - anchor, high[factor] - anchor), spread[factor]
        ends = ends if count == 1 else (min(ends[0], 0), max(ends[1], 0))
        coordinates.append((cases[sample : sample + 1], np.array([value]), *row, ends, unit))
    held, levels, used, changes, spans, sizes = zip(*coordinates, strict=True)
    origins, basis = _matrix(held, levels, count), _matrix(used, changes, points.dimension)
    lower, upper = np.array(spans, dtype=float).T
    title = f"{base!r}, lifted by {len(features)} features"
    return Union(
        points, origins.T.tocsr(), basis, owners, mean=mean, spread=np.array(sizes), ranges=(lower, upper), title=title
    )


def _row(matrix: sparse.csr_array, row: int) -> tuple[np.ndarray, np.ndarray]:
    part = slice(*matrix.indptr[row : row + 2])
    return matrix.indices[part], matrix.data[part]


def _matrix(columns: tuple[np.ndarray, ...], values: tuple[np.ndarray, ...], width: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, columns)])
    matrix = sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(columns), width))
    matrix.eliminate_zeros()
    return matrix
