"""What the transformations share: finding their targets, and swapping components for blocks all at once."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentBase, ComponentData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.gdp import Disjunct

from pyomo_dro.components.risk import Risk
from pyomo_dro.errors import ModelError, UnsupportedError
from pyomo_dro.plugins.dual_suffix import after_replacing
from pyomo_dro.translation.adaptive_term import AdaptiveTerm, Use, distinct_uses
from pyomo_dro.translation.drafts import Replacement
from pyomo_dro.translation.implied_rows import ImpliedBlock
from pyomo_dro.translation.origins import active_origins, block_of, link, origin_of
from pyomo_dro.translation.reader import require_concrete
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.search import leaves
from pyomo_dro.translation.uncertain import Uncertain


def target_config(name: str) -> ConfigDict:
    config = ConfigDict(name)
    description = "The components or blocks to transform. By default, the whole model."
    config.declare("targets", ConfigValue(default=None, description=description))
    return config


def members_in(model: BlockData, targets: Any) -> list[ComponentData]:
    """The active constraints, objectives and risks among the targets, leaving out those that we wrote."""
    require_concrete(model)
    if targets is None or isinstance(targets, str | IndexedComponent_slice) or hasattr(targets, "ctype"):
        targets = [model if targets is None else targets]
    found: dict[int, ComponentData] = {}
    slices = (list(item) if isinstance(item, IndexedComponent_slice) else [item] for item in targets)
    for target in chain.from_iterable(slices):
        if not hasattr(target, "ctype") or not any(block is model for block in _enclosing(target)):
            raise ModelError(f"The target '{target}' is not a component of '{model.name}'. Pass components, not names.")
        if not issubclass(target.ctype, Block | Constraint | Objective | Risk):
            raise ModelError(
                f"The target '{target.name}' is a {target.ctype.__name__}. Pass constraints, risks or blocks."
            )
        for member in target.values() if target.is_indexed() else [target]:
            found |= {id(item): item for item in _active(member)}
    for member in found.values():
        if isinstance(member, Uncertain) and any(block.ctype is Disjunct for block in _enclosing(member)):
            raise UnsupportedError(
                f"'{member.name}' is inside a Disjunct, which is not supported. Move it out, and relax its rows "
                "with the disjunct's binary variable and a bound of your own."
            )
    return list(found.values())


def _enclosing(component: ComponentBase | None) -> Iterator[ComponentBase]:
    while component is not None:
        yield component
        component = component.parent_block()


def _active(member: ComponentData) -> Iterator[ComponentData]:
    if not member.active or (
        member.parent_component() is member and not len(member) and not isinstance(member, BlockData)
    ):
        return
    if not isinstance(member, BlockData):
        yield member
        return
    for block in member.block_data_objects(active=True, descend_into=(Block, Disjunct)):
        if origin_of(block) is None and not isinstance(block, ImpliedBlock):
            yield from block.component_data_objects((Constraint, Objective, Risk), active=True, descend_into=False)


class NewBlocks:
    """Empty blocks outside the model. Those for the members of one component lie in one indexed block."""

    def __init__(self) -> None:
        self._containers: dict[int, Block] = {}

    def block_for(self, member: ComponentData) -> BlockData:
        component = member.parent_component()
        if not component.is_indexed():
            return Block(concrete=True)
        if id(component) not in self._containers:
            self._containers[id(component)] = Block(AnyIndex, concrete=True)
        return self._containers[id(component)][member.index()]


def rules_in(model: BlockData, replacements: list[Replacement]) -> list[Use]:
    """The adaptive variables in new blocks. The blocks that stay must have the same rules for them."""
    uses = distinct_uses(use for _, origin in replacements for use in origin.uses)
    if uses:
        new = {id(origin.source) for _, origin in replacements}
        old = (own for own in active_origins(model.model()) if id(own.source) not in new and not own.source.active)
        distinct_uses([*uses, *(use for own in old if not isinstance(own.source, AdaptiveTerm) for use in own.uses)])
    return uses


def _require_active_homes(replacements: list[Replacement]) -> None:
    """A Reference, or a row that uses a risk, reaches into a deactivated block. A counterpart there would not count."""
    hidden = [
        (origin.source, block)
        for _, origin in replacements
        for block in _enclosing(origin.source.parent_block())
        if not block.active
    ]
    in_force = {id(member) for member in members_in(hidden[0][1].model(), None)} if hidden else set()
    users = [origin.source for _, origin in replacements if origin.is_copy]
    for source, block in hidden:
        outside = (user for user in users if not any(around is block for around in _enclosing(user)))
        if isinstance(source, AdaptiveTerm):
            holders = (own.source for _, own in replacements if any(term is source for term, _ in own.uses))
            outside = (user for user in holders if not any(around is block for around in _enclosing(user)))
            in_force |= {id(source) for _ in outside}
        if id(source) in in_force or any(term is source for user in outside for term in leaves(user, RiskTerm)):
            raise ModelError(
                f"'{source.name}' is in use, but lies in the deactivated block '{block.name}', where its counterpart "
                "would have no effect. Activate the block, or deactivate what uses or refers to it."
            )


def replace_all(model: BlockData, replacements: list[Replacement], suffix: str) -> None:
    """Put each finished block beside its source, and deactivate that. Nothing here can fail halfway."""
    _require_active_homes(replacements)
    homes: dict[int, Block] = {}
    for block, origin in replacements:
        source = origin.source
        component = source.parent_component()
        if (stale := block_of(source)) is not None:
            _remove(stale)
        if id(component) not in homes:
            homes[id(component)] = _home(component, block.parent_component(), suffix)
        if (home := homes[id(component)]) is not block.parent_component():
            home[source.index()].transfer_attributes_from(block)
            block = home[source.index()]
        link(block, origin)
        source.deactivate()
        for term, _ in origin.uses:
            term.publish()
    for component in {id(o.source.parent_component()): o.source.parent_component() for _, o in replacements}.values():
        if not any(member.active for member in component.values()):
            component.deactivate()
    after_replacing(model, [origin for _, origin in replacements])


def _home(component: Component, new: Block, suffix: str) -> Block:
    """The indexed block that holds earlier counterparts of the component's members, or else the new one, added."""
    for member in component.values():
        if (block := block_of(member)) is not None:
            return block.parent_component()
    parent = component.parent_block()
    parent.add_component(unique_component_name(parent, f"{component.local_name}_{suffix}"), new)
    return new


def _remove(block: BlockData) -> None:
    container = block.parent_component()
    if container.is_indexed():
        del container[block.index()]
    if not container.is_indexed() or not len(container):
        container.parent_block().del_component(container)
