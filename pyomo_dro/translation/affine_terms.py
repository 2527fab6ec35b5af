"""A quick reading of a row that is affine in the random vector, with coefficients affine in the variables.

Nearly all rows of a large model are. It passes a product's factors down the tree, where `Walker` builds a formula at
every node. Whatever it does not recognise is left to that, which also reports what is wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes

from pyomo_dro.errors import DROError
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.kinds import Expression, RandomEntry
from pyomo_dro.translation.walker import Walker

NO_ENTRY = -1
_SUMS = {nodes.SumExpression, nodes.LinearExpression, nodes.NPV_SumExpression}
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.NPV_ProductExpression}
_NEGATIONS = {nodes.NegationExpression, nodes.NPV_NegationExpression}
_QUOTIENTS = {nodes.DivisionExpression, nodes.NPV_DivisionExpression}
_VARIABLES = {VarData, ScalarVar}


class _NotAffine(Exception):
    pass


@dataclass(eq=False, slots=True)
class Terms:
    """Term i is `values[i]` times the random entry `entries[i]` times `variables[i]`. Either may be missing."""

    entries: list[int] = field(default_factory=list)
    variables: list[VarData | None] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    random_param: IndexedComponent | None = None
    inputs: Inputs = field(default_factory=Inputs)

    @property
    def are_unchanged(self) -> bool:
        return self.inputs.are_unchanged and not any(own is not None and own.fixed for own in self.variables)


class TermReader:
    """Fixed variables become their values unless `keep_fixed`."""

    def __init__(self, keep_fixed: bool) -> None:
        self._keep_fixed, self._walker = keep_fixed, Walker(random=False, keep_fixed=keep_fixed)
        self._terms = Terms()

    def read(self, small: Expression, large: Expression, alpha: Expression) -> tuple[Terms, float] | None:
        """The terms of `small - large` and the value of alpha, or None."""
        self._terms = terms = Terms()
        self._walker.inputs = terms.inputs
        try:
            self._add(small, 1.0, NO_ENTRY, None)
            self._add(large, -1.0, NO_ENTRY, None)
            return terms, self._number(alpha)
        except (_NotAffine, DROError, ArithmeticError, RecursionError):
            return None

    def _add(self, node: Expression, factor: float, entry: int, variable: VarData | None) -> None:
        """Add the node times a term."""
        kind, terms = node.__class__, self._terms
        if kind in native_numeric_types:
            factor *= float(node)
        elif kind in _VARIABLES and (self._keep_fixed or not node.fixed):
            if variable is not None:
                raise _NotAffine
            variable = node
        elif kind in _PRODUCTS:
            return self._add_product(node.args, factor, entry, variable)
        elif kind in _SUMS:
            for argument in node.args:
                self._add(argument, factor, entry, variable)
            return None
        elif isinstance(node, RandomEntry):
            entry = self._entry(node, entry)
        elif kind in _NEGATIONS:
            return self._add(node.args[0], -factor, entry, variable)
        elif kind in _QUOTIENTS:
            return self._add(node.args[0], factor / self._number(node.args[1]), entry, variable)
        elif isinstance(node, AdaptiveTerm):
            return self._add_rule(node, factor, entry, variable)
        elif getattr(node, "is_named_expression_type", bool)():
            terms.inputs.named.append((node, node.expr))
            return self._add(node.expr, factor, entry, variable)
        else:
            factor *= self._number(node)
        terms.entries.append(entry)
        terms.variables.append(variable)
        terms.values.append(factor)
        return None

    def _add_product(self, pair: Sequence[Expression], factor: float, entry: int, variable: VarData | None) -> None:
        left, right = pair
        if left.__class__ in native_numeric_types:
            return self._add(right, factor * float(left), entry, variable)
        if isinstance(right, RandomEntry):
            return self._add(left, factor, self._entry(right, entry), variable)
        if isinstance(left, RandomEntry):
            return self._add(right, factor, self._entry(left, entry), variable)
        terms, start = self._terms, len(self._terms.values)
        self._add(left, factor, entry, variable)
        factors = list(zip(terms.values[start:], terms.entries[start:], terms.variables[start:], strict=True))
        del terms.values[start:], terms.entries[start:], terms.variables[start:]
        for term in factors:
            self._add(right, *term)
        return None

    def _add_rule(self, term: AdaptiveTerm, factor: float, entry: int, variable: VarData | None) -> None:
        terms, rule = self._terms, term.planned()
        if rule.terms and terms.random_param is None:
            terms.random_param = term.random_param
        clashes = rule.terms and (entry != NO_ENTRY or terms.random_param is not term.random_param)
        if clashes or variable is not None or rule.features or rule.history is not None:
            raise _NotAffine
        terms.inputs.rules[id(term)] = term, rule
        terms.entries += [entry, *(own for own in rule.terms if isinstance(own, int))]
        terms.variables += rule.variables
        if rule.scaling is None:
            terms.values += [factor] * len(rule.variables)
            return
        terms.entries += [NO_ENTRY] * len(rule.terms)
        terms.variables += rule.variables[1:]
        terms.values += [factor * own for own in (1.0, *rule.scaling.factors, *rule.scaling.offsets)]

    def _entry(self, node: RandomEntry, so_far: int) -> int:
        terms, owner = self._terms, node.vector
        if terms.random_param is None:
            terms.random_param = owner
        if so_far != NO_ENTRY or owner is None or owner is not terms.random_param:
            raise _NotAffine
        return node.position

    def _number(self, node: Expression) -> float:
        return float(node) if node.__class__ in native_numeric_types else self._walker.number(node)
