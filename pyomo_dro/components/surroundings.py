"""What a model's ordinary constraints imply for the variables of an uncertain member."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core import Constraint, Var

from pyomo_dro.components.guards import GuardedConstraintData
from pyomo_dro.components.origins import Setting, current
from pyomo_dro.components.risk_term import RiskTerm
from pyomo_dro.components.walker import Walker
from pyomo_dro.errors import DROError
from pyomo_dro.problems.region import Region

_PASSES = 3


class Surroundings:
    """Read at most once, and only if a rule asks. With `keep_fixed`, nothing is concluded from fixed values."""

    def __init__(self, model: Any, keep_fixed: bool = False) -> None:
        self.model, self.keep_fixed = model, keep_fixed

    def region(self, variables: list[Any], lower: np.ndarray, upper: np.ndarray, settings: list[Setting]) -> Region:
        """The bounds that it is made from are added to `settings`."""
        walker, rows, _ = self._rows
        settings += current(*((v, end) for v in variables if not isinstance(v, RiskTerm) for end in ("lb", "ub")))
        lower, upper = lower.copy(), upper.copy()
        for j, variable in enumerate(variables):
            if math.isinf(upper[j] - lower[j]) and not isinstance(variable, RiskTerm):
                lower[j], upper[j] = self._tightened.get(id(variable), (lower[j], upper[j]))
        places = {walker.columns[id(v)]: j for j, v in enumerate(variables) if id(v) in walker.columns}
        budgets = [row for row in rows if row[0].keys() <= places.keys()]
        if not budgets:
            return Region(lower, upper, None, self._log_choices)
        terms, low, high, source = max(budgets, key=lambda row: len(row[0]))
        settings += current(*((source, name) for name in ("lb", "ub", "expr", "active")))
        weights = np.zeros(len(variables))
        weights[[places[column] for column in terms]] = list(terms.values())
        return Region(lower, upper, (weights, low, high), self._log_choices)

    @cached_property
    def _rows(self) -> tuple[Walker, list[tuple[dict[int, float], float, float, Any]], list[Any]]:
        """The linear rows whose coefficients have one sign, and all the constraints without our components in them."""
        walker, rows, plain = Walker(keep_fixed=self.keep_fixed), [], []
        for constraint in self.model.component_data_objects(Constraint, active=True):
            with suppress(DROError):
                if isinstance(constraint, GuardedConstraintData):
                    continue
                formula, ends = walker.formula(constraint.body), (constraint.lb, constraint.ub)
                plain.append(constraint)
                signs = {math.copysign(1, value) for value in formula.linear.values()}
                if formula.is_affine and len(formula.linear) > 1 and len(signs) == 1:
                    sign = signs.pop()
                    own = [far if end is None else end for end, far in zip(ends, (-math.inf, math.inf), strict=True)]
                    low, high = sorted(sign * (end - formula.constant) for end in own)
                    terms = {column: sign * value for column, value in formula.linear.items()}
                    rows.append((terms, low, high, constraint))
        return walker, rows, plain

    @cached_property
    def _tightened(self) -> dict[int, tuple[float, float]]:
        walker, _, constraints = self._rows
        with _restored(walker.variables):
            for constraint in constraints * _PASSES:
                with suppress(PyomoException):  # if the model is infeasible, the solver will say so
                    fbbt(constraint)
            return {
                id(v): (-math.inf if v.lb is None else v.lb, math.inf if v.ub is None else v.ub)
                for v in walker.variables
            }

    @cached_property
    def _log_choices(self) -> float:
        free = (v for v in self.model.component_data_objects(Var, active=True) if self.keep_fixed or not v.fixed)
        ends = [
            self._tightened.get(id(v), (-math.inf, math.inf)) if None in v.bounds else v.bounds
            for v in free
            if v.is_integer()
        ]
        return sum(math.log(max(upper - lower, 0) + 1) for lower, upper in ends)


@contextmanager
def _restored(variables: list[Any]) -> Iterator[None]:
    """Pyomo's tightening writes into the variables, and takes fixed ones at their values."""
    saved = [(variable, variable._lb, variable._ub, variable.fixed) for variable in variables]
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable, lower, upper, fixed in saved:
            variable._lb, variable._ub, variable.fixed = lower, upper, fixed
