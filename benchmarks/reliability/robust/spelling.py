"""An uncertainty set as a user would write it by hand: as relations in its entries and some auxiliaries."""

import math
from typing import Any

import numpy as np

import pyomo_dro as dro
from benchmarks.reliability.robust import spec as plain


def spelled(spec: plain.Spec, known: plain.Support) -> Any:
    """A `ConvexSet`, or the support of a `LiftedSet`. Each part of an intersection has auxiliaries of its own."""
    parts, units = getattr(known, "parts", [known]), np.broadcast_to(spec.data_units, spec.dimension)
    ends = np.cumsum([_auxiliaries(part) for part in parts])

    def rule(z: Any, u: Any) -> list[Any]:
        entries = [own / unit - spec.shift for own, unit in zip(z, units.tolist(), strict=True)]
        return [_rows(part, entries, own) for part, own in zip(parts, np.split(u, ends), strict=False)]

    if spec.spelling == "ConvexSet":
        return dro.ConvexSet(dimension=spec.dimension, auxiliaries=int(ends[-1]), rule=rule)
    return dro.LiftedSet(dimension=spec.dimension, auxiliaries=int(ends[-1]), support=rule).support


def _auxiliaries(part: plain.Support) -> int:
    if isinstance(part, plain.Ellipsoid):
        return int(part.root.shape[1])
    return len(part.center) if isinstance(part, plain.Budget) else 0


def _rows(part: plain.Support, z: list[Any], u: Any) -> list[Any]:
    match part:
        case plain.Box():
            floors = [own >= end for own, end in zip(z, part.lower.tolist(), strict=True) if math.isfinite(end)]
            return floors + [own <= end for own, end in zip(z, part.upper.tolist(), strict=True) if math.isfinite(end)]
        case plain.Budget():
            terms = zip(z, part.center.tolist(), part.deviation.tolist(), u, strict=True)
            swings = [abs(own - center) <= deviation * share for own, center, deviation, share in terms]
            return [*swings, (0, u, 1), sum(u) <= part.budget]
        case plain.Polytope():
            return [_dot(row, z) <= end for row, end in zip(part.matrix, part.bound.tolist(), strict=True) if row.any()]
        case plain.Ellipsoid():
            terms = zip(z, part.center.tolist(), part.root, strict=True)
            return [own == center + _dot(row, u) for own, center, row in terms] + [sum(u**2) <= 1] * bool(len(u))
    raise TypeError(type(part).__name__)


def _dot(coefficients: np.ndarray, terms: Any) -> Any:
    return sum(c * term for c, term in zip(coefficients.tolist(), terms, strict=True) if c)
