"""The one walker: from Pyomo expressions to formulas."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core import Reals
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_dro.ambiguity.lifting import Feature
from pyomo_dro.conic.formula import Formula
from pyomo_dro.errors import DataError, ModelError, UnsupportedError
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, RuleOf, as_solved
from pyomo_dro.translation.implied_rows import is_margin
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.kinds import Expression, RandomEntry, unstated_dependence
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.rule_formulas import RuleFormulas

Variable: TypeAlias = VarData | RiskTerm


class Walker(StreamBasedExpressionVisitor):
    """Reads expressions, numbering the variables as it meets them.

    Parameters become their values, and so do fixed variables unless `keep_fixed`. `inputs` lists both, and
    `met` the columns that it has come across. A caller may give it new ones of those for each expression.
    An adaptive variable becomes the decision rule that `rule_of` gives.
    """

    def __init__(
        self, *, random: bool = False, risks: bool = False, keep_fixed: bool = False, rule_of: RuleOf = as_solved
    ) -> None:
        super().__init__()
        self.variables: list[Variable] = []
        self.columns: dict[int, int] = {}
        self.inputs = Inputs()
        self.met: set[int] = set()
        self.random_param: IndexedComponent | None = None
        self.mentioned: set[int] = set()
        self.risks: set[int] = set()
        self.rules, self._rule_of = RuleFormulas(self.columns_of), rule_of
        self.features: tuple[Feature, ...] = ()  # those that follow the random entries in the last problem
        self._allows_random, self._allows_risks, self._keep_fixed = random, risks, keep_fixed

    @property
    def frozen(self) -> dict[int, tuple[NumericValue, float]]:
        return self.inputs.values

    def formula(self, expression: Expression) -> Formula:
        result = self._read(expression)
        if not result.is_finite:
            raise DataError("It holds a coefficient that is NaN or infinite. Check the data and the parameters in it.")
        return result

    def number(self, expression: Expression) -> float:
        """The value of an expression without variables. It may be infinite."""
        result = self._read(expression)
        if not result.is_constant:
            raise ModelError(f"'{expression}' must be a number or a Param, but it holds a variable or a RandomParam.")
        return result.constant

    def side(self, expression: Expression) -> Formula:
        """A side of a range, which may be infinite."""
        return self._read(expression)

    def column(self, variable: Variable) -> int:
        if id(variable) not in self.columns:
            self.columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        self.met.add(column := self.columns[id(variable)])
        return column

    def columns_of(self, variables: Sequence[Variable]) -> list[int]:
        """As `column`, for many distinct variables at once."""
        columns, start = self.columns, len(self.variables)
        new = [variable for variable in variables if id(variable) not in columns]
        columns.update(zip(map(id, new), range(start, start + len(new)), strict=True))
        self.variables += new
        self.met.update(found := list(map(columns.__getitem__, map(id, variables))))
        return found

    def box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The variables' lower bounds, upper bounds and integrality."""
        return box_of(self.variables)

    def beforeChild(
        self, node: Expression | None, child: Expression, position: int
    ) -> tuple[bool, Formula | float | None]:
        kind = child.__class__
        if kind in native_numeric_types:
            return False, float(child)
        if kind is nodes.LinearExpression:
            return False, self._linear(child.args)
        if kind is nodes.MonomialTermExpression:
            return False, self._linear((child,))
        if not hasattr(child, "is_expression_type"):
            if isinstance(child, bool | np.number | np.bool_):
                return False, float(child)
            raise ModelError(f"It holds {child!r}, which is neither a number nor a Pyomo expression.")
        if child.is_expression_type():
            return True, None
        if child.is_component_type() and child.is_indexed():
            raise ModelError(f"It uses '{child.name}' without an index. Write a sum over its entries.")
        return False, self._leaf(child)

    def exitNode(self, node: NumericValue, args: list[Formula | float]) -> Formula | float:
        if node.is_named_expression_type():
            self.inputs.named.append((node, node.expr))
            return args[0]
        if all(isinstance(arg, float) or arg.is_constant for arg in args):
            try:
                return float(node._apply_operation([_as_formula(arg).constant for arg in args]))
            except (ArithmeticError, TypeError, ValueError) as error:
                raise DataError(f"'{node}' has no value ({error}). Check its parameters and fixed variables.") from None
        if isinstance(node, nodes.ProductExpression) and node.args[0] is not node.args[1]:
            return self.rules.product(*map(_as_formula, args))
        return _combined(node, [_as_formula(arg) for arg in args])

    def _read(self, expression: Expression) -> Formula:
        result = self.beforeChild(None, expression, 0)[1]
        return _as_formula(self.walk_expression(expression) if result is None else result)

    def _leaf(self, leaf: NumericValue) -> Formula | float:
        if isinstance(leaf, RandomEntry):
            return Formula(0.0, {self._entry(leaf): 1.0})
        if isinstance(leaf, AdaptiveTerm):
            return self._rule(leaf)
        if isinstance(leaf, RiskTerm):
            if self._allows_random:
                raise ModelError(
                    f"It uses the risk '{leaf.member.name}'. Bound that by a variable, and use the variable here."
                )
            if not self._allows_risks:
                leaf.refuse()
            self.risks.add(self.column(leaf))
        if leaf.is_variable_type() and (id(leaf) in self.columns or self._is_decision(leaf)):
            return Formula(0.0, {self.column(leaf): 1.0})
        if is_margin(leaf):
            return 0.0
        number = value(leaf, exception=False)
        if number is None:
            raise DataError(f"'{leaf.name}' is a parameter or a fixed variable, but has no value. Give it one.")
        if not leaf.is_constant():
            self.frozen[id(leaf)] = leaf, number
        return float(number)

    def _is_decision(self, variable: Variable) -> bool:
        return self._keep_fixed or not variable.fixed

    def _entry(self, entry: RandomEntry) -> int:
        if not self._allows_random:
            entry.refuse()
        if (owner := entry.vector) is None:
            raise ModelError("It uses a RandomParam that was deleted. To change a set, assign its 'ambiguity' instead.")
        self._require_one(owner)
        self.mentioned.add(entry.position)
        return ~entry.position

    def _rule(self, term: AdaptiveTerm) -> Formula:
        if not self._allows_random:
            term.refuse()
        if id(term) not in self.inputs.rules:
            self.inputs.rules[id(term)] = term, self._rule_of(term)
        rule = self.inputs.rules[id(term)][1]
        if rule.adapts and term.random_param is not None:
            self._require_one(term.random_param)
        return self.rules.formula(term, rule)

    def _require_one(self, owner: IndexedComponent) -> None:
        if self.random_param is None:
            self.random_param = owner
        if owner is not self.random_param:
            raise ModelError(f"It uses {unstated_dependence(self.random_param, owner)}")

    def _linear(self, terms: Sequence[Expression]) -> Formula:
        """A sum of constants, variables and their products: the bulk of any large model, so it has a short cut."""
        result, column_of, monomial = Formula(), self.columns.get, nodes.MonomialTermExpression
        linear = result.linear
        for term in terms:
            coefficient, factor = term.args if term.__class__ is monomial else (1.0, term)
            column = column_of(id(factor))
            if coefficient.__class__ not in native_numeric_types:
                result.add(self.rules.product(self._read(coefficient), self._read(factor)))
            elif column is not None:
                linear[column] = linear[column] + float(coefficient) if column in linear else float(coefficient)
            elif factor.__class__ is VarData and coefficient and not factor.fixed:
                linear[self.column(factor)] = float(coefficient)
            else:
                result.add(self._read(factor), float(coefficient))
        self.met.update(linear)
        return result


def _as_formula(item: Formula | float) -> Formula:
    return item if isinstance(item, Formula) else Formula(item)


def _combined(node: NumericValue, args: list[Formula]) -> Formula:
    first = args[0]
    if isinstance(node, nodes.SumExpression):
        # The longest linear part takes in the others, which spares copying it.
        total = max(args, key=lambda arg: len(arg.linear)) if all(arg.is_affine for arg in args) else first
        for arg in args:
            if arg is not total:
                total.add(arg)
        return total
    if isinstance(node, nodes.NegationExpression):
        return first.scaled(-1)
    if isinstance(node, nodes.ProductExpression):
        return first.power(2)
    if isinstance(node, nodes.DivisionExpression):
        if args[1].is_constant and not args[1].constant:
            raise DataError(f"'{node}' divides by zero. Check its parameters and fixed variables.")
        return first.scaled(1 / args[1].constant) if args[1].is_constant else Formula.call("quotient", *args)
    if isinstance(node, nodes.PowExpression):
        return first.power(args[1].constant) if args[1].is_constant else Formula.call("power", *args)
    if isinstance(node, nodes.MaxExpression):
        return Formula.call("max", *args)
    if isinstance(node, nodes.MinExpression):
        return Formula.call("max", *(arg.scaled(-1) for arg in args)).scaled(-1)
    if isinstance(node, nodes.UnaryFunctionExpression):
        return Formula.call(node.getname(), first)
    if isinstance(node, nodes.Expr_ifExpression) and first.is_constant:
        return args[1] if first.constant else args[2]
    raise UnsupportedError(
        f"It holds the {type(node).__name__} '{node}'. Write it with algebraic functions, dro.maximum or dro.minimum."
    )


def box_of(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variables' lower bounds, upper bounds and integrality."""
    known: dict[tuple[int, int, int], tuple[float, float, bool]] = {}

    def domain(variable: Variable) -> tuple[float, float, bool]:
        """Pyomo is slow to combine bounds with a domain, and most variables share theirs with others."""
        if variable.__class__ is not VarData:
            return _domain(variable)
        if (key := (id(variable._lb), id(variable._ub), id(variable._domain))) not in known:
            known[key] = _domain(variable)
        return known[key]

    table = np.empty((len(variables), 3))
    table[:] = -math.inf, math.inf, False
    limited = [
        j
        for j, own in enumerate(variables)
        if own.__class__ is not VarData or own._domain is not Reals or own._lb is not None or own._ub is not None
    ]
    if limited:  # the coefficients of decision rules are many, and all free
        table[limited] = [domain(variables[j]) for j in limited]
    return table[:, 0], table[:, 1], table[:, 2].astype(bool)


def _domain(variable: Variable) -> tuple[float, float, bool]:
    if isinstance(variable, RiskTerm):
        return -math.inf, math.inf, False
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise DataError(f"A bound of '{variable.name}' has no value ({error}). Check the parameters in it.") from None
    integer = variable.is_integer()
    if not integer and not variable.is_continuous():
        raise UnsupportedError(f"The domain of '{variable.name}' is neither an interval nor a range of integers.")
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if math.isnan(lower) or math.isnan(upper):
        raise DataError(f"A bound of '{variable.name}' is NaN. Use None for no bound.")
    return (np.ceil(lower - TIGHT), np.floor(upper + TIGHT), True) if integer else (lower, upper, False)
