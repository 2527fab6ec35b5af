"""The values that decision rules can take, and what that implies for their coefficients. Big-Ms need it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core import Reals
from pyomo.core.base.var import VarData
from scipy import sparse

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.lifting import feature_values
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.errors import DROError
from pyomo_dro.problems.region import RuleRange
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, DecisionRule, Use
from pyomo_dro.translation.walker import Variable, Walker

_STEPS = 16  # points on the way from the centre to an extreme, so that each piece of a rule holds one


class RuleRanges:
    """Propagates bounds through the linear rows of robust constraints, at one outcome that may be any.

    There each rule is one number, and each random entry lies in its range. `box_of` gives the variables' bounds.
    """

    def __init__(self, constraints: Iterable[Any], box_of: Callable[[list[Variable]], np.ndarray], keep_fixed: bool):
        self._constraints, self._box_of, self._keep_fixed = list(constraints), box_of, keep_fixed
        self._ends: dict[int, tuple[float, float]] = {}
        self._anchors: dict[int, np.ndarray] = {}

    def ends_of(self, term: AdaptiveTerm) -> tuple[float, float]:
        """Between which it lies in every outcome."""
        if id(term) not in self._ends:
            self._ends |= self._propagated(term)
        return self._ends[id(term)]

    def range_of(self, use: Use, columns: np.ndarray) -> RuleRange | None:
        """None if the rule is not known to be bounded."""
        term, rule = use
        if not np.isfinite(self.ends_of(term)).all() or rule.ambiguity is not None or term.random_param is None:
            return None
        known = term.random_param.ambiguity
        if id(known) not in self._anchors:
            self._anchors[id(known)] = _points_of(known)
        points, features = self._anchors[id(known)], rule.features
        if features and known.support.cases:  # between the parts of a union, no bound holds
            return None
        if features:
            points = np.vstack(
                [known.support.mean + t * (points - known.support.mean) for t in np.linspace(0, 1, _STEPS)]
            )
        values: dict[object, np.ndarray] = dict(enumerate(points.T))
        values |= zip(features, feature_values(known, features, points).T, strict=True)
        terms = rule.scaled(np.column_stack([values[own] for own in rule.terms]))
        return RuleRange.through(columns, terms, *self._ends[id(term)])

    def _propagated(self, wanted: AdaptiveTerm) -> dict[int, tuple[float, float]]:
        numbers: dict[int, Use] = {}

        def as_number(term: AdaptiveTerm) -> DecisionRule:
            if id(term) not in numbers:
                rule = term.planned()
                numbers[id(term)] = term, DecisionRule((), [_free_variable()]) if rule.terms else rule
            return numbers[id(term)][1]

        walker, rows = Walker(random=True, keep_fixed=self._keep_fixed, rule_of=as_number), list[Affine]()

        def add(member: Any) -> None:
            walker.random_param = None
            with suppress(DROError):  # whoever solves the model will report a faulty row
                for row in (own for own in member.rows(walker) if own.formula.is_affine):
                    sides = (1.0, -1.0) if row.equal else (1.0,)
                    rows.extend(_at_best(row.formula.scaled(side).affine(), walker) for side in sides)

        walker.formula(wanted)
        for member in self._constraints:
            add(member)
        for term, _ in list(numbers.values()):
            add(term)
        program = Program()
        program.variables(len(walker.variables), "values", *self._box_of(walker.variables))
        program.nonnegative(-stack(row for row in rows if np.isfinite(row.constant).all()))
        lower, upper = implied_bounds(program)
        columns = {key: walker.columns[id(rule.variables[0])] for key, (_, rule) in numbers.items()}
        return {key: (float(lower[j]), float(upper[j])) for key, j in columns.items()}


def _free_variable() -> VarData:
    variable = VarData()
    variable._domain = Reals
    return variable


def _at_best(row: Affine, walker: Walker) -> Affine:
    """With each random entry at the end of its range that makes the row least, which is all that holds for sure."""
    random = (row.columns < 0) & (row.values != 0)
    least = 0.0
    if random.any() and walker.random_param is not None:
        lower, upper = (end[~row.columns[random]] for end in walker.random_param.ambiguity.support.ranges)
        least = row.values[random] @ np.where(row.values[random] > 0, lower, upper)
    kept = row.columns >= 0
    return Affine(row.rows[kept], row.columns[kept], row.values[kept], row.constant + least)


def _points_of(known: AmbiguitySet) -> np.ndarray:
    """Points of the support that span it: its samples, if it has any, and its extremes along each axis."""
    support, axes = known.support, sparse.eye_array(known.dimension, format="csr")
    if (samples := getattr(support, "samples", None)) is not None:
        return samples
    extremes = support.mean + support.maximize(sparse.csr_array(sparse.vstack([axes, -axes]))).steps.toarray()
    return np.vstack([extremes, support.mean, *([known.samples] if hasattr(known, "samples") else [])])
