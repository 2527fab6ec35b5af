"""Printing a Reference to our constraints.

Pyomo makes it a plain `IndexedConstraint`, which prints each member's body. Ours have none, and raise when asked.
A Reference's class cannot be chosen by its members, so the two printing methods of that class are wrapped.
"""

from typing import TextIO

from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.components.aliases import Printout
from pyomo_dro.translation.guards import GuardedConstraintData


def _names_ours(component: IndexedComponent) -> bool:
    return component.is_reference() and any(isinstance(member, GuardedConstraintData) for member in component.values())


def allow_printing() -> None:
    """Any other constraint prints as before."""
    plain_pprint, plain_display = IndexedConstraint._pprint, IndexedConstraint.display

    def _pprint(self: IndexedConstraint) -> Printout:
        header, items, *rest = plain_pprint(self)
        if _names_ours(self):
            rest = [("Member", "Active"), lambda _, member: [member.name, member.active]]
        return header, items, *rest

    def display(self: IndexedConstraint, prefix: str = "", ostream: TextIO | None = None) -> None:
        if not _names_ours(self):
            plain_display(self, prefix, ostream)
        elif self.active:
            self.pprint(ostream=ostream, prefix=prefix)

    IndexedConstraint._pprint, IndexedConstraint.display = _pprint, display
