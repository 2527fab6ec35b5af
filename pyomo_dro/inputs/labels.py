"""Matching labelled data to an index."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.levels import Keys, in_level_order

Labels = tuple[Hashable, ...]
logger = logging.getLogger("pyomo_dro")


def flat(label: Hashable) -> Hashable:
    """The label as Pyomo writes an index: no tuple inside a tuple, and none of one item."""
    if not isinstance(label, tuple):
        return label.item() if isinstance(label, np.generic) and not isinstance(label, np.datetime64) else label
    items = tuple(item for part in map(flat, label) for item in (part if isinstance(part, tuple) else (part,)))
    return items[0] if len(items) == 1 else items


def are_row_numbers(labels: Iterable[Hashable]) -> bool:
    """Whether the labels are 0, 1, 2, ..., as pandas gives to data that has none."""
    return all(isinstance(label, int | np.integer) and label == place for place, label in enumerate(labels))


def unique_labels(labels: Iterable[Hashable], name: str) -> Labels:
    result = tuple(map(flat, labels))
    if len(set(result)) == len(result):
        return Keys.of(result, labels.names, labels.is_index) if isinstance(labels, Keys) else result
    repeated = [label for label, times in Counter(result).items() if times > 1]
    raise DataError(f"{name} has repeated labels: {listing(repeated)}. Give each entry a label of its own.")


def positions(wanted: Sequence[Hashable], found: Sequence[Hashable], wanted_name: str, found_name: str) -> np.ndarray:
    """Where each wanted label stands among the found ones. The two must hold the same labels."""
    found = in_level_order(found, wanted)
    place = {label: position for position, label in enumerate(found)}
    known = set(wanted)
    missing = [label for label in wanted if label not in place]
    extra = [label for label in found if label not in known]
    if not missing and not extra:
        return np.array([place[label] for label in wanted], dtype=int)
    message = f"The labels of {found_name} do not match {wanted_name}."
    if missing:
        shown = [f"{label!r}{near_miss(label, extra)}" for label in missing[:5]]
        message += f" Missing from {found_name}: {', '.join(shown)}{', ...' if len(missing) > 5 else ''}."
    if extra:
        message += f" Not in {wanted_name}: {listing(extra)}."
    way_out = "Rename them" if missing else "Leave those out"
    raise DataError(f"{message} {way_out}, or pass a plain array to match by position.")


def near_miss(label: Hashable, candidates: Iterable[Hashable]) -> str:
    """A suggestion to append to a message, or nothing where no candidate is close."""
    by_text = {str(candidate).strip().casefold(): candidate for candidate in candidates}
    close = get_close_matches(str(label).strip().casefold(), by_text, n=1)
    return f" (did you mean {by_text[close[0]]!r}?)" if close else ""


def listing(items: Sequence[object], most: int = 5) -> str:
    return ", ".join(map(repr, items[:most])) + (f", ... ({len(items)} in all)" if len(items) > most else "")
