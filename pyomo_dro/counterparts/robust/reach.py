"""Rows that hold wherever the samples of a Wasserstein ball of order infinity can move."""

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program
from pyomo_dro.problems import RandomRows
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.problems.transport.gains import piece_bounds


def on_reach(program: Program, rows: SparseRows, ball: WassersteinBall, units: np.ndarray) -> None:
    """Each row on the ball of its own entries. `units` says how much each varies."""
    slopes, intercepts, starts = rows.slopes[:], rows.intercepts[:], rows.starts
    for k in range(len(rows)):
        own = ball.marginal(rows.entries[starts[k] : starts[k + 1]])
        row = RandomRows(slopes.span(starts[k], own.dimension), intercepts.span(k, 1))
        rate = row.slopes.magnitude()
        worst = piece_bounds(own, program, row.scaled(1 / rate), Affine.of(0.0), defer=False)
        program.nonnegative(-worst * (rate / (units[k] or 1.0)), "worst_case")
