"""The links between a component and the block that a transformation put in its place."""

import logging
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import value

from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.labels import listing
from pyomo_dro.inputs.scalars import is_number

logger = logging.getLogger("pyomo_dro")
_SCOPE = "pyomo_dro"


@dataclass(eq=False)
class Origin:
    """Where a block came from. `frozen` holds the parameters and fixed variables that it has as plain numbers,
    and `settings` the attributes that it was built from, each as an owner, a name and a value.
    """

    source: Any
    method: str
    guarantee: str = "exact"
    frozen: list[tuple[Any, float]] = field(default_factory=list)
    summary: Any = None
    settings: list[tuple[Any, str, Any]] = field(default_factory=list)


def link(block: Any, origin: Origin) -> None:
    block.private_data(_SCOPE)["origin"] = origin
    _stored(origin.source.parent_block(), create=True).setdefault("blocks", ComponentMap())[origin.source] = block


def origin_of(block: Any) -> Origin | None:
    return _stored(block).get("origin")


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


def warn_if_stale(origin: Origin) -> None:
    changed = [
        item.name
        for item, number in origin.frozen
        if value(item, exception=False) != number or (item.is_variable_type() and not item.fixed)
    ]
    changed += [
        f"{owner.name}.{name}"
        for owner, name, old in origin.settings
        if (new := getattr(owner, name)) is not old and not (is_number(new) and is_number(old) and new == old)
    ]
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
