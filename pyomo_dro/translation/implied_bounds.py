"""What a model's ordinary constraints imply for the variables of an uncertain member."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct

from pyomo_dro.errors import DROError
from pyomo_dro.problems.region import Region
from pyomo_dro.translation.adaptive_term import Use
from pyomo_dro.translation.bound_tightening import Interval, Row, direct_bounds, implied_bounds, stated_bounds
from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.origins import Setting, current
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.rule_ranges import RuleRanges
from pyomo_dro.translation.scope import Scope
from pyomo_dro.translation.search import variables_in
from pyomo_dro.translation.walker import Walker, box_of

_ROW = "lb", "ub", "expr", "active"
_LOOSE = 100  # bounds this many times larger than a row allows would give big-Ms that leak


class ImpliedBounds:
    """Read at most once, and only if a rule asks. With `keep_fixed`, nothing is concluded from fixed values."""

    def __init__(self, model: BlockData, keep_fixed: bool = False) -> None:
        self.model, self.keep_fixed = model, keep_fixed

    def forget(self) -> None:
        """The model may have changed, so it is read again when a rule next asks."""
        for name in vars(self).keys() - {"model", "keep_fixed"}:
            delattr(self, name)

    def region(
        self,
        variables: list[VarData],
        lower: np.ndarray,
        upper: np.ndarray,
        settings: list[Setting],
        uses: Iterable[Use] = (),
    ) -> Region:
        """The bounds that it is made from are added to `settings`. `uses` are the rules among the variables."""
        found, places = (
            self._box_and_budget(variables, lower, upper, settings),
            {id(v): j for j, v in enumerate(variables)},
        )
        for term, rule in (use for use in uses if use[1].terms):
            settings += current((term, "_bounds"), (term, "domain"))
            own = self._rule_ranges.range_of((term, rule), np.array([places[id(v)] for v in rule.variables]))
            found = replace(found, open_rule=term.name) if own is None else replace(found, rules=(*found.rules, own))
        # One variable is the whole decision, but it holds only the bounds that are not random.
        for term, rule in ((t, r) for t, r in uses if not r.terms and (r.history is not None or t.needs_rows(r))):
            settings += current((term, "_bounds"))
            j, (low, high) = places[id(rule.variables[0])], self._rule_ranges.ends_of(term)
            found.lower[j], found.upper[j] = max(found.lower[j], low), min(found.upper[j], high)
        return found

    def _box_and_budget(
        self, variables: list[VarData], lower: np.ndarray, upper: np.ndarray, settings: list[Setting]
    ) -> Region:
        walker = self._rows[0]
        settings += current(*((v, end) for v in variables if not isinstance(v, RiskTerm) for end in ("lb", "ub")))
        lower, upper = lower.copy(), upper.copy()
        for j, variable in enumerate(variables):
            if math.isinf(upper[j] - lower[j]) and id(variable) in walker.columns:
                low, high = self._tightened[walker.columns[id(variable)]]
                lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
            elif (ends := self._ends.get(walker.columns.get(id(variable), -1))) is not None:
                low, high = max(lower[j], ends[0][0]), min(upper[j], ends[1][0])
                if low < high and _LOOSE * max(-low, high) < max(-lower[j], upper[j]):
                    lower[j], upper[j] = low, high
                    settings += current(*((row, name) for _, row in ends if row is not None for name in _ROW))
        places = {walker.columns[id(v)]: j for j, v in enumerate(variables) if id(v) in walker.columns}
        budgets = [row for row in self._budgets if row[0].keys() <= places.keys()]
        if not budgets:
            return Region(lower, upper, None, self._log_choices)
        terms, low, high, source = max(budgets, key=lambda row: len(row[0]))
        settings += current(*((source, name) for name in _ROW))
        weights = np.zeros(len(variables))
        weights[[places[column] for column in terms]] = list(terms.values())
        return Region(lower, upper, (weights, low, high), self._log_choices)

    @cached_property
    def _rule_ranges(self) -> RuleRanges:
        def box(variables: list[VarData]) -> np.ndarray:
            columns, ends = self._rows[0].columns, np.array(box_of(variables)[:2])
            for j, variable in enumerate(variables):
                if math.isinf(ends[1, j] - ends[0, j]) and id(variable) in columns:
                    ends[:, j] = self._tightened[columns[id(variable)]]
            return ends

        on_support = (own for own in self._rows[2] if getattr(own, "over", False) is None)
        return RuleRanges(on_support, box, self.keep_fixed)

    @cached_property
    def _scope(self) -> Scope:
        return Scope(self.model)

    @cached_property
    def _rows(self) -> tuple[Walker, list[tuple[Row, ConstraintData]], list[ConstraintData]]:
        """The ordinary rows with their constraints, and the constraints that are no such rows."""
        walker, rows, others = Walker(keep_fixed=self.keep_fixed), [], []
        for constraint in self._scope.members(Constraint):
            found = None
            if not isinstance(constraint, GuardedConstraintData):
                with suppress(DROError, ValueError):  # whoever solves the model will report a faulty row
                    found = _read(constraint, walker)
            if found is None:
                others.append(constraint)
            else:
                rows += [(row, constraint) for row in found]
        return walker, rows, others

    @cached_property
    def _budgets(self) -> list[tuple[dict[int, float], float, float, ConstraintData]]:
        """The linear rows whose coefficients have one sign."""
        budgets = []
        for (formula, lower, upper, _), constraint in self._rows[1]:
            signs = {math.copysign(1, weight) for weight in formula.linear.values() if weight}
            if formula.is_affine and len(formula.linear) > 1 and len(signs) == 1:
                sign = signs.pop()
                low, high = sorted(sign * (end - formula.constant) for end in (lower, upper))
                terms = {column: sign * weight for column, weight in formula.linear.items() if weight}
                budgets.append((terms, low, high, constraint))
        return budgets

    @cached_property
    def _ends(self) -> dict[int, list[tuple[float, ConstraintData]]]:
        """For each column, the best lower and upper bound that a single row gives, each with its constraint."""
        walker, rows, _ = self._rows
        ends: dict[int, list[tuple[float, ConstraintData]]] = {}
        for i, column, (low, high) in direct_bounds([row for row, _ in rows], walker):
            own = ends.setdefault(column, [(-math.inf, None), (math.inf, None)])
            own[0] = (low, rows[i][1]) if low > own[0][0] else own[0]
            own[1] = (high, rows[i][1]) if high < own[1][0] else own[1]
        return ends

    @cached_property
    def _tightened(self) -> list[Interval]:
        walker, rows, _ = self._rows
        return implied_bounds([row for row, _ in rows], walker)

    @cached_property
    def _log_choices(self) -> float:
        """Over the integer variables that the model uses, wherever they are declared."""
        walker, _, others = self._rows
        members = [*others, *self._scope.members(Objective), *self._scope.members(SOSConstraint)]
        used = [*walker.variables, *(variable for member in members for variable in variables_in(member))]
        for disjunct in self._scope.members(Disjunct):
            used += disjunct.component_data_objects(Var, descend_into=(Block, Disjunct))
        total = 0.0
        for key, variable in {id(v): v for v in used if v.is_integer() and (self.keep_fixed or not v.fixed)}.items():
            lower, upper = stated_bounds(variable)
            if math.isinf(upper - lower) and key in walker.columns:
                lower, upper = self._tightened[walker.columns[key]]
            total += math.log(max(upper - lower, 0) + 1)
        return total


def _read(constraint: ConstraintData, walker: Walker) -> list[Row]:
    lower, body, upper = constraint.to_bounded_expression()
    sides = [None if end is None else walker.side(end) for end in (lower, upper)]
    if all(side is None or side.is_constant for side in sides):
        ends = [far if side is None else side.constant for side, far in zip(sides, (-math.inf, math.inf), strict=True)]
        return [Row(walker.formula(body), ends[0], ends[1], body)] if ends[0] < math.inf and ends[1] > -math.inf else []
    # A side of this range holds a fixed variable, which may be freed.
    gaps = [large - small for small, large in ((lower, body), (body, upper)) if small is not None and large is not None]
    return [Row(walker.formula(gap), 0.0, math.inf, gap) for gap in gaps]
