"""Finding our leaves in ordinary components."""

from collections.abc import Iterator
from types import UnionType

from pyomo.common.numeric_types import native_types
from pyomo.core import SOSConstraint
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from pyomo_dro.translation.kinds import Expression, LazyMember, MatrixMember, RandomEntry
from pyomo_dro.translation.risk_term import RiskTerm


def leaves(member: ComponentData, kind: type | UnionType) -> Iterator[Expression]:
    """The leaves of one kind in a constraint, an objective, or a variable's bounds."""
    if isinstance(member, LazyMember) or member.ctype is SOSConstraint:
        return _leaves(list(member.variables), kind)
    if member.is_variable_type():
        return _leaves([member._lb, member._ub], kind)
    if isinstance(member, MatrixMember):
        return _leaves([entry for row in member.matrix for entry in row], kind)
    return _leaves([member.expr], kind)


def variables_in(member: ComponentData) -> Iterator[VarData]:
    """The variables in a constraint or an objective, and in the risks that it uses."""
    for leaf in leaves(member, VarData | RiskTerm):
        yield from _leaves(list(leaf.member.entries), VarData) if isinstance(leaf, RiskTerm) else [leaf]


def _leaves(pending: list[Expression], kind: type | UnionType) -> Iterator[Expression]:
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            pending.extend(node.args)
        elif isinstance(node, kind):
            yield node


def random_entries(member: ComponentData) -> Iterator[RandomEntry]:
    return leaves(member, RandomEntry)
