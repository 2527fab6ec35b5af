"""Matching data with several axes or levels of labels to an index with several sets."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import permutations
from typing import Any, Self

import numpy as np

from pyomo_dro.errors import DataError

MOST_LEVELS = 7  # Every order of them is tried.
_OBSERVATION_NAMES = {"observation", "ob", "sample", "scenario"}


class Keys(tuple[Any, ...]):
    """Labels with `names` for their levels. Those of data, unlike those of an index, may stand in any order."""

    names: tuple[Hashable, ...] = ()
    is_index = False

    @classmethod
    def of(cls, labels: Iterable[Hashable], names: Iterable[Hashable], is_index: bool = False) -> Self:
        keys = cls(labels)
        keys.names, keys.is_index = tuple(names), is_index
        return keys


def depth(labels: Any) -> int:
    """The number of levels, or 0 if the labels differ in it."""
    if hasattr(labels, "nlevels") and labels.dtype != object:
        return 1
    sizes = {len(label) if isinstance(label, tuple) else 1 for label in labels}
    return sizes.pop() if len(sizes) == 1 else 0


def split(labels: Any) -> list[Sequence[Any]]:
    """The labels' items at each level."""
    if getattr(labels, "nlevels", 1) > 1:
        return [labels.get_level_values(level) for level in range(labels.nlevels)]
    return list(zip(*labels, strict=True)) if depth(labels) > 1 else [labels]


def names_of(labels: Any, count: int) -> tuple[Hashable, ...]:
    names = tuple(getattr(labels, "names", ()))
    return names if len(names) == count else (None,) * count


def same_name(first: Hashable, second: Hashable) -> bool:
    return bool(_stem(first)) and _stem(first) == _stem(second)


def names_observations(name: Hashable) -> bool:
    return _stem(name) in _OBSERVATION_NAMES


def matching_levels(
    members: Sequence[Iterable[Hashable]], names: Sequence[Hashable], wanted: Any, partly: bool = False
) -> tuple[int, ...] | None:
    """For each level of `wanted`, the one among these that has its members or, with `partly`, some of them.

    Levels with the same members are told apart by their names, and otherwise keep their order, after the observations.
    """
    if not depth(wanted) or len(members) > MOST_LEVELS:
        return None
    found, known = [set(own) for own in members], [set(own) for own in split(wanted)]
    fits = [[own <= other if partly else own == other for own in found] for other in known]
    titles = names_of(wanted, len(known))

    def merit(order: tuple[int, ...]) -> tuple[int, int, int]:
        rest = set(range(len(found))) - set(order)
        named = sum(same_name(title, names[level]) for title, level in zip(titles, order, strict=True))
        return named, sum(names_observations(names[level]) for level in rest), -sum(rest)

    orders = permutations(range(len(found)), len(known))
    return max((own for own in orders if all(fits[i][k] for i, k in enumerate(own))), key=merit, default=None)


def in_level_order(labels: Any, wanted: Any, partly: bool = False) -> Any:
    """The labels with their levels in the order of those of `wanted`, if either may be rearranged and that fits."""
    if not any(isinstance(own, Keys) and not own.is_index for own in (labels, wanted)):
        return labels
    if (count := depth(labels)) < 2 or count != depth(wanted):
        return labels
    levels = split(labels)
    order = matching_levels(levels, names_of(labels, count), wanted, partly)
    return labels if order is None else tuple(zip(*(levels[level] for level in order), strict=True))


def fits_axes(shape: tuple[int, ...], index: Sequence[Hashable]) -> bool:
    """Whether an array of this shape, read row by row, runs through the index with each level along one axis."""
    if int(np.prod(shape)) != len(index) or not depth(index):
        return False
    along = []
    for level in split(index):
        codes = coded(level)[1].reshape(shape)
        axes = [axis for axis in range(len(shape)) if np.diff(codes, axis=axis).any()]
        if len(axes) > 1:
            return False
        along += axes
    return along == sorted(along)


def require_axes(shape: tuple[int, ...], name: str, index: Sequence[Hashable]) -> None:
    if fits_axes(shape, index):
        return
    sizes = tuple(len(set(level)) for level in split(index))
    if len(sizes) > 1 and fits_axes(sizes, index):
        way_out = f"the index has the shape {sizes}. Give it one axis for each index set, in their order"
    else:
        way_out = f"the index is a list of {len(index)} entries, not a product of sets. Give it one axis for them all"
    raise DataError(f"{name} has the shape {shape}, but {way_out}, or give it labels.")


def coded(items: Any) -> tuple[list[Any], np.ndarray]:
    """The distinct items in the order in which they first come, and the place of each item among those."""
    items = items.to_list() if hasattr(items, "to_list") else items.tolist() if hasattr(items, "tolist") else items
    places = {item: place for place, item in enumerate(dict.fromkeys(items))}
    return list(places), np.fromiter(map(places.__getitem__, items), np.int64, len(items))


def _stem(name: Hashable) -> str:
    """So that the dimension "week" is the set `WEEKS`."""
    return name.casefold().removesuffix("s") or "s" if isinstance(name, str) else ""
