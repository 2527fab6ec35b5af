"""The links between the members of a deterministic model and those that `dro.robustify` put in their place."""

from collections.abc import Callable, Iterator

from pyomo.core import Constraint, Reference
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase, ComponentData

from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.written_rows import right_side_sign

_SCOPE = "pyomo_dro"
_FORWARD, _BACKWARD = "stand_ins", "originals"

Pair = tuple[ComponentData, ComponentData]


def link_stand_in(original: ComponentData, stand_in: ComponentData, end: str | None = None) -> None:
    """With an `end`, "lb" or "ub", the stand-in is a row that takes over only that bound of a variable."""
    _put(_BACKWARD, stand_in, original)
    _put(end or _FORWARD, original, stand_in)


def unlink_stand_in(original: ComponentData) -> None:
    """The original stands for itself again."""
    if (links := _links(original.parent_block(), _FORWARD)) is not None:
        _, stand_in = links.pairs.pop(id(original))
        if (back := _links(stand_in.parent_block(), _BACKWARD)) is not None:
            del back.pairs[id(stand_in)]


def bound_row_of(variable: ComponentData, end: str) -> ComponentData | None:
    """The row that holds what was the variable's uncertain bound."""
    if (row := _last(end, variable)) is None:
        return None
    return row if (later := _last(_FORWARD, row)) is None else later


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


def replaced_in(model: BlockData, end: str | None = None) -> Iterator[Pair]:
    """Each original with its stand-in, or with the row for that `end`, unless one of them has been deleted."""
    return (pair for links in _links_in(model, end or _FORWARD) for pair in links.existing())


def has_stand_ins(model: BlockData) -> bool:
    return any(_links_in(model, _BACKWARD))


def orphans_in(model: BlockData) -> Iterator[ComponentData]:
    """The stand-ins whose originals have been deleted."""
    pairs = (pair for links in _links_in(model, _FORWARD) for pair in links.pairs.values())
    return (new for old, new in pairs if not _exists(old) and _exists(new))


class _Links:
    """Members of one block, by id, with the member that each leads to."""

    def __init__(self) -> None:
        self.pairs: dict[int, Pair] = {}

    def existing(self) -> list[Pair]:
        return [pair for pair in self.pairs.values() if _exists(pair[0]) and _exists(pair[1])]

    def __getstate__(self) -> dict[str, list[Pair]]:
        return {"pairs": self.existing()}  # Pyomo cannot copy a deleted member

    def __setstate__(self, state: dict[str, list[Pair]]) -> None:
        self.pairs = {id(pair[0]): pair for pair in state["pairs"]}


def _put(direction: str, member: ComponentData, other: ComponentData) -> None:
    block = member.parent_block()
    if (links := _links(block, direction)) is None:
        links = block.private_data(_SCOPE)[direction] = _Links()
    links.pairs[id(member)] = member, other


def _links(block: BlockData | None, direction: str) -> _Links | None:
    stored = getattr(block, "_private_data", None)
    return stored[_SCOPE].get(direction) if stored and _SCOPE in stored else None


def _links_in(model: BlockData, direction: str) -> Iterator[_Links]:
    return filter(None, (_links(block, direction) for block in model.block_data_objects(active=None)))


def _exists(member: ComponentData) -> bool:
    return (component := member.parent_component()) is not None and component.parent_block() is not None


def _last(direction: str, member: ComponentData) -> ComponentData | None:
    """A second transformation may have replaced a stand-in in its turn."""
    found = None
    while isinstance(member, ComponentData) and (links := _links(member.parent_block(), direction)) is not None:
        if (pair := links.pairs.get(id(member))) is None or not _exists(pair[1]):
            break
        found = member = pair[1]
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
