"""What the later decisions must not see, and so in which order a sample has to reveal its entries."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.sampling import Entries
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.problems.recourse.template import Recourse
from pyomo_dro.problems.sparse_rows import SparseRows


def blocks_of(stages: Sequence[Recourse]) -> tuple[Entries, ...]:
    """The entries that each step reveals, for stages on one random vector. One block makes a plain sample."""
    everything = range(stages[0].ambiguity.dimension)
    if not any(map(gains_by_foresight, stages)):
        return (tuple(everything),)
    names = {own.seen: own.name for stage in reversed(stages) for own in reversed(stage.observations)}
    histories = sorted(names, key=len)
    for first, second in pairwise(histories):
        if not set(first) <= set(second):
            raise UnsupportedError(
                f"'{names[first]}' and '{names[second]}' each see an entry that the other does not. Among draws, one "
                "entry gives away the rest, and only stages that follow one another make a scenario tree. Let the "
                "later one see all that the earlier one does, or use policy='affine'."
            )
    used = set().union(*map(used_entries, stages))
    steps = [set[int](), *map(set, histories[: -1 if used <= set(histories[-1]) else None]), set(everything)]
    return tuple(tuple(sorted(after - before)) for before, after in pairwise(steps))


def used_entries(stage: Recourse) -> list[int]:
    entries = np.concatenate([own.entries for own in (stage.rows, *stage.outputs.values())])
    return stage.entries_behind(entries).tolist()


def gains_by_foresight(stage: Recourse) -> bool:
    """Whether some decision could do better by seeing more than it does.

    With one cost, each outcome is a problem of its own. That may fall apart further, as into one for each product.
    """
    if stage.common_cost is None:
        return not all(map(set(used_entries(stage)).issubset, {own.seen for own in stage.observations}))
    if stage.has_two_stages or not stage.is_linear:
        return not stage.has_two_stages
    rows, cost, height = stage.rows, stage.common_cost.row, len(stage.rows)
    owners, columns = later_terms(stage, rows)
    size = height + stage.program.width
    links = sparse.csr_array((np.ones(len(owners)), (owners, height + columns)), shape=(size, size))
    parts = connected_components(links, directed=False)[1]
    holders = np.append(parts[rows.owners], parts[height + cost.slopes.columns])
    entries = np.append(rows.entries, cost.entries[cost.slopes.rows])
    pairs = set(zip(parts[height + stage.first :].tolist(), (own.seen for own in stage.observations), strict=False))
    return any(not np.isin(stage.entries_behind(entries[holders == part]), seen).all() for part, seen in pairs)


def later_terms(stage: Recourse, rows: SparseRows) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each term in a variable that is decided later."""
    owners = np.append(rows.intercepts.rows, rows.owners[rows.slopes.rows])
    columns = np.append(rows.intercepts.columns, rows.slopes.columns)
    return owners[columns >= stage.first], columns[columns >= stage.first]
