"""The uncertain members of a model and its objective, before or after a transformation."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentBase
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData

from pyomo_dro.components.adaptive_var import AdaptiveVar
from pyomo_dro.components.risk import Risk
from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.origins import block_of, origin_of
from pyomo_dro.translation.reader import require_concrete
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.search import leaves
from pyomo_dro.translation.stand_ins import stand_in_of
from pyomo_dro.translation.uncertain import Uncertain

_KINDS = (Constraint, Objective, Risk, AdaptiveVar)


def in_force(component: Any) -> Any:
    """What `dro.robustify` put in the place of a component or a member, or else the same."""
    stand_in = stand_in_of(component) if isinstance(component, ComponentBase) else None
    return component if stand_in is None else stand_in


def uncertain_components(model: BlockData | Component | Uncertain) -> Iterator[list[Any]]:
    """The members in use of each component of a model, or of the one component given."""
    if isinstance(model := in_force(model), Uncertain):
        yield [model]
        return
    containers = [model]
    if getattr(model, "ctype", None) not in _KINDS:
        require_concrete(model)
        blocks = model.block_data_objects(active=True)
        containers = [c for block in blocks for c in block.component_objects(_KINDS, descend_into=False)]
    seen: set[int] = set()
    for container in sorted(containers, key=lambda c: c.is_reference()):  # a Reference repeats members
        found = {id(m): m for m in container.values() if isinstance(m, Uncertain) and id(m) not in seen}
        seen |= found.keys()
        if members := [m for m in found.values() if m.active or block_of(m) is not None]:
            yield members


def stated_objective(model: BlockData) -> ObjectiveData | None:
    """The objective as the user wrote it, or None."""
    blocks = model.block_data_objects(active=True) if hasattr(model, "block_data_objects") else ()
    found = [own for block in blocks for own in block.component_data_objects(Objective, descend_into=False)]
    replaced = [own for own in found if not own.active and block_of(own) is not None]
    return next(iter(replaced or [own for own in found if own.active]), None)


def risk_limits(model: BlockData) -> Iterator[ConstraintData]:
    """The constraints in force that use a risk, as the user wrote them."""
    blocks = model.block_data_objects(active=True) if hasattr(model, "block_data_objects") else ()
    found = {id(own): own for block in blocks for own in block.component_data_objects(Constraint, descend_into=False)}
    for own in found.values():
        in_force = not isinstance(own, GuardedConstraintData) and (own.active or block_of(own) is not None)
        if in_force and next(leaves(own, RiskTerm), None) is not None:
            yield own


def as_written(model: BlockData) -> BlockData:
    """A copy in which no transformation has taken effect."""
    copy = model.clone()
    for block in list(copy.component_data_objects(Block, active=True)):
        if (origin := origin_of(block)) is not None:
            origin.source.activate()
            block.deactivate()
    return copy
