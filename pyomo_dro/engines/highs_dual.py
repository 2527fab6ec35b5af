"""An optimal basis from the dual of a linear program in which most rows have an excess variable of their own.

Such a variable, as in a CVaR or a mean deviation, only bounds its row's multiplier. So the dual has a row for each
decision and not for each sample, and one step of the dual simplex method passes many samples at once.
"""

import highspy
import numpy as np
from scipy import sparse

from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.deadline import Deadline
from pyomo_dro.engines.highs_model import interruptible, row_bounds
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

_LEAST_EXCESSES = 100  # a smaller program takes no time either way
_FEW_ROWS = 1500  # of the dual. More must be outnumbered by the excesses, or the interior-point method is surer
_STEPS = 15  # for each of those rows, after which the simplex method has stalled
_Status = highspy.HighsBasisStatus
_LOWER, _BASIC, _UPPER, _ZERO = range(4)
_STATUSES = np.array([_Status.kLower, _Status.kBasic, _Status.kUpper, _Status.kZero], dtype=object)


def basis_from_dual(form: StandardForm, deadline: Deadline) -> highspy.HighsBasis | None:
    """None, where the program has another shape or no optimum. A basis is only a start, and proves nothing."""
    if min(form.matrix.shape) < _LEAST_EXCESSES or form.integer.any() or form.hessian.nnz:
        return None
    dual = _Dual(form)
    excesses, rows = int(np.count_nonzero(dual.owners >= 0)), len(dual.kept)
    most = min(2 * excesses, max(_FEW_ROWS, excesses))
    return dual.basis(deadline) if excesses >= _LEAST_EXCESSES and rows <= most else None


class _Dual:
    """Each multiplier lies between its `ends`, which the columns in `owners` set, where those are not -1."""

    def __init__(self, form: StandardForm) -> None:
        self.form, terms = form, form.matrix.tocoo()
        (height, width), self.floored, self.capped = terms.shape, np.isfinite(form.lower), np.isfinite(form.upper)
        equal = np.isfinite(row_bounds(form)[1])
        self.ends = np.array([np.where(equal, -np.inf, 0.0), np.full(height, np.inf)])
        self.owners = np.full((2, height), -1)

        # A free variable in one row, as a risk in the objective is, fixes that row's multiplier.
        alone = np.flatnonzero(
            ((np.bincount(terms.col, minlength=width) == 1) & ~self.floored & ~self.capped)[terms.col]
        )
        rows, firsts = np.unique(terms.row[alone], return_index=True)
        self.fixing, fixed = terms.col[alone[firsts]], np.zeros(height)
        fixed[rows] = form.costs[self.fixing] / terms.data[alone[firsts]]
        self.open, self.costs = np.ones(height, dtype=bool), form.costs - fixed @ form.matrix
        self.open[rows] = False

        live = self.open[terms.row]
        single = (np.bincount(terms.col[live], minlength=width) == 1) & (self.floored != self.capped)
        live = np.flatnonzero(live & single[terms.col])
        rows, columns, values = terms.row[live], terms.col[live], terms.data[live]
        sides = ((values > 0) == self.floored[columns]).astype(int)
        self.owners[sides, rows] = np.where((sides == 1) | equal[rows], columns, -1)
        owns = self.owners[sides, rows] == columns
        self.ends[sides[owns], rows[owns]] = self.costs[columns[owns]] / values[owns]
        self.kept = np.setdiff1d(np.arange(width), np.append(self.fixing, columns[owns]))

    def basis(self, deadline: Deadline) -> highspy.HighsBasis | None:
        form, kept = self.form, self.kept
        boxed = np.flatnonzero((self.floored & self.capped)[kept])
        if (found := self._solved(boxed, deadline)) is None:
            return None
        theirs, of_rows = (np.array([own.value for own in side]) for side in (found.col_status, found.row_status))
        multipliers, ceilings = np.split(theirs, [np.count_nonzero(self.open)])
        columns = np.where(self.floored, _LOWER, np.where(self.capped, _UPPER, _ZERO))
        columns[self.fixing] = columns[kept[of_rows != _BASIC]] = _BASIC
        columns[kept[boxed[ceilings == _BASIC]]] = _UPPER
        places = np.flatnonzero(self.open)[multipliers != _BASIC]
        owners = self.owners[(multipliers[multipliers != _BASIC] == _UPPER).astype(int), places]
        rows = np.full(form.matrix.shape[0], _LOWER)
        rows[places[owners < 0]] = columns[owners[owners >= 0]] = _BASIC
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.alien = False
        return basis

    def _solved(self, boxed: np.ndarray, deadline: Deadline) -> highspy.HighsBasis | None:
        """Variables count from a bound. The second bound of a `boxed` one has a multiplier like a row's."""
        form, kept, count = self.form, self.kept, len(boxed)
        origin = np.where(self.floored, form.lower, np.where(self.capped, form.upper, 0.0))
        ceilings = sparse.csr_array((-np.ones(count), boxed, np.arange(count + 1)), (count, len(kept)))
        matrix = sparse.vstack([form.matrix[self.open][:, kept], ceilings], format="csr")
        costs = np.append((form.constant + form.matrix @ origin)[self.open], (form.upper - form.lower)[kept[boxed]])
        ends = np.hstack([self.ends[:, self.open], [np.zeros(count), np.full(count, np.inf)]])
        only_capped = (self.capped & ~self.floored)[kept]
        sides = np.where(self.floored[kept], -np.inf, self.costs[kept]), np.where(only_capped, np.inf, self.costs[kept])
        highs = highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "small_matrix_value": ACCUMULATED_ROUNDING}
        limits = {"time_limit": deadline.remaining, "simplex_iteration_limit": _STEPS * (len(kept) + _LEAST_EXCESSES)}
        for name, value in (options | limits).items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(*matrix.shape, matrix.nnz, int(highspy.MatrixFormat.kColwise), 1, 0.0, costs, *ends, *sides),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(len(costs), dtype=np.int32)),
        )
        interruptible(highs, deadline, False, matrix.nnz)
        highs.run()
        return highs.getBasis() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None
