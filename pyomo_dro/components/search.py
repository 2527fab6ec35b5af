"""Finding our leaves in ordinary components."""

from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types

from pyomo_dro.components.lazy_constraint import LazyConstraint
from pyomo_dro.components.lmi_constraint import LMIConstraintData
from pyomo_dro.components.random_param import RandomParamData


def leaves(member: Any, kind: type) -> Iterator[Any]:
    """The leaves of one kind in a constraint, an objective, or a variable's bounds."""
    if isinstance(member, LazyConstraint):
        return
    if member.is_variable_type():
        pending = [member._lb, member._ub]
    elif isinstance(member, LMIConstraintData):
        pending = [entry for row in member.matrix for entry in row]
    else:
        pending = [member.expr]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            pending.extend(node.args)
        elif isinstance(node, kind):
            yield node


def random_entries(member: Any) -> Iterator[RandomParamData]:
    return leaves(member, RandomParamData)
