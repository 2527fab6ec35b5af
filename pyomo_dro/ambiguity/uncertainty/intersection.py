"""The points that lie in each of two sets."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.uncertainty.arguments import entry_name
from pyomo_dro.ambiguity.uncertainty.base import Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.box import Box
from pyomo_dro.ambiguity.uncertainty.conic import ConicSet, moved
from pyomo_dro.ambiguity.uncertainty.ellipsoid import Ellipsoid
from pyomo_dro.ambiguity.uncertainty.points import Points
from pyomo_dro.ambiguity.uncertainty.slices import best_steps, slicing_centre
from pyomo_dro.conic import Program
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs.labels import Labels, positions
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING


class Intersection(ConicSet):
    """What `a & b` gives for convex sets. Its centre is a part's, if just one such point lies in all the parts."""

    parts: tuple[UncertaintySet, ...]

    def __init__(self, parts: tuple[UncertaintySet, ...]) -> None:
        program, size = Program(), parts[0].dimension
        program.variables(size)
        for part in parts:
            _add(program, part)
        exact = all(part.is_exact for part in parts)
        center, spread = _shared_centre(parts), None
        if center is not None and not any(isinstance(part, ConicSet) for part in parts):
            spread = np.min(
                [np.where(np.isinf(part.ranges).any(axis=0), np.inf, part.spread) for part in parts], axis=0
            )
        super().__init__(program, size, center=center, spread=spread, is_exact=exact)
        self._set(parts=parts)

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))

    @property
    def _is_explicit(self) -> bool:
        return all(part._is_explicit for part in self.parts if isinstance(part, ConicSet))

    @property
    def _outer_ranges(self) -> np.ndarray:
        ends = np.array([p.ranges for p in self.parts if not isinstance(p, ConicSet)] + [super()._outer_ranges])
        return np.array([ends[:, 0].max(axis=0), ends[:, 1].min(axis=0)])

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        if (centre := slicing_centre(self.parts, slopes.shape[0], slopes.nnz)) is None:
            return super().maximize(slopes, noise, search)
        steps = best_steps(self.parts, centre, slopes)
        offsets = sparse.csr_array((centre - self.mean)[None, :])[np.zeros(slopes.shape[0], dtype=int)]
        return Maxima(slopes @ centre + (slopes * steps).sum(axis=1), steps + offsets)

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([part._contains(points, slack + _rounding(part)) for part in self.parts])

    def _select(self, entries: np.ndarray) -> Self:
        if len(entries) < self.dimension:
            return self._projection(entries)
        return self._with(columns=self.columns[entries], parts=tuple(part.marginal(entries) for part in self.parts))


def intersection(first: UncertaintySet, second: UncertaintySet) -> UncertaintySet:
    """Entries are matched by label where both sets have labels, and otherwise by position."""
    a, b = _widened(first, second), _widened(second, first)
    if a.labels is not None and b.labels is not None:
        b = b.marginal(positions(a.labels, b.labels, "the first set", "the second set"))
    if a.dimension != b.dimension:
        raise DataError(f"The sets have the dimensions {a.dimension} and {b.dimension}. Give both the same entries.")
    labels = a.labels or b.labels
    try:
        result = _common(a, b, labels)
    except DataError as error:
        raise DataError(
            f"The intersection of {a!r} and {b!r} is empty. Widen one of them.{_gap(a, b, labels)}"
        ) from error
    named = {"the first set": (np.zeros(0), a.labels), "the second set": (np.zeros(0), b.labels)}
    warn = late_labels.for_moments(dict(sorted(named.items(), key=lambda item: item[1][1] is not None)))
    is_late = warn is not None or a._rebuild is not None or b._rebuild is not None
    return result._with(labels=labels, _rebuild=partial(_rebuilt, a, b, warn) if is_late else None)


def _rounding(part: UncertaintySet) -> np.ndarray | float:
    """An ellipsoid rounds an entry relative to its own spread, also where another part holds that entry still."""
    return ACCUMULATED_ROUNDING * part.spread if isinstance(part, Ellipsoid) else 0.0


def _widened(own: UncertaintySet, other: UncertaintySet) -> UncertaintySet:
    """A set of single numbers takes the entries of the other."""
    if own.dimension > 1 or other.dimension == 1 and other.labels is None or own._rebuild is None:
        return own
    wide = own._rebuild(other.labels or tuple(range(other.dimension)))
    return own if wide is None else wide._with(labels=wide.labels or other.labels)


def _rebuilt(a: UncertaintySet, b: UncertaintySet, warn: late_labels.Rebuild | None, index: Labels) -> Any:
    first, second = (None if part._rebuild is None else part._rebuild(index) for part in (a, b))
    if first is None and second is None:
        return None if warn is None else warn(index)
    return intersection(a._with() if first is None else first, b._with() if second is None else second)


def _common(a: UncertaintySet, b: UncertaintySet, labels: Labels | None) -> UncertaintySet:
    if isinstance(a, Box) and isinstance(b, Box):
        return Box(np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper))
    for points, other in (a, b), (b, a):
        if isinstance(points, Points):
            return Points(points.samples[other.contains(points.samples)])
    if a.cases or b.cases:
        raise UnsupportedError("A union of sets cannot be intersected. Intersect each of its parts.")
    return Intersection(
        tuple(part for own in (a, b) for part in (own.parts if isinstance(own, Intersection) else [own]))
    )


def _gap(a: UncertaintySet, b: UncertaintySet, labels: Labels | None) -> str:
    """An entry whose two ranges are apart, if there is one and that takes no solves."""
    if isinstance(a, ConicSet) or isinstance(b, ConicSet):
        return ""
    (low, high), (other_low, other_high) = a.ranges, b.ranges
    for i in np.flatnonzero((low > other_high) | (other_low > high)):
        ranges = f"[{low[i]:g}, {high[i]:g}] and [{other_low[i]:g}, {other_high[i]:g}]"
        return f" At {entry_name(labels, i)} their ranges are {ranges}."
    return ""


def _add(program: Program, part: UncertaintySet) -> None:
    """Add the part's rows, in the user's units."""
    if isinstance(part, ConicSet):  # its centre may take a solve
        region, origin = part.rows(), np.zeros(part.dimension)
    else:
        region, origin = part.region(), part.mean
    added = program.variables(region.width - part.dimension)
    columns, shift = np.append(np.arange(part.dimension), added.columns), np.pad(-origin, (0, len(added)))
    program.constraints += [replace(b, rows=moved(b.rows, shift).renumbered(columns)) for b in region.constraints]


def _shared_centre(parts: tuple[UncertaintySet, ...]) -> np.ndarray | None:
    centres = np.array([part.mean for part in parts if not isinstance(part, ConicSet) and part.is_bounded])
    for part in parts:
        if len(centres):
            centres = centres[part._contains(centres, ROUNDING * np.abs(centres).max(axis=0))]
    return centres[0] if len(centres) and np.allclose(centres, centres[0], ACCUMULATED_ROUNDING, 0) else None
