"""Rows that hold at every point of an uncertainty set, from the set's support function."""

import numpy as np

from pyomo_dro.ambiguity.reach import Reach
from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid, Points, Subspace, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.intersection import Intersection
from pyomo_dro.ambiguity.uncertainty.slices import slicing_centre
from pyomo_dro.ambiguity.uncertainty.union import Union
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.robust.boxes import on_box, on_budget
from pyomo_dro.counterparts.robust.dual import on_region
from pyomo_dro.counterparts.robust.ellipsoids import on_ellipsoid
from pyomo_dro.counterparts.robust.equalities import constant_on_hull
from pyomo_dro.counterparts.robust.intersections import on_parts
from pyomo_dro.counterparts.robust.reach import on_reach
from pyomo_dro.counterparts.robust.terms import at_most_zero, by_pattern, equal_to_zero, row_units
from pyomo_dro.counterparts.robust.unions import by_case
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


def require(support: UncertaintySet, program: Program, rows: SparseRows) -> None:
    """Add variables and rows under which each of `rows` is at most 0 at every point of the set.

    The signs of slopes are taken from the bounds of the program's variables, so those must not be widened later.
    """
    certain = np.diff(rows.starts) == 0
    if certain.any():
        at_most_zero(program, rows.intercepts[certain], np.ones(certain.sum()))
        rows = rows[~certain]
    if not len(rows):
        return
    if isinstance(support, Union):
        require(support.points, program, by_case(support, rows))
    elif cases := support.cases:
        for case in cases:
            require(case.points, program, rows.substituted(case.origin, case.basis))
    elif isinstance(support, Box):
        on_box(program, rows, *support.ranges)
    elif isinstance(support, Subspace):
        at_most_zero(program, constant_on_hull(support, program, rows), _units(support, rows))
    else:
        varying = rows.has_variable_slopes
        if not varying.all():
            _with_constant_slopes(support, program, rows[~varying])
        if varying.any():
            _with_variable_slopes(support, program, rows[varying])


def require_equal(support: UncertaintySet, program: Program, rows: SparseRows) -> None:
    """Add equations under which each of `rows` is 0 at every point of the set, and so on its affine hull."""
    if isinstance(support, Union) and len(rows.owners):
        require_equal(support.points, program, by_case(support, rows))
    elif len(rows.owners) and (cases := support.cases):
        for case in cases:
            require_equal(case.points, program, rows.substituted(case.origin, case.basis))
    elif len(rows.owners):
        equal_to_zero(program, constant_on_hull(support, program, rows), _units(support, rows), "intercept")
    elif len(rows):
        equal_to_zero(program, rows.intercepts, np.ones(len(rows)), "intercept")


def _with_constant_slopes(support: UncertaintySet, program: Program, rows: SparseRows) -> None:
    slopes, _ = rows.at(np.zeros(program.width))
    values = support.maximize(slopes, ACCUMULATED_ROUNDING * np.abs(slopes.data)).values
    finite = np.isfinite(values)
    at_most_zero(program, rows.intercepts[finite] + values[finite], _units(support, rows)[finite])
    if not finite.all():
        program.nonnegative(-1.0, "unbounded")


def _with_variable_slopes(support: UncertaintySet, program: Program, rows: SparseRows) -> None:
    if isinstance(support, Reach):
        on_reach(program, rows, support.ball, _units(support, rows))
    elif isinstance(support, Budget):
        on_budget(program, rows, support.mean, support.deviation, support.budget)
    elif isinstance(support, Ellipsoid):
        on_ellipsoid(program, rows, support.mean, support.radius * support.root)
    elif isinstance(support, Points):
        owners, matrix = by_pattern(rows, lambda entries: _distinct_points(support.samples[:, entries]))
        at_most_zero(program, rows.slopes.mapped(matrix) + rows.intercepts[owners], _units(support, rows)[owners])
    elif isinstance(support, Intersection) and (
        (centre := slicing_centre(support.parts, len(rows), len(rows.entries))) is not None
    ):
        on_parts(support, program, rows, centre)
    else:
        on_region(support, program, rows)


def _distinct_points(points: np.ndarray) -> np.ndarray:
    """On a line, the two ends stand for the rest."""
    return np.unique([points.min(axis=0), points.max(axis=0)] if points.shape[1] == 1 else points, axis=0)


def _units(support: UncertaintySet, rows: SparseRows) -> np.ndarray:
    return row_units(rows, support.spread[rows.entries])
