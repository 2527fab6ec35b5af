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
from pyomo_dro.inputs.levels import require_axes
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.tables import Labelled, shapes_in, unmatched_axes

Rebuild = Callable[[Labels], Any]
UNINDEXED: Labels = ()
"""In place of an index that will never come, because several RandomParams share the set."""


def for_sample(build: Callable[..., Any], sample: Sample) -> Rebuild | None:
    """`build` takes the samples, and their parts by name."""
    first = _first_reading(build, sample)
    may_change = sample.fields is not None or sample.may_regroup or (sample.rows is not None and sample.may_turn)
    late = partial(_either_reading, build, sample, first) if may_change or sample.has_plain_parts else first
    shapes = shapes_in(sample.parts) | ({} if sample.shape is None else {"Each observation in samples": sample.shape})
    return with_axes(shapes, late)


def _first_reading(build: Callable[..., Any], sample: Sample) -> Rebuild | None:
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
    if shapes := shapes_in(parts):
        return with_axes(shapes, partial(_require_order, next(iter(shapes)), *labelled[0]) if labelled else None)
    return partial(_warn_of_order, first, *labelled[0]) if own is None and labelled else None


def with_axes(shapes: Mapping[str, tuple[int, ...]], later: Rebuild | None) -> Rebuild | None:
    """Arrays of these shapes were read row by row, which is right only if their axes are those of the index."""
    return partial(_along_axes, shapes, later) if shapes else later


def for_vertices(names: Labels | None, parts: Mapping[str, Labelled]) -> Rebuild | None:
    """Means by name that have no labels of their own may be a dict of columns, which would be read transposed."""
    later = for_moments(parts)
    return later if names is None or parts["means[0]"][1] is not None else partial(_not_columns, names, later)


def around(build: Callable[[Any], Any], centre: Rebuild, index: Labels) -> Any:
    """For a set that `build` makes from its centre."""
    rebuilt = centre(index)
    return None if rebuilt is None else build(rebuilt)


def _along_axes(shapes: Mapping[str, tuple[int, ...]], later: Rebuild | None, index: Labels) -> Any:
    for name, shape in shapes.items():
        require_axes(shape, name, index)
    return None if later is None else later(index)


def _either_reading(build: Callable[..., Any], sample: Sample, first: Rebuild | None, index: Labels) -> Any:
    other = copy(sample)
    is_other = other.unstack() if index == UNINDEXED else other.adopt(index)
    if not is_other and (other.labels is None or not other.awaits_index):
        return None if first is None else first(index)
    labels, index = other.labels or (), index or other.labels or ()
    order = positions(index, labels, "the index", "the data")
    parts = _ordered(sample.parts, index)
    if not other.has_plain_parts:  # plain ones follow the columns
        parts |= {name: own[order] for name, (own, keys) in sample.parts.items() if keys is None and len(own) > 1}
    return build(dict(zip(index, other.table.T[order], strict=True)), **parts)


def _in_index_order(build: Callable[..., Any], plain: np.ndarray, parts: Mapping[str, Labelled], index: Labels) -> Any:
    return build(plain, **_ordered(parts, index))


def _ordered(parts: Mapping[str, Labelled], index: Labels) -> dict[str, np.ndarray]:
    ordered = {}
    for name, (values, labels) in parts.items():
        by_position = labels is None or (are_row_numbers(labels) and set(labels) != set(index))
        ordered[name] = values if by_position else values[positions(index, labels or (), "the index", name)]
    return ordered


def _require_order(plain: str, name: str, labels: Labels, index: Labels) -> None:
    if (positions(index, labels, "the index", name) != np.arange(len(index))).any():
        raise unmatched_axes(plain, name)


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
