"""Matching labelled data to an index."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from pyomo_dro.errors import DataError

Labels = tuple[Hashable, ...]


def unique_labels(labels: Iterable[Hashable], name: str) -> Labels:
    result = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
    repeated = [label for label, times in Counter(result).items() if times > 1]
    if repeated:
        raise DataError(f"{name} has repeated labels: {listing(repeated)}. Give each entry a label of its own.")
    return result


def positions(wanted: Sequence[Hashable], found: Sequence[Hashable], wanted_name: str, found_name: str) -> np.ndarray:
    """Where each wanted label stands among the found ones. The two must hold the same labels."""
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
