"""From the components that an argument names to the members of the model that is being transformed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pyomo.core import Param
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase, ComponentData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.visitor import identify_mutable_parameters, replace_expressions

from pyomo_dro.components.random_param import is_ordered
from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.scalars import is_number

_MEND = "Declare it with mutable=True, and build the model again."


class Selector:
    """Finds components, members, slices, names, and lists of those. `copies` is the memo of a cloned `model`."""

    def __init__(self, model: BlockData, copies: Mapping[int, Any] | None = None) -> None:
        self.model, self._copies = model, copies or {}
        self._root = model.model()
        self._checked: dict[int, ComponentBase] = {}

    def members(self, given: Any, argument: str) -> list[ComponentData]:
        found: list[ComponentData] = []
        for item in self.items(given, argument):
            if item.ctype is Param and not item.parent_component().mutable and not _is_reference(item):
                raise ModelError(
                    f"'{item.name}' is an immutable Param, so Pyomo has folded it into plain numbers, which cannot be "
                    f"told from the others in the model. {_MEND}"
                )
            if isinstance(item, ComponentData):
                found.append(self.own(item, argument))
            elif _is_reference(item):
                found += self.members(list(item.values()), argument)
            else:
                found += _in_order(self.own(item, argument))
        return found

    def items(self, given: Any, argument: str) -> Iterator[ComponentBase]:
        """The components and members, as they were named."""
        if isinstance(given, ComponentData | IndexedComponent):
            yield given
        elif isinstance(given, str):
            yield self._named(given, argument)
        elif is_number(given):
            raise ModelError(
                f"{argument} holds the number {given}, not a component. A member of an immutable Param is such a "
                f"number, which Pyomo has folded into the model's expressions. {_MEND}"
            )
        elif _is_collection(given):
            for item in given:
                yield from self.items(item, argument)
        else:
            kind = type(given).__name__
            raise ModelError(f"{argument} takes components, members, slices, names or a list of them, not a {kind}.")

    def own(self, item: ComponentBase, argument: str) -> ComponentBase:
        """The model's own version of a component or a member."""
        container = item.parent_component()
        if (own := self._checked.get(id(container))) is None:
            own = self._copies.get(id(container), container)
            if own is None or own.parent_block() is None or own.model() is not self._root:
                raise ModelError(
                    f"{argument} names '{item.name}', which belongs to another model. After create_instance() or "
                    "clone(), pass the new model's own component, or its name as a string."
                )
            self._checked[id(container)] = own
        return item if own is container else own if item is container else own[item.index()]

    def own_expression(self, expression: Any, argument: str) -> Any:
        leaves = identify_mutable_parameters(expression) if self._copies else ()
        own = {id(leaf): self.own(leaf, argument) for leaf in leaves if isinstance(leaf, ComponentData)}
        return replace_expressions(expression, own) if own else expression

    def _named(self, name: str, argument: str) -> ComponentBase:
        try:
            found = self.model.find_component(name)
        except (OSError, TypeError, ValueError, KeyError):  # Pyomo's parser of names raises the first two
            found = None
        if found is None:
            hint = near_miss(name, (component.name for component in self.model.component_objects()))
            raise ModelError(f"{argument} names {name!r}, which the model does not have{hint}.")
        if not isinstance(found, ComponentData | IndexedComponent):
            return next(self.items(found, argument))
        return found


def _in_order(component: IndexedComponent) -> Iterable[ComponentData]:
    """That of the index. Pyomo runs through a sparse component in the order in which it was filled."""
    index = component.index_set()
    if not (index.isfinite() and len(component) < len(index) and is_ordered(index)):
        return component.values()
    return [component[key] for key in index if key in component._data]


def _is_collection(given: object) -> bool:
    if isinstance(given, IndexedComponent_slice):
        return True
    return isinstance(given, Iterable) and not isinstance(given, Mapping) and getattr(given, "ndim", 1) > 0


def _is_reference(item: ComponentBase) -> bool:
    return isinstance(item, IndexedComponent) and item.is_reference()


def by_component(members: Iterable[ComponentData]) -> list[tuple[IndexedComponent, list[ComponentData]]]:
    """Each member once."""
    groups: dict[int, tuple[IndexedComponent, list[ComponentData]]] = {}
    for member in {id(member): member for member in members}.values():
        container = member.parent_component()
        groups.setdefault(id(container), (container, []))[1].append(member)
    return list(groups.values())


def covers(component: IndexedComponent, members: list[ComponentData]) -> bool:
    """Whether there is one of these members for each index."""
    return component.index_set().isfinite() and len(component.index_set()) == len(members)


def family(component: ComponentBase) -> str:
    """The name without indices, which like components in the members of an indexed block share."""
    block = component.parent_block()
    name = component.parent_component().local_name
    return name if block.parent_block() is None else f"{family(block)}.{name}"


def by_index(given: Any) -> Mapping[Any, Any] | None:
    """A dict, a Series or an indexed Param as a mapping, and None for anything else."""
    if isinstance(given, IndexedComponent):
        return dict(given.items()) if given.is_indexed() else None
    return given if isinstance(given, Mapping) else given.to_dict() if hasattr(given, "to_dict") else None


def call(rule: Any, member: ComponentData) -> Any:
    """As Pyomo calls a component's rule: with its block, and then the parts of the index."""
    index = member.index()
    parts = index if isinstance(index, tuple) else (index,) if member.parent_component().is_indexed() else ()
    return rule(member.parent_block(), *parts)


def is_rule(given: object) -> bool:
    """Components and slices can be called too."""
    return callable(given) and not isinstance(given, ComponentBase | IndexedComponent_slice) and not _is_term(given)


def _is_term(given: object) -> bool:
    return hasattr(given, "is_expression_type")
