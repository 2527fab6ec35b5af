"""What the data of a set leaves open until the index is known.

A constructor keeps one of these functions, with all but the index filled in. It returns the set built anew for that
index, or None where the first one stands.
"""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import Labels, are_row_numbers, listing, logger, positions, unique_labels
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.tables import Labelled

Rebuild = Callable[[Labels], Any]


def for_sample(build: Callable[..., Any], sample: Sample) -> Rebuild | None:
    """`build` takes the samples, and their parts by name."""
    first = _first_reading(build, sample)
    if sample.fields is None and sample.unstacked is None and (sample.rows is None or not sample.may_turn):
        return first
    return partial(_either_reading, build, sample, first)


def _first_reading(build: Callable[..., Any], sample: Sample) -> Rebuild | None:
    if sample.unstacked is not None:
        return partial(_unstacked, build, sample)
    if sample.labels is not None:
        return None
    if late := for_parts(build, sample.table, sample.parts):
        return late
    if sample.rows is not None and len(sample.table) == sample.table.shape[1] > 1 and not are_row_numbers(sample.rows):
        return partial(_not_transposed, tuple(sample.rows))
    return None


def for_parts(build: Callable[..., Any], plain: np.ndarray, parts: Mapping[str, Labelled]) -> Rebuild | None:
    """The first argument is `plain`, so in the order of the index, to which later ones with labels are matched."""
    if plain.shape[-1] == 1 or all(labels is None for _, labels in parts.values()):
        return None
    return partial(_in_index_order, build, plain, parts)


def for_moments(parts: Mapping[str, Labelled]) -> Rebuild | None:
    """A plain mean is in the order of its labelled covariance, which the user may not expect."""
    first, (_, own) = next(iter(parts.items()))
    labelled = [(name, labels) for name, (_, labels) in parts.items() if labels is not None]
    return partial(_warn_of_order, first, *labelled[0]) if own is None and labelled else None


def for_vertices(names: Labels | None, parts: Mapping[str, Labelled]) -> Rebuild | None:
    """Means by name that have no labels of their own may be a dict of columns, which would be read transposed."""
    later = for_moments(parts)
    return later if names is None or parts["means[0]"][1] is not None else partial(_not_columns, names, later)


def around(build: Callable[[Any], Any], centre: Rebuild, index: Labels) -> Any:
    """For a set that `build` makes from its centre."""
    rebuilt = centre(index)
    return None if rebuilt is None else build(rebuilt)


def _unstacked(build: Callable[..., Any], sample: Sample, index: Labels) -> Any:
    stands = len(index) == 1 if sample.labels is None else isinstance(index[0], tuple)
    if stands and (sample.labels is None or len(index[0]) == len(sample.labels[0])):  # type: ignore[arg-type]
        return None
    return build(sample.unstacked, **_parts(sample))


def _either_reading(build: Callable[..., Any], sample: Sample, first: Rebuild | None, index: Labels) -> Any:
    other = copy(sample)
    if other.adopt(index):
        return build(dict(zip(other.labels or (), other.table.T, strict=True)), **_parts(sample))
    return None if first is None else first(index)


def _parts(sample: Sample) -> dict[str, Any]:
    return {
        name: values if labels is None else dict(zip(labels, values, strict=True))
        for name, (values, labels) in sample.parts.items()
    }


def _in_index_order(build: Callable[..., Any], plain: np.ndarray, parts: Mapping[str, Labelled], index: Labels) -> Any:
    ordered = {}
    for name, (values, labels) in parts.items():
        by_position = labels is None or (are_row_numbers(labels) and set(labels) != set(index))
        ordered[name] = values if by_position else values[positions(index, labels or (), "the index", name)]
    return build(plain, **ordered)


def _not_transposed(rows: Labels, index: Labels) -> None:
    if set(rows) == set(index) and not all(isinstance(label, int) for label in index):
        raise DataError(
            f"The rows of the samples have the labels of the index, {listing(unique_labels(rows, 'samples'))}, and "
            "the columns have none. Transpose them: each row is one observation."
        )


def _not_columns(names: Labels, later: Rebuild | None, index: Labels) -> None:
    if len(index) > 1 and set(names) == set(index) and not all(isinstance(label, int) for label in index):
        raise DataError(
            f"The vertices in means have the labels of the index, {listing(names)}, and their entries have none. "
            "Give one vector for each vertex, with labels on its entries."
        )
    if later is not None:
        later(index)


def _warn_of_order(plain: str, name: str, labels: Labels, index: Labels) -> None:
    if labels != index and set(labels) == set(index):
        logger.warning(
            f"{plain} has no labels, so it is read in the order of {name}, {listing(labels)}, which is not that of "
            f"the index, {listing(index)}. Give it labels to be sure."
        )
