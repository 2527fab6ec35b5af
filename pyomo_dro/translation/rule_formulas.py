"""Decision rules as formulas in their coefficients, the random entries, and the features that follow those."""

import math
from collections.abc import Callable

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.lifting import Feature, lifted, lifted_support
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic.formula import Formula
from pyomo_dro.errors import ModelError
from pyomo_dro.tolerances import ROUNDING
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, DecisionRule

FIRST_FEATURE = 2**40  # the position of a walker's first feature, beyond any entry's


class RuleFormulas:
    """For one walker, whose `columns_of` numbers the coefficients."""

    def __init__(self, columns_of: Callable[[list[VarData]], list[int]]) -> None:
        self._columns_of = columns_of
        self._formulas: dict[int, Formula] = {}
        self._symbols: dict[int, tuple[object, list[int]]] = {}
        self._positions: dict[Feature, int] = {}
        self._features: list[tuple[str, Feature]] = []
        self._owners: dict[int, AdaptiveTerm] = {}  # of the slopes' columns
        self._scaled: set[int] = set()

    def formula(self, term: AdaptiveTerm, rule: DecisionRule) -> Formula:
        """A new formula, which the caller may change."""
        if (known := self._formulas.get(id(rule))) is None:
            first, *slopes = self._columns_of(rule.variables)
            if id(rule.terms) not in self._symbols:  # the members of a variable mostly share their terms
                self._symbols[id(rule.terms)] = rule.terms, [~self._position(own) for own in rule.terms]
            known = self._formulas[id(rule)] = Formula(0.0, {first: 1.0})
            known.products = dict.fromkeys(zip(self._symbols[id(rule.terms)][1], slopes, strict=True), 1.0)
            if rule.scaling is not None:
                known.products = dict(zip(known.products, rule.scaling.factors, strict=True))
                known.linear |= {column: own for column, own in zip(slopes, rule.scaling.offsets, strict=True) if own}
                self._scaled.update(j for j, own in zip(slopes, rule.scaling.factors, strict=True) if own != 1)
            self._owners.update(dict.fromkeys(slopes, term))
        result = Formula(0.0, dict(known.linear))
        result.products = dict(known.products)
        return result

    @property
    def slope_columns(self) -> np.ndarray:
        """Those whose variables are per unit of their terms."""
        return np.array([column for column in self._owners if column not in self._scaled], dtype=int)

    def _position(self, term: int | Feature) -> int:
        if isinstance(term, int):
            return term
        if term not in self._positions:
            self._positions[term] = FIRST_FEATURE + len(self._features)
            self._features.append((repr(term), term))
        return self._positions[term]

    def located(self, positions: np.ndarray, dimension: int) -> tuple[tuple[Feature, ...], np.ndarray]:
        """The features among these distinct positions, and each position's place in the lifted vector.

        The order of the features does not depend on the walker, so that equal lists share their lifted set.
        """
        own = np.flatnonzero(positions >= FIRST_FEATURE).tolist()
        own.sort(key=lambda k: self._features[positions[k] - FIRST_FEATURE][0])
        places = positions.copy()
        places[own] = dimension + np.arange(len(own))
        return tuple(self._features[positions[k] - FIRST_FEATURE][1] for k in own), places

    def product(self, first: Formula, second: Formula) -> Formula:
        """A rule may be multiplied by a number, or by itself."""
        if not self._owners or first.is_constant or second.is_constant:
            return first.times(second)
        for own, other in ((first, second), (second, first)):
            if (term := self._rule_in(own)) is None:
                continue
            if (ratio := _ratio(other, own)) is not None:
                return own.power(2).scaled(ratio)
            if self._rule_in(other) is None and min(other.symbols()) < 0:
                raise ModelError(
                    f"It has a random coefficient on '{term.name}'. A decision rule times random data is not affine in "
                    "that data, and has no tractable counterpart. Let the product be the AdaptiveVar, or make the "
                    "coefficient certain, or decide the variable now."
                )
            raise ModelError(
                f"It multiplies '{term.name}' by another variable, which is not convex. A decision rule takes only "
                "certain coefficients. To switch it off, bound it by a binary variable times its largest value."
            )
        return first.times(second)

    def _rule_in(self, formula: Formula) -> AdaptiveTerm | None:
        return next((self._owners[key[-1]] for key in formula.products if key[-1] in self._owners), None)


def _ratio(first: Formula, second: Formula) -> float | None:
    """The number by which the second must be multiplied to give the first, if there is one."""
    ours, theirs = dict(first.polynomial().terms()), dict(second.polynomial().terms())
    if first.atoms or second.atoms or not ours or ours.keys() != theirs.keys():
        return None
    ratio, *others = (value / theirs[key] for key, value in ours.items())
    return ratio if all(math.isclose(ratio, other, rel_tol=ROUNDING) for other in others) else None


def with_features(ambiguity: AmbiguitySet, features: tuple[Feature, ...], only_support: bool) -> AmbiguitySet:
    """The set of the random vector followed by the features. Some problems need only its support."""
    if not features:
        return ambiguity
    return (lifted_support if only_support or isinstance(ambiguity, UncertaintySet) else lifted)(ambiguity, features)
