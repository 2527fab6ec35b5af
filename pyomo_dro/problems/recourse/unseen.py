"""Robust rows on a sampled tree that hold an entry which none of their decisions sees.

A node has too few children to stand for all that may follow it, so such a row takes the entry's worst value.
"""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.independent import Independent
from pyomo_dro.ambiguity.sampling import is_regular
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.problems.recourse.information import later_terms
from pyomo_dro.problems.recourse.template import Recourse
from pyomo_dro.problems.robust import RobustBatch
from pyomo_dro.problems.sparse_rows import SparseRows


def with_worst_unseen(stage: Recourse) -> Recourse:
    """That is exact where the support is a box, and the entry has a number as its coefficient."""
    if (sampling := stage.sampling) is None or not sampling.is_tree:
        return stage
    law, rows, size = centre_of(sampling.ambiguity), stage.rows, stage.ambiguity.dimension
    if not (isinstance(law, Independent) or is_regular(law)):
        return stage
    levels = np.zeros(rows.dimension, dtype=int)  # of each entry, and then of each column: when it is known
    for level, block in enumerate(sampling.blocks, 1):
        levels[list(block)] = level
    known = np.full(stage.program.width, len(sampling.blocks))
    known[stage.first : stage.first + len(stage.later)] = [levels[list(own.seen)].max() for own in stage.observations]
    (owners, columns), latest = later_terms(stage, rows), np.zeros(len(rows), dtype=int)
    np.maximum.at(latest, owners, known[columns])
    is_unseen = (levels[rows.entries] > latest[rows.owners]) & (stage.owners >= 0)[rows.owners]
    is_unseen &= np.bincount(rows.slopes.rows, minlength=len(rows.owners)) == 0
    is_unseen &= ~stage.equal[rows.owners] & (rows.entries < size)
    lower, upper = law.support.ranges
    slopes, entries, owners = (own[is_unseen] for own in (rows.slopes.constant, rows.entries, rows.owners))
    worst = slopes * np.where(slopes > 0, upper[entries], lower[entries])
    if np.isinf(worst).any():
        raise _impossible(stage, int(owners[np.isinf(worst).argmax()]))
    kept = np.flatnonzero(~is_unseen)
    shifted = rows.intercepts + np.bincount(owners, worst, len(rows))
    return replace(
        stage, rows=SparseRows(rows.owners[kept], rows.entries[kept], rows.slopes[kept], shifted, rows.dimension)
    )


def _impossible(stage: Recourse, row: int) -> UnsupportedError:
    problem = stage.problems[stage.owners[row]]
    name = problem.name_of(int(stage.members[row])) if isinstance(problem, RobustBatch) else problem.name
    return UnsupportedError(
        f"'{name}' cannot hold in every outcome: it has an unbounded random entry that none of its decisions sees. "
        "Add a decision that does, such as a backlog with a cost. Or use a chance constraint, or bounded entries."
    )
