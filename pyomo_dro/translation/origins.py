"""The links between a component and the block that a transformation put in its place."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import value
from pyomo.core import Reference

from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.labels import listing
from pyomo_dro.inputs.scalars import is_number

logger = logging.getLogger("pyomo_dro")
_SCOPE = "pyomo_dro"

Setting = tuple[Any, str, Any]  # an owner, the name of an attribute, and its value


@dataclass(eq=False)
class Origin:
    """Where a block came from. `frozen` holds the parameters and fixed variables that it has as plain numbers,
    and `settings` the attributes that it was built from.
    """

    source: Any
    method: str
    guarantee: str = "exact"
    frozen: list[tuple[Any, float]] = field(default_factory=list)
    summary: Any = None
    settings: list[Setting] = field(default_factory=list)

    @property
    def is_orphaned(self) -> bool:
        """Whether the source has been deleted from its model."""
        return _is_deleted(self.source)


def _is_deleted(member: Any) -> bool:
    return member.parent_component() is None or member.parent_block() is None


def current(*attributes: tuple[Any, str]) -> list[Setting]:
    """The values of those that exist."""
    return [(owner, name, getattr(owner, name)) for owner, name in attributes if hasattr(owner, name)]


def link(block: Any, origin: Origin) -> None:
    block.private_data(_SCOPE)["origin"] = origin
    _stored(origin.source.parent_block(), create=True).setdefault("blocks", ComponentMap())[origin.source] = block


def origin_of(block: Any) -> Origin | None:
    return _stored(block).get("origin")


def active_origins(model: Any) -> Iterator[Origin]:
    return filter(None, map(origin_of, model.block_data_objects(active=True)))


def block_of(member: Any) -> Any:
    """The block that stands for a member, or None."""
    block = _stored(member.parent_block()).get("blocks", ComponentMap()).get(member)
    return (
        block
        if block is not None and block.parent_component() is not None and block.parent_block() is not None
        else None
    )


def counterpart_of(component: Any) -> Any:
    """The block that `dro.reformulate` or `dro.nominal` wrote for a component, or for one of its members."""
    members = list(component.values()) if component.is_indexed() else [component]
    block = next((block for block in map(block_of, members) if block is not None), None)
    if block is None:
        raise ModelError(f"'{component.name}' has no counterpart. Apply 'dro.reformulate' to it first.")
    if component.is_reference():  # its members' blocks may lie anywhere
        blocks = {index: block_of(member) for index, member in component.items()}
        return Reference({index: found for index, found in blocks.items() if found is not None})
    return block.parent_component() if component.is_indexed() else block


def source_of(component: Any) -> Any:
    """The component behind a counterpart's block, or behind any variable or constraint in that block."""
    if component.is_indexed():
        for block in component.values():
            if (origin := origin_of(block)) is not None:
                return origin.source.parent_component()
    block = component
    while block is not None:
        if (origin := origin_of(block)) is not None:
            return origin.source
        block = block.parent_block()
    raise ModelError(f"'{component.name}' is not part of a counterpart that 'dro.reformulate' wrote.")


def _differs(name: str, old: Any, new: Any) -> bool:
    """A bound that has only tightened leaves every big-M valid."""
    if name in ("lb", "ub"):
        return old is not None and (new is None or (new < old if name == "lb" else new > old))
    return new is not old and not ((is_number(new) and is_number(old) or isinstance(new, str)) and new == old)


def warn_of_orphan(block: Any) -> None:
    logger.warning(
        f"'{block.name}' is still active, though the component that it stands for was deleted. "
        "If it should no longer hold, delete or deactivate it too."
    )


def warn_if_stale(origin: Origin) -> None:
    changed = [
        item.name
        for item, number in origin.frozen
        if value(item, exception=False) != number or (item.is_variable_type() and not item.fixed)
    ]
    changed += [
        f"{owner.name}.{name.lstrip('_')}"
        for owner, name, old in origin.settings
        if not _is_deleted(owner) and _differs(name, old, getattr(owner, name))
    ]
    if any(name == "active" and _is_deleted(owner) for owner, name, _ in origin.settings):
        changed.append("a deleted constraint")
    if changed and origin.method == "nominal":
        logger.warning(f"{listing(changed)} changed, but '{origin.source.name}' is still nominal. Activate it again.")
    elif changed:
        logger.warning(
            f"{listing(changed)} changed after '{origin.source.name}' was reformulated, and its counterpart still has "
            "the old values. Activate it, then apply 'dro.reformulate' again or solve with 'dro'."
        )


def _stored(block: Any, create: bool = False) -> dict[str, Any]:
    if create:
        return block.private_data(_SCOPE)
    return (getattr(block, "_private_data", None) or {}).get(_SCOPE, {})
