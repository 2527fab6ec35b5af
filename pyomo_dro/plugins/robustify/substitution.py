"""Copying expressions with stand-ins for some of their leaves."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence

from pyomo.common.numeric_types import native_types
from pyomo.core import Expression as NamedExpression
from pyomo.core.base.component import ComponentData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_dro.components.risk import RiskMember
from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.kinds import Expression, LazyMember, MatrixMember, RandomEntry
from pyomo_dro.translation.risk_term import RiskTerm

# What an expression holds, as bits. A term that is not plainly affine is DOUBTFUL if it is uncertain, and else CURVED.
CHANGED, RANDOM, ADAPTIVE, DECISION, RISK, CURVED, DOUBTFUL = (1 << bit for bit in range(7))
UNCERTAIN = RANDOM | ADAPTIVE

Copy = tuple[Expression, int]
_ADDITIVE = (nodes.SumExpression, nodes.NegationExpression, RelationalExpression)
_LINEAR = (VarData, nodes.MonomialTermExpression, nodes.LinearExpression)


def contents(member: ComponentData) -> Sequence[Expression]:
    """The expressions that state a constraint, an objective or a risk."""
    if isinstance(member, RiskMember):
        return member.entries
    if isinstance(member, LazyMember):
        return member.variables
    if isinstance(member, MatrixMember):
        return [entry for row in member.matrix for entry in row]
    if isinstance(member, GuardedConstraintData):
        return member.relations
    return (member.expr,)


def leaves_of(expressions: Iterable[Expression]) -> Iterator[Expression]:
    """The parameters and variables in them, also those inside a risk or a Param whose value is an expression."""
    pending, seen, monomial = list(expressions), set[int](), nodes.MonomialTermExpression
    while pending:
        kind = (node := pending.pop()).__class__
        if kind is VarData:
            yield node
        elif kind is monomial:
            pending += node.args
        elif kind in native_types or not hasattr(node, "is_expression_type"):
            continue
        elif node.is_expression_type() and not node.is_named_expression_type():
            pending += node.args
        else:
            if not node.is_expression_type():
                yield node
            if (inside := _inside(node)) and id(node) not in seen:
                seen.add(id(node))
                pending += inside


def first_among(expressions: Iterable[Expression], wanted: Container[int]) -> Expression | None:
    """A leaf whose id is wanted."""
    for leaf in leaves_of(expressions):
        if id(leaf) in wanted:
            return leaf
    return None


def _inside(node: Expression) -> Sequence[Expression]:
    """The expressions that a named one, a risk or a Param stands for."""
    if isinstance(node, ParamData):
        return (node._value,) if hasattr(node._value, "is_expression_type") else ()
    if isinstance(node, RiskTerm):
        return node.member.entries
    return node.args if node.is_named_expression_type() else ()


class Substitution(StreamBasedExpressionVisitor):
    """Leaves the given expression as it is, and shares with it the parts that do not change.

    `leaves` holds the replacements by id. `named` makes the stand-in of a named expression or a risk from its copied
    contents. Each of those is copied once, however often it is used.
    """

    def __init__(
        self, leaves: dict[int, Copy], named: Callable[[ComponentData, list[Expression], int], Expression]
    ) -> None:
        super().__init__()
        self.leaves, self._named = leaves, named
        self.used: set[int] = set()
        self._copies: dict[int, Copy] = {}
        self._helper: Substitution | None = None

    def copy(self, expression: Expression) -> Copy:
        result = self.beforeChild(None, expression, 0)[1]
        return self.walk_expression(expression) if result is None else result

    def beforeChild(self, node: Expression | None, child: Expression, position: int) -> tuple[bool, Copy | None]:
        kind, key = child.__class__, id(child)
        if kind in native_types or not hasattr(child, "is_expression_type"):
            return False, (child, 0)
        if key in self.leaves:
            self.used.add(key)
            return False, self.leaves[key]
        if kind is nodes.LinearExpression:
            return False, self._linear(child)
        if key in self._copies:
            return False, self._copies[key]
        if child.is_expression_type() or _inside(child):
            return True, None
        return False, (child, holdings(child))

    def enterNode(self, node: Expression) -> tuple[Sequence[Expression], list[Copy]]:
        return node.args if node.is_expression_type() else _inside(node), []

    def exitNode(self, node: Expression, parts: list[Copy]) -> Copy:
        args, held = [arg for arg, _ in parts], 0
        for _, own in parts:
            held |= own
        if not node.is_expression_type() or node.is_named_expression_type():
            self._copies[id(node)] = result = self._whole(node, args, held)
            return result
        if held & (UNCERTAIN | DECISION) and not _keeps_affine(node, parts):
            held |= DOUBTFUL if held & UNCERTAIN else CURVED
        return node.create_node_with_local_data(tuple(args)) if held & CHANGED else node, held

    def _whole(self, node: Expression, args: list[Expression], held: int) -> Copy:
        if isinstance(node, RiskTerm):
            return self._named(node.member, args, held) if held & CHANGED else node, RISK | DECISION | held & CHANGED
        if not held & CHANGED:
            return node, held
        is_named = getattr(node, "ctype", None) is NamedExpression and node.parent_block() is not None
        return self._named(node, args, held) if is_named else args[0], held

    def _linear(self, node: nodes.LinearExpression) -> Copy:
        """The bulk of any large model, so it has a short cut."""
        terms, held, leaves, monomial = [], 0, self.leaves, nodes.MonomialTermExpression
        for term in node.args:
            factor, variable = term.args if term.__class__ is monomial else (None, term)
            if (found := leaves.get(id(variable))) is not None:
                self.used.add(id(variable))
                variable, own = found
            elif variable.__class__ is VarData:
                own = DECISION
            else:
                variable, own = self._inner(variable)
            if factor.__class__ not in native_types:
                factor, other = self._inner(factor)
                own |= other | (DOUBTFUL if other & UNCERTAIN and own & UNCERTAIN else 0)
            held |= own
            terms.append(term if not own & CHANGED else variable if factor is None else factor * variable)
        return node.create_node_with_local_data(terms) if held & CHANGED else node, held

    def _inner(self, expression: Expression) -> Copy:
        """A walk cannot be started from within another, so a compound coefficient gets a walker of its own."""
        if (result := self.beforeChild(None, expression, 0)[1]) is not None:
            return result
        if self._helper is None:
            self._helper = Substitution(self.leaves, self._named)
            self._helper.used, self._helper._copies = self.used, self._copies
        return self._helper.walk_expression(expression)


def holdings(leaf: Expression) -> int:
    """A random or adaptive leaf that is not ours may belong to another random vector."""
    if isinstance(leaf, RandomEntry):
        return RANDOM | DOUBTFUL
    if isinstance(leaf, VarData):
        return DECISION
    return ADAPTIVE | DOUBTFUL if leaf.is_potentially_variable() else 0


def _keeps_affine(node: Expression, parts: list[Copy]) -> bool:
    if isinstance(node, _ADDITIVE):
        return True
    if isinstance(node, nodes.DivisionExpression):
        return not parts[1][1]
    if not isinstance(node, nodes.ProductExpression):
        return False
    first, second = (held & (UNCERTAIN | DECISION) for _, held in parts)
    is_linear = all(isinstance(arg, _LINEAR) or not held & DECISION for arg, held in parts)
    return not first or not second or ({first, second} == {RANDOM, DECISION} and is_linear)
