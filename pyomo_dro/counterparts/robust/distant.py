"""Limits on decision rules that lie far beyond the data, which are written only once a solution breaks them.

Such a limit often stands for none. Its rows would double the program, and its constant would drown the data.
"""

from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity.uncertainty import Box
from pyomo_dro.conic import Program
from pyomo_dro.conic.lazy import DeferredRows
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.counterparts.robust.terms import largest
from pyomo_dro.problems.robust import RobustProblem
from pyomo_dro.worst_case.robust import worst_rows

_MANY_SLOPES = 1000  # from which leaving rows out is worth the risk of solving again
_HUGE = 1e4  # times the data. Such a limit is left out of a small program too.


def require_lazily(problem: RobustProblem, program: Program) -> None:
    """Make the problem's rows hold, which are inequalities, and defer the distant ones."""
    distant = _is_distant(problem)
    require(problem.whole, program, problem.rows[~distant] if distant.any() else problem.rows)
    if distant.any():
        rest = replace(problem, rows=problem.rows[distant], equal=problem.equal[distant], costs=())
        program.deferred.append(DeferredRows(np.arange(program.width), _Waiting(rest)))


def _is_distant(problem: RobustProblem) -> np.ndarray:
    """Rows that limit rules to more than the sum of all the entries that those see. Only speed rests on this."""
    rows, decisions, support = problem.rows, problem.decisions, problem.whole
    slopes, intercepts, count = rows.slopes, rows.intercepts, len(rows)
    if not len(slopes.columns):
        return np.zeros(count, dtype=bool)
    is_free = np.isinf(decisions.lower) & np.isinf(decisions.upper)
    is_other = (slopes.constant != 0) | (np.bincount(slopes.rows, ~is_free[slopes.columns], len(slopes)) > 0)
    weights = largest(intercepts.values * ~np.isin(intercepts.columns, slopes.columns), intercepts.rows, count)
    data = weights * np.bincount(rows.owners, (np.abs(support.mean) + support.spread)[rows.entries], count)
    beyond = (data > 0) & (-intercepts.constant > data) & (np.bincount(rows.owners, is_other, count) == 0)
    # On a box, a second limit shares the variables of the first, and costs little.
    if np.count_nonzero(beyond[rows.owners]) < _MANY_SLOPES or isinstance(support, Box):
        beyond &= -intercepts.constant > _HUGE * data
    return beyond & (beyond.any() and support.is_bounded)


class _Waiting:
    """The rows that fail are written first. If others fail after that, all the rest are."""

    def __init__(self, problem: RobustProblem) -> None:
        self.problem, self.waiting = problem, np.ones(len(problem.rows), dtype=bool)

    def __call__(self, program: Program, x: np.ndarray | None) -> None:
        if not self.waiting.any():
            return
        failing = self.waiting
        if x is not None:
            failing = self.waiting & ~(worst_rows(self.problem, x, for_cuts=True).values <= 0)
        if failing.any():
            is_first = self.waiting.all()
            chosen = failing if is_first else self.waiting
            self.waiting = self.waiting & ~chosen
            require(self.problem.whole, program, self.problem.rows[chosen])
