"""One outcome of a random vector or a table of them, in which some entries may be unknown."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers
from pyomo_dro.inputs.labels import flat, listing, near_miss


def outcome_table(data: Any, index: Sequence[Hashable] | None) -> tuple[np.ndarray, bool]:
    """A row for each outcome, with NaN for what labelled data leaves out, and whether the data was one outcome.

    `index` is that of the random vector, if there is one.
    """
    name, known = "the outcome", [flat(label) for label in index or ()]
    is_single = _is_single(data, known)
    if is_single:
        cells, labels = containers.entries(data, name)
        cells = np.atleast_1d(cells)[None, :]
    else:
        cells, _, labels = containers.table(data, name)
        cells = cells[:, None] if cells.ndim == 1 else cells
    try:
        values = np.array(cells, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The outcome must hold numbers ({error}).") from None
    if index is None:
        return np.zeros((len(values), 0)), is_single
    if labels is None or known == [None]:
        if values.ndim != 2 or values.shape[1] != len(known):
            shape = values.shape[is_single:]
            raise DataError(
                f"An outcome has {len(known)} entries, but the data has shape {shape}. "
                "Give them all, with a row for each outcome, or give a dict of those that have been seen."
            )
        return values, is_single
    places, table = {label: place for place, label in enumerate(known)}, np.full((len(values), len(known)), np.nan)
    if extra := [label for label in labels if label not in places]:
        raise DataError(
            f"The outcome has labels that the RandomParam lacks: {listing(extra)}{near_miss(extra[0], known)}. "
            "Rename them, or pass a plain array to match by position."
        )
    table[:, [places[label] for label in labels]] = values
    return table, is_single


def _is_single(data: Any, known: list[Hashable]) -> bool:
    """A vector is one outcome, unless the random vector has one entry and the data has more."""
    if containers.is_frame(data):
        return False
    if containers.is_param(data):
        return True
    if isinstance(data, Mapping):
        cells = [cell for own in data.values() for cell in (own.values() if isinstance(own, Mapping) else [own])]
        is_nested = any(isinstance(own, Mapping) for own in data.values())
        return not any(map(np.ndim, cells)) and not (is_nested and not all(isinstance(k, tuple) for k in known))
    if isinstance(data, list | tuple) and any(map(containers.has_labels, data)):
        return False
    if containers.is_xarray(data) and data.ndim > 1:
        return all(isinstance(label, tuple) and len(label) == data.ndim for label in known)
    shape = np.shape(np.asarray(data, dtype=object))
    return not shape or (len(shape) == 1 and (len(known) != 1 or shape[0] == 1))
