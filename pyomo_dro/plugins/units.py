"""What makes Pyomo's checks of units understand our components. Its tables are filled when this is imported."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any

from pyomo.core import Block, Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.units_container import InconsistentUnitsError, PintUnitExtractionVisitor, units
from pyomo.core.expr import numeric_expr as nodes
from pyomo.util import check_units

from pyomo_dro.components.adaptive_var import AdaptiveVar
from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.lmi_constraint import LMIConstraintData
from pyomo_dro.components.random_param import RandomParam
from pyomo_dro.components.relations import RelationsData
from pyomo_dro.components.risk import Risk
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.measures import RDU, Choquet
from pyomo_dro.measures.utilities import Interpolated, PiecewiseLinear
from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.origins import origin_of
from pyomo_dro.translation.risk_term import RiskTerm


def _fits_any(expression: Expression) -> bool:
    """As in Pyomo's own constraints, a plain 0 needs no units."""
    return is_number(expression) and (expression == 0 or math.isinf(expression))


def _common_units(expressions: Iterable[Expression], where: str) -> Any:
    """The pint units of all the expressions, or None if any would do."""
    found = [units._get_pint_units(expression) for expression in expressions if not _fits_any(expression)]
    for other in found[1:]:
        if not units._equivalent_pint_units(found[0], other):
            raise InconsistentUnitsError(found[0], other, f"Error in units found in {where}")
    return found[0] if found else None


def _units_of_extremum(visitor: PintUnitExtractionVisitor, node: Expression, found: list[Any]) -> Any:
    kept = [own for own, argument in zip(found, node.args, strict=True) if not _fits_any(argument)]
    return visitor._get_unit_for_equivalent_children(node, kept or found)


def _units_of_risk(term: RiskTerm) -> Any:
    """Those of the cost, except that the loss of a curved utility is a pure number."""
    member = term.member
    _common_units(member.entries, f"the entries of '{member.name}'")
    measure = member.measure
    if isinstance(measure, RDU | Choquet) and not isinstance(measure.utility, PiecewiseLinear | Interpolated):
        return units.dimensionless
    return units.get_units(next((entry for entry in member.entries if not _fits_any(entry)), 0))


def _check_matrix(member: LMIConstraintData) -> None:
    """As in a covariance, entry (i, j) has the geometric mean of the units of (i, i) and (j, j)."""
    matrix = member.matrix
    diagonal = [_common_units([row[i]], "") for i, row in enumerate(matrix)]
    for i, j in combinations(range(len(matrix)), 2):
        where = f"entry ({i}, {j}) of '{member.name}'"
        own = _common_units([matrix[i][j], matrix[j][i]], where)
        if all(unit is not None for unit in (own, diagonal[i], diagonal[j])):
            wanted = (diagonal[i] * diagonal[j]) ** 0.5
            if not units._equivalent_pint_units(own, wanted):
                raise InconsistentUnitsError(own, wanted, f"Error in units found in {where}")


def _check_guarded(member: ComponentData) -> None:
    """The cuts of a LazyConstraint do not exist before a solve, so it has nothing to check."""
    if getattr(member, "_expr", None) is None:
        return
    if isinstance(member, ChanceConstraintData):
        _common_units([member.alpha, 1], f"the alpha of '{member.name}'")
    if isinstance(member, RelationsData):
        for relation in member.relations:
            _common_units(relation.args, f"'{member.name}': {relation}")
    elif isinstance(member, LMIConstraintData):
        _check_matrix(member)


def _is_written(member: ComponentData) -> bool:
    """Whether it is part of a counterpart, whose rows hold plain numbers."""
    block = member.parent_block()
    return block is not None and (origin_of(block) is not None or _is_written(block))


def _install() -> None:
    handlers: dict[type, Callable[[Any], Any] | None] = check_units._component_data_handlers
    pyomos: dict[type, Any] = dict(handlers)

    def check_constraint(member: ComponentData) -> None:
        if not _is_written(member):
            (_check_guarded if isinstance(member, GuardedConstraintData) else pyomos[Constraint])(member)

    def check_block(block: BlockData) -> None:
        """A counterpart is checked through the component that it stands for."""
        if (origin := origin_of(block)) is None:
            pyomos[Block](block)
        elif not origin.is_orphaned:
            check_units.assert_units_consistent(origin.source)

    handlers |= {Constraint: check_constraint, Block: check_block, Risk: _units_of_risk, RandomParam: None}
    handlers[AdaptiveVar] = None
    extrema = (nodes.MaxExpression, nodes.MinExpression, nodes.NPV_MaxExpression, nodes.NPV_MinExpression)
    for kind in extrema:
        PintUnitExtractionVisitor.node_type_method_map.setdefault(kind, _units_of_extremum)
    RiskTerm.get_units = _units_of_risk


_install()
