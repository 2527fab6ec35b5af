"""The changes to a model. New components can be taken back, and the user's own are changed only at the very end."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import Constraint, ConstraintList, Objective, ObjectiveList, Param, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.components.risk import Risk
from pyomo_dro.plugins.robustify.selection import by_component
from pyomo_dro.plugins.robustify.substitution import contents
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.new_components import add
from pyomo_dro.translation.origins import block_of, logger
from pyomo_dro.translation.stand_ins import bound_row_of, link_stand_in, original_of, stand_in_of, unlink_stand_in

Make = Callable[[tuple[Any, ...], Any], IndexedComponent]  # from the index sets and what to initialise it with


class Draft:
    """The stand-ins made so far. Either `discard` or `commit` ends it."""

    def __init__(self, model: BlockData) -> None:
        self.model = model
        self.pairs: list[tuple[ComponentData, ComponentData]] = []
        self.bounds: list[tuple[ComponentData, str, ComponentData]] = []  # a variable, "lb" or "ub", and its row
        self.restored: list[ComponentData] = []  # rows that were replaced once, and are now active and certain
        self.warnings: list[str] = []
        self._active = {id(block) for block in model.block_data_objects(active=True)}
        self._added: list[IndexedComponent] = []
        self._containers: dict[tuple[int, str], IndexedComponent] = {}
        self._reused: dict[tuple[int, str], IndexedComponent | None] = {}
        self._appended: list[ComponentData] = []

    def is_in_force(self, member: ComponentData) -> bool:
        """Whether its block is an active part of the model."""
        return id(member.parent_block()) in self._active

    def add(self, block: BlockData, name: str, component: IndexedComponent) -> IndexedComponent:
        self._added.append(component)
        return add(block, name, component)

    def add_beside(self, source: IndexedComponent, suffix: str, component: IndexedComponent) -> IndexedComponent:
        """A stand-in would not count in a deactivated block, so there it moves up to the model."""
        if self.is_in_force(source):
            return self.add(source.parent_block(), f"{source.local_name}_{suffix}", component)
        return self.add(self.model, re.sub(r"\W+", "_", f"{source.name}_{suffix}"), component)

    def member(self, source: ComponentData, suffix: str, make: Make, content: Any) -> ComponentData:
        """A new member with the source's index, in a component that the source's siblings share."""
        component = source.parent_component()
        if not component.is_indexed():
            return self.add_beside(component, suffix, make((), content))
        if (earlier := self._earlier(component, suffix)) is not None and source.index() not in earlier:
            self._appended.append(earlier._setitem_when_not_present(source.index(), content))
            return self._appended[-1]
        if (container := self._containers.get((id(component), suffix))) is None:
            container = self.add_beside(component, suffix, make((component.index_set(),), {}))
            self._containers[id(component), suffix] = container
        return container._setitem_when_not_present(source.index(), content)

    def _earlier(self, component: IndexedComponent, suffix: str) -> IndexedComponent | None:
        """The component in which an earlier call put such stand-ins for the members of an indexed constraint."""
        if (key := (id(component), suffix)) not in self._reused:
            found = component.parent_block().component(f"{component.local_name}_{suffix}")
            is_ours = found is not None and component.ctype is Constraint and original_of(found) is component
            self._reused[key] = found if is_ours else None
        return self._reused[key]

    def discard(self) -> None:
        for member in self._appended:
            del member.parent_component()[member.index()]
        for component in reversed(self._added):
            if (block := component.parent_block()) is not None:
                block.del_component(component)

    def commit(self) -> None:
        rows = [source for source, _ in self.pairs if source.ctype in (Constraint, Objective, Risk)]
        for source in (*rows, *self.restored):
            _retire(stand_in_of(source))
        for source in self.restored:
            unlink_stand_in(source)
        for source, stand_in in self.pairs:
            link_stand_in(source, stand_in)
        for variable, end, row in self.bounds:
            _retire(bound_row_of(variable, end))
            link_stand_in(variable, row, end)
            getattr(variable, f"set{end}")(None)  # the nominal value need not lie in the set
        for variable, stand_in in (*self.pairs, *((own, stand_in_of(own)) for own, _, _ in self.bounds)):
            if isinstance(stand_in, AdaptiveTerm) and not variable.fixed:
                variable.set_value(None)  # no solve will give it another, so the old one would mislead
                _copied_by_index(stand_in)[stand_in.index()] = statement_of(variable)
        for source, stand_in in self.pairs:
            if source.ctype not in (Param, Var):
                _copied_by_index(stand_in)[stand_in.index()] = statement_of(source)
        for member in self._appended:
            member.activate()  # and so its component, which 'dro.reformulate' may have deactivated
        _deactivate(rows)
        if isinstance(duals := self.model.component("dual"), Suffix) and len(duals):
            for source in rows:
                duals.pop(source, None)
        for sentence in self.warnings:
            logger.warning(sentence)


def copied(stand_in: ComponentData) -> tuple[Any, ...]:
    """What the transformation left on the original, by which later edits show: its `statement_of`."""
    return _copied_by_index(stand_in).get(stand_in.index(), ())


def statement_of(member: ComponentData) -> tuple[Any, ...]:
    if member.ctype is Var:
        return member._lb, member._ub, member.domain
    return *contents(member), getattr(member, "sense", None)


def _copied_by_index(stand_in: ComponentData) -> dict[Any, tuple[Any, ...]]:
    return vars(stand_in.parent_component()).setdefault("_copied", {})


def _retire(earlier: ComponentData | None) -> None:
    """The stand-in of a row or a bound that the user has stated anew."""
    if earlier is not None:
        earlier.deactivate()
        if (block := block_of(earlier)) is not None:
            block.deactivate()


def _deactivate(rows: Iterable[ComponentData]) -> None:
    """A component that is filled by hand stays active, or Pyomo would ignore the members that are added later."""
    for component, members in by_component(rows):
        for member in members:
            member.deactivate()
        grows = isinstance(component, ConstraintList | ObjectiveList) or getattr(component, "rule", True) is None
        if not grows and not any(member.active for member in component.values()):
            component.deactivate()
