"""The links between the members of a deterministic model and those that `dro.robustify` put in their place."""

from collections.abc import Callable, Iterator

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Reference
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase, ComponentData

from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.written_rows import right_side_sign

_SCOPE = "pyomo_dro"
_FORWARD, _BACKWARD = "stand_ins", "originals"


def link_stand_in(original: ComponentData, stand_in: ComponentData, both_ways: bool = True) -> None:
    """A row that only takes over a variable's bound leads back to the variable, but does not stand for it."""
    _put(_BACKWARD, stand_in, original)
    if both_ways:
        _put(_FORWARD, original, stand_in)


def stand_in_of(component: ComponentBase) -> ComponentBase | None:
    """What stands for a member, or for the members of a component under their own indices."""
    return _across(component, lambda member: _last(_FORWARD, member))


def original_of(component: ComponentBase) -> ComponentBase | None:
    """The user's own member or component behind a stand-in."""
    return _across(component, lambda member: _last(_BACKWARD, member))


def priced_original(row: ComponentBase) -> tuple[ComponentData, float] | None:
    """The constraint behind a stand-in, and its dual as a multiple of the stand-in's."""
    if (original := _last(_BACKWARD, row)) is None or original.ctype is not Constraint or original.active:
        return None
    if isinstance(original, GuardedConstraintData) or original.expr.nargs() != 2 or row.expr.nargs() != 2:
        return original, 1.0
    # A fixed variable that became a random entry may have turned a side into a bound.
    return original, right_side_sign(original.expr) * right_side_sign(row.expr)


def replaced_in(model: BlockData) -> Iterator[tuple[ComponentData, ComponentData]]:
    """Each original with its stand-in, unless that has been deleted."""
    for block in model.block_data_objects(active=None):
        yield from (pair for pair in _links(block, _FORWARD).items() if _exists(pair[1]))


def _put(direction: str, member: ComponentData, other: ComponentData) -> None:
    stored = member.parent_block().private_data(_SCOPE)
    if direction not in stored:
        stored[direction] = ComponentMap()
    stored[direction][member] = other


def _links(block: BlockData | None, direction: str) -> ComponentMap:
    return (getattr(block, "_private_data", None) or {}).get(_SCOPE, {}).get(direction, {})


def _exists(member: ComponentData) -> bool:
    return member.parent_component() is not None and member.parent_block() is not None


def _last(direction: str, member: ComponentData) -> ComponentData | None:
    """A second transformation may have replaced a stand-in in its turn."""
    found = None
    while isinstance(member, ComponentData) and (links := _links(member.parent_block(), direction)):
        if (member := links.get(member)) is not None and _exists(member):
            found = member
    return found


def _across(component: ComponentBase, step: Callable[[ComponentData], ComponentData | None]) -> ComponentBase | None:
    if isinstance(component, ComponentData) or not hasattr(component, "_data"):
        return step(component)
    found = {index: other for index, member in component._data.items() if (other := step(member)) is not None}
    if not found:
        return None
    container = next(iter(found.values())).parent_component()
    is_alike = all(container._data.get(index) is other for index, other in found.items())
    return container if is_alike else Reference(found)
