"""Rules with one piece for each part of a mixture: the event-wise adaptation of Chen, Sim and Xiong.

The part says something of every entry. So a rule that sees only some entries tells apart just the parts that those
entries do, and has one piece for each group of the others.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.features import Auxiliary, Feature, Hinge, PartTerm
from pyomo_dro.ambiguity.mixture import Mixture
from pyomo_dro.ambiguity.uncertainty import Points
from pyomo_dro.ambiguity.uncertainty.set_union import Image
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs.labels import flat, listing
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.tolerances import FEASIBILITY


def _ranges(mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """A row for each part that can occur."""
    ends = np.array([mixture.parts[k].support.ranges for k in mixture.live])
    return ends[:, 0], ends[:, 1]


def groups(mixture: Mixture, seen: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Parts stay together where their ranges overlap in all of these entries."""
    low, high = (end[:, list(seen)] for end in _ranges(mixture))
    reaches = (low[:, None] <= high + 2 * FEASIBILITY * mixture.spread[list(seen)]).all(axis=2)
    count, group_of = connected_components(reaches & reaches.T, directed=False)
    return [tuple(np.array(mixture.live)[group_of == group].tolist()) for group in range(count)]


def may_overlap(mixture: Mixture) -> bool:
    """Whether an outcome may leave open which part it came from."""
    supports = [mixture.parts[k].support for k in mixture.live]
    if len(tables := [np.unique(own.samples, axis=0) for own in supports if isinstance(own, Points)]) == len(supports):
        return len(np.unique(np.vstack(tables), axis=0)) < sum(map(len, tables))
    return len(groups(mixture, tuple(range(mixture.dimension)))) < len(supports)


def own_features(features: tuple[Feature, ...], part: int) -> tuple[Feature, ...]:
    """Those that follow z in that part's own vector."""
    inner = (own.factor if isinstance(own, PartTerm) and part in own.parts else own for own in features)
    return tuple(dict.fromkeys(own for own in inner if isinstance(own, Hinge | Auxiliary)))


def image_of(features: tuple[Feature, ...], part: int, size: int) -> Image:
    """The map from a part's own vector to z, which has `size` entries, and the features."""
    inner = own_features(features, part)
    places: dict[object, int] = {own: place for place, own in enumerate((*range(size), *inner))}
    origin, copies = np.zeros(size + len(features)), [(entry, entry) for entry in range(size)]
    for row, own in enumerate(features, size):
        if not isinstance(own, PartTerm):
            copies.append((row, places[own]))
        elif part in own.parts and own.factor is None:
            origin[row] = 1
        elif part in own.parts:
            origin[row] = -own.anchor
            copies.append((row, places[own.factor]))
    return Image(origin, sparse.csr_array((np.ones(len(copies)), np.transpose(copies)), (len(origin), len(places))))


def candidates(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """For each point and each part that can occur, whether the point can come from it, or else is nearest to it.

    Entries that are NaN do not count.
    """
    (low, high), units = _ranges(mixture), np.where(mixture.spread > 0, mixture.spread, np.inf)
    beyond = np.nan_to_num(np.maximum(low - points[:, None], points[:, None] - high).clip(0) / units)
    distances = np.linalg.norm(beyond * (beyond > FEASIBILITY), axis=2)
    found = distances <= distances.min(axis=1, keepdims=True)
    doubtful = np.flatnonzero((found.sum(axis=1) > 1) & np.isfinite(points).all(axis=1))
    inside = found[doubtful]
    for column, k in enumerate(mixture.live):
        if len(rows := np.flatnonzero(inside[:, column])):
            with suppress(UnsupportedError):
                inside[rows, column] = mixture.parts[k].support.contains(points[doubtful[rows]])
    found[doubtful[inside.any(axis=1)]] = inside[inside.any(axis=1)]
    return found


def nearest_parts(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """Of the `candidates`, the one with the nearest mean."""
    means = np.array([mixture.parts[k].mean for k in mixture.live])
    steps = np.nan_to_num((points[:, None] - means) / np.where(mixture.spread > 0, mixture.spread, np.inf))
    distances = np.where(candidates(mixture, points), np.linalg.norm(steps, axis=2), np.inf)
    return np.array(mixture.live)[distances.argmin(axis=1)]


def named_parts(mixture: Mixture, part: object, count: int) -> np.ndarray:
    """The number of the part that the user has named for all outcomes, or for each."""
    known = {k if mixture.names is None else mixture.names[k]: k for k in mixture.live}
    is_one = isinstance(part, str) or is_number(part) or (isinstance(part, tuple) and flat(part) in known)
    given = [part] * count if is_one or not np.iterable(part) else list(part)
    if len(given) != count:
        raise DataError(f"part has {len(given)} entries for {count} outcomes. Name one part for all, or one for each.")
    for name in (own for own in given if not np.isscalar(flat(own)) and not isinstance(own, tuple)):
        raise DataError(f"part holds {name!r}, which is no name. Use one of {listing(list(known))}.")
    for name in (own for own in given if flat(own) not in known):
        raise DataError(f"The Mixture has no part {name!r} that can occur. Use one of {listing(list(known))}.")
    return np.array([known[flat(own)] for own in given], dtype=int)


def part_values(mixture: Mixture, terms: list[PartTerm], points: np.ndarray, parts: np.ndarray | None) -> np.ndarray:
    """The terms at points that came from these parts. A rule that sees only some entries goes by those alone."""
    chosen, values = dict[tuple[int, ...] | None, np.ndarray](), np.zeros((len(points), len(terms)))
    for column, term in enumerate(terms):
        if term.seen not in chosen and term.seen is None:
            chosen[None] = nearest_parts(mixture, points) if parts is None else parts
        elif term.seen not in chosen:
            hidden = ~np.isin(np.arange(mixture.dimension), term.seen or ())
            chosen[term.seen] = nearest_parts(mixture, np.where(hidden, np.nan, points))
        if len(rows := np.flatnonzero(np.isin(chosen[term.seen], term.parts))):
            values[rows, column] = _factor(mixture, term, points[rows])
    return values


def _factor(mixture: Mixture, term: PartTerm, points: np.ndarray) -> np.ndarray | float:
    if not isinstance(term.factor, Auxiliary):
        return 1.0 if term.factor is None else points[:, term.factor] - term.anchor
    part = mixture.parts[term.parts[0]]
    assert isinstance(part, LiftedSet)
    return part.least_auxiliaries(np.where(np.isnan(points), part.mean, points), [term.factor.place])[:, 0]
