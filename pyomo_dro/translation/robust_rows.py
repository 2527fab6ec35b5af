"""From the formulas of robust constraints, and of the bounds on decision rules, to sparse rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Affine
from pyomo_dro.conic.formula import Formula
from pyomo_dro.errors import ModelError
from pyomo_dro.measures import Robust
from pyomo_dro.problems import Decisions, Problem, RobustProblem
from pyomo_dro.problems.robust import on_support
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.translation.random_terms import RandomTerms
from pyomo_dro.translation.rule_formulas import with_features
from pyomo_dro.translation.uncertain import Uncertain
from pyomo_dro.translation.walker import Walker


class RobustRow(NamedTuple):
    """The formula is at most 0, or is 0 if `equal`. It grows by `sign` when the constraint's bound rises by 1."""

    formula: Formula
    equal: bool = False
    sign: float = 1.0

    @property
    def is_bilinear(self) -> bool:
        """Affine in the random vector, with coefficients affine in the variables."""
        formula = self.formula
        return not formula.atoms and all(len(key) == 2 and key[0] < 0 <= key[1] for key in formula.products)


class RobustMember(Uncertain):
    """A member whose rows hold at every point of a set."""

    __slots__ = ()

    def rows(self, walker: Walker) -> list[RobustRow]:
        raise NotImplementedError

    def policy_in(self, walker: Walker) -> str:
        """For the bounds of a decision rule: its policy."""
        return ""

    @property
    def dual_sign(self) -> float:
        return 1.0

    def shared(self) -> dict[str, Any]:
        """The fields of its problem that do not come from its rows."""
        container = self.parent_component()
        return {"name": self.name, "measure": Robust(), "method": container.method, "options": dict(container.options)}

    def _problem(self, walker: Walker) -> RobustProblem:
        rows = self.rows(walker)
        source = None if walker.random_param is None else self.source(walker.random_param)
        if all(row.is_bilinear for row in rows):
            variables = walker.variables
            decisions = Decisions(*walker.box(), lambda j: variables[j].name)
            fields = sparse_fields(rows, walker, source)
            return RobustProblem(decisions=decisions, policy=self.policy_in(walker), **fields, **self.shared())
        return replace(_with_curves(rows, walker, source, self.shared()), policy=self.policy_in(walker))


def sparse_fields(rows: Sequence[RobustRow], walker: Walker, source: AmbiguitySet | None) -> dict[str, Any]:
    """The fields of a `RobustProblem` that bilinear rows give, in the walker's columns."""
    formulas = [row.formula for row in rows]
    owners, symbols, values = _flattened([formula.linear for formula in formulas], 1)
    product_owners, pairs, weights = _flattened([formula.products for formula in formulas], 2)
    random = symbols < 0
    constants = np.array([formula.constant for formula in formulas], dtype=float)
    intercepts = Affine(owners[~random], symbols[~random], values[~random], constants)
    offsets = np.append(np.zeros(len(weights)), values[random])
    slopes = Affine(np.arange(len(weights)), pairs[1::2], weights, offsets)
    positions, which = np.unique(~np.append(pairs[::2], symbols[random]), return_inverse=True)
    walker.features, places = walker.rules.located(positions, 0 if source is None else source.dimension)
    support = None if source is None else with_features(source, walker.features, True).support
    size = 0 if support is None else support.dimension
    found = SparseRows.collect(np.append(product_owners, owners[random]), places[which], slopes, intercepts, size)
    return {
        "rows": found,
        "equal": np.array([row.equal for row in rows], dtype=bool),
        "signs": np.array([row.sign for row in rows], dtype=float),
        "whole": support,
        "ambiguity": support,
        "entries": np.unique(found.entries),
    }


def _flattened(tables: list[dict[Any, float]], width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table of each item, the symbols of all their keys, and their values."""
    owners, keys = np.repeat(np.arange(len(tables)), list(map(len, tables))), chain.from_iterable(tables)
    symbols = np.fromiter(keys if width == 1 else chain.from_iterable(keys), np.int64, width * len(owners))
    return owners, symbols, np.fromiter(chain.from_iterable(map(dict.values, tables)), float, len(owners))


def _with_curves(
    rows: list[RobustRow], walker: Walker, source: AmbiguitySet | None, shared: dict[str, Any]
) -> RobustProblem:
    """For rows with maxima, squares, or nonlinear terms in the variables alone."""
    if any(row.equal and not row.is_bilinear for row in rows):
        raise ModelError(
            "An equality must be affine in the random vector, with coefficients affine in the variables. "
            "Give a nonlinear term in the variables a variable of its own, in an ordinary constraint."
        )
    terms = RandomTerms(walker, [row.formula for row in rows])
    problem = Problem(**terms.context(source, only_support=True), **shared)
    is_plain = np.array([cost.is_affine_in_z for cost in terms.costs])
    order = np.argsort(~is_plain, kind="stable")
    equal = np.array([row.equal for row in rows])[is_plain]
    return replace(on_support(problem, terms.costs), equal=equal, signs=np.array([row.sign for row in rows])[order])
