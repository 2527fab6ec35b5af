"""Rows that hold few entries of an intersection of boxes, budget sets and upright ellipsoids around one centre.

The largest `a'z` on an intersection is the least sum of the largest `a_i'z` on its parts, over all ways to split a into
shares a_i. In these parts any entry may move to the centre, so the shares need only the entries that a holds.
"""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity.uncertainty import Box, Budget, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.intersection import Intersection
from pyomo_dro.ambiguity.uncertainty.slices import reaches
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.robust.boxes import on_box, on_budget
from pyomo_dro.counterparts.robust.ellipsoids import on_ellipsoid
from pyomo_dro.counterparts.robust.terms import only, row_units
from pyomo_dro.problems.sparse_rows import SparseRows


def on_parts(support: Intersection, program: Program, rows: SparseRows, centre: np.ndarray) -> None:
    """Each part but the last gets new variables as its share and its largest value. The last gets what is left."""
    least, most = reaches(support.parts, centre)
    widths = most - least
    rows = only(replace(rows, intercepts=rows.given(centre)), widths[rows.entries] > 0)
    units = row_units(rows, widths[rows.entries])
    parts = [part for part in support.parts if not isinstance(part, Box)]
    # One box stands for all, and it is cut to the other parts' ranges, since far ends would spoil its rows' units.
    *others, last = parts if len(parts) == len(support.parts) else [Box(least, most), *parts]
    for part in others:
        shares = program.variables(len(rows.entries), "share") * (units[rows.owners] / widths[rows.entries])
        largest = program.variables(len(rows), "largest") * units
        _around_zero(part, program, replace(rows, slopes=shares, intercepts=-largest))
        rows = replace(rows, slopes=rows.slopes - shares, intercepts=rows.intercepts + largest)
    _around_zero(last, program, rows)


def _around_zero(part: UncertaintySet, program: Program, rows: SparseRows) -> None:
    if isinstance(part, Box):
        on_box(program, rows, *part.ranges)
    elif isinstance(part, Budget):
        on_budget(program, rows, np.zeros(part.dimension), part.deviation, part.budget)
    else:
        on_ellipsoid(program, rows, np.zeros(part.dimension), np.diag(part.spread))
