"""Outcomes and samples that a user gives for a random vector, which may be made of several RandomParams."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ComponentBase, ComponentData

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.components.random_param import labels_of
from pyomo_dro.components.random_vector import RandomVector, unstacked
from pyomo_dro.errors import DataError, naming
from pyomo_dro.inputs import containers
from pyomo_dro.inputs.labels import listing, near_miss, positions, unique_labels
from pyomo_dro.inputs.outcomes import outcome_table
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.translation.kinds import RandomEntry
from pyomo_dro.translation.stand_ins import stand_in_of

_Table = tuple[np.ndarray, bool]  # a row for each outcome, and whether the data was one


def outcomes_of(vector: Any, outcome: Any, seen: Collection[int] = ()) -> _Table:
    """A row for each outcome, with NaN for what it leaves out, and whether it was one.

    Decisions that have `seen` only one part of a vector also take an outcome of just that part.
    """
    if vector is None:
        return outcome_table(outcome, None)
    if not isinstance(vector, RandomVector):
        if isinstance(outcome, ComponentMap):
            outcome = {_entry_of(vector, key).index(): value for key, value in outcome.items()}
        return outcome_table(outcome, labels_of(vector))
    if (pieces := _by_part(vector, outcome)) is not None:
        return _joined(vector, _in_one_order(pieces, [_of_part(*piece) for piece in pieces]))
    try:
        return outcome_table(outcome, vector.labels)
    except DataError:
        holders = [part for part in vector.parts if seen and set(seen) <= set(_places(part))]
        if not holders:
            raise
    return _joined(vector, [(holders[0], *_of_part(holders[0], outcome))])


def samples_of(vector: Any, samples: Any) -> Scenarios:
    """For a vector of parts, they are a table with the set's columns that are in use, or a dict of tables by part."""
    if not isinstance(vector, RandomVector):
        return vector.matched(Scenarios(samples))
    if (pieces := _by_part(vector, samples, strict=False)) is None:
        table = _whole_table(vector, Scenarios(samples))
    else:
        table = _joined(vector, _in_one_order(pieces, [_samples_of_part(*piece) for piece in pieces]))[0]
    gaps = np.isnan(table[0])
    if lacking := [part.name for part in vector.parts if gaps[_places(part)].any()]:
        raise DataError(
            f"samples lacks entries of {listing(lacking)}. Give one table with the set's columns, or a dict with a "
            f"table for each of {listing([part.name for part in vector.parts])}."
        )
    return Scenarios(np.where(gaps, vector.ambiguity.mean, table))._with(labels=vector.ambiguity.labels)


def _whole_table(vector: RandomVector, given: Scenarios) -> np.ndarray:
    labels, known = vector.labels, set(vector.labels)
    own: Any = given if given.labels is not None and set(given.labels) < known else None
    if own is None and (other := unstacked(given)) is not None and set(other.labels or ()) < known:
        own = other
    if own is None or vector.ambiguity.labels is None:
        matched: Any = vector.matched(given)
        return matched.samples
    return outcome_table(dict(zip(own.labels, own.samples.T, strict=True)), labels)[0]


def _in_one_order(pieces: list[tuple[Any, Any]], tables: list[_Table]) -> list[tuple[Any, np.ndarray, bool]]:
    """The parts with their tables. Where their rows have labels, those say which belong together."""
    found, leader = [], None
    for (part, data), (table, is_single) in zip(pieces, tables, strict=True):
        rows = None if is_single or len(pieces) == 1 else _rows(part, data)
        if rows is not None and leader is not None and list(rows) != list(leader[1]):
            names = f"the rows of '{leader[0]}'", f"the rows of '{part.name}'"
            table = table[positions(unique_labels(leader[1], names[0]), unique_labels(rows, names[1]), *names)]
        leader = leader or (None if rows is None else (part.name, rows))
        found.append((part, table, is_single))
    return found


def _rows(part: Any, data: Any) -> containers.Axis:
    try:
        sample = Sample(data)
    except DataError:  # an outcome may have gaps
        return containers.table(data, part.name)[1]
    if part.is_indexed():
        sample.adopt(labels_of(part))
    return sample.rows


def _samples_of_part(part: Any, data: Any) -> _Table:
    with naming(part.name):
        return part.matched(Scenarios(data)).samples, False


def _by_part(vector: RandomVector, data: Any, strict: bool = True) -> list[tuple[Any, Any]] | None:
    """The data of each part or entry, if it is a dict by those or their names. Other keys are wrong if `strict`."""
    if not isinstance(data, Mapping):
        return None
    parts = {part.name: part for part in vector.parts}
    keys = [key.name if isinstance(key, ComponentBase) else key for key in data]
    has_components = any(isinstance(key, ComponentBase) for key in data)
    if not has_components and (parts.keys().isdisjoint(keys) or set(keys) <= set(vector.labels)):
        return None
    pieces = []
    for name, (key, own) in zip(keys, data.items(), strict=True):
        if name in parts:
            pieces.append((parts[name], own))
        elif isinstance(key, ComponentData) and strict:
            pieces.append((_entry_of(vector, key), own))
        elif strict:
            raise DataError(
                f"The outcome has the key {name!r}{near_miss(name, parts)}, but its parts are {listing(list(parts))}."
            )
    return pieces


def _of_part(part: Any, outcome: Any) -> _Table:
    with naming(part.name):
        return outcome_table(outcome, labels_of(part) if part.is_indexed() else [None])


def _places(part: Any) -> list[int]:
    return [entry.position for entry in (part.values() if part.is_indexed() else [part])]


def _joined(vector: RandomVector, pieces: list[tuple[Any, np.ndarray, bool]]) -> _Table:
    """One outcome of a part goes with every row of the others."""
    if len(lengths := {len(table) for _, table, is_single in pieces if not is_single}) > 1:
        raise DataError(f"The parts' tables have {sorted(lengths)} rows. Give each one row for each outcome.")
    whole = np.full((max(lengths, default=1), len(vector)), np.nan)
    for part, table, _ in pieces:
        given = ~np.isnan(table).all(axis=0)
        whole[:, np.array(_places(part), dtype=int)[given]] = table[:, given]
    return whole, not lengths


def _entry_of(vector: Any, key: Any) -> RandomEntry:
    """A random entry, or the one that stands in for a robustified parameter."""
    for own in (key, stand_in_of(key)) if isinstance(key, ComponentData) else ():
        if isinstance(own, RandomEntry) and own.vector is vector:
            return own
    raise DataError(f"The outcome has the key '{key}', which is no entry of the RandomParam.")
