"""The arguments that the sets share: vectors that broadcast, points, and the share of a sample to cover."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, tables
from pyomo_dro.inputs.labels import Labels, positions
from pyomo_dro.inputs.scalars import number
from pyomo_dro.inputs.tables import Labelled
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


def broadcast(parts: Mapping[str, Labelled]) -> tuple[list[np.ndarray], Labels | None, late_labels.Rebuild | None]:
    """The parts in one order, where one number stands for all entries; their labels; and the check of that order."""
    full = {name: part for name, part in parts.items() if len(part[0]) > 1 or part[0].ndim > 1 or part[1] is not None}
    if not full:
        return [values for values, _ in parts.values()], None, None
    arrays, labels = tables.aligned(full)
    found = dict(zip(full, arrays, strict=True))
    result = [found[name] if name in found else np.full(len(arrays[0]), parts[name][0][0]) for name in parts]
    return result, labels, late_labels.for_moments(full)


def for_any_index(build: Callable[..., Any], *given: Any) -> late_labels.Rebuild | None:
    """A set of single numbers takes its dimension from the index."""
    if any(containers.has_labels(value) or np.ndim(value) for value in given):
        return None
    return partial(_repeated, build, given)


def _repeated(build: Callable[..., Any], given: tuple[Any, ...], index: Labels) -> Any:
    return build(*([value] * len(index) for value in given))


def entry_name(labels: Labels | None, place: int | np.integer) -> str:
    return f"entry {int(place) if labels is None else labels[place]!r}"


def vectors(data: Any, name: str, dimension: int, labels: Labels | None) -> tuple[np.ndarray, bool]:
    """One vector or a table of them, as rows in the order of the set, and whether it was one."""
    cells, own = (np.empty((2, 2)), None) if containers.is_frame(data) else _cells(data, name)
    single = cells.ndim < 2 and (dimension > 1 or cells.size == 1)
    table, own = tables.vector(data, name) if single else tables.samples(data, name)
    table = np.atleast_2d(table)
    if own is not None and labels is not None:
        return table[:, positions(labels, own, "the set", name)], single
    if table.shape[1] != dimension:
        raise DataError(
            f"{name} has {table.shape[1]} entries, but the set has dimension {dimension}. "
            "Give one vector, or a table with one in each row."
        )
    return table, single


def _cells(data: Any, name: str) -> Labelled:
    if isinstance(data, list | tuple) and data and containers.has_labels(data[0]):
        return np.empty((len(data), 2)), None
    return containers.entries(data, name)


def covering(scores: np.ndarray, coverage: object) -> float:
    """The least score that a share `coverage` of the scores do not exceed."""
    share = number(coverage, "coverage", above=0, at_most=1, hint="For 95% of the samples use 0.95.")
    return float(np.sort(scores)[math.ceil(share * len(scores) * (1 - ACCUMULATED_ROUNDING)) - 1])


def in_units(deviations: np.ndarray, units: np.ndarray) -> np.ndarray:
    """With 0 for an entry whose unit is 0."""
    return deviations / np.where(units > 0, units, np.inf)
