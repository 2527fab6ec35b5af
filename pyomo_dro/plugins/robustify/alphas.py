"""Which constraints may fail, and how often."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase, ComponentData

from pyomo_dro.errors import DataError, ModelError, naming
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.scalars import is_number, tail_probability
from pyomo_dro.plugins.robustify.random_vector import kind_of
from pyomo_dro.plugins.robustify.selection import Selector, by_index, call, is_rule
from pyomo_dro.translation.kinds import Expression


class Alphas:
    """`given` is one alpha for all inequalities, or maps constraints, blocks and variables' bounds to theirs.

    The most specific key counts. None and 0 mean that the row must always hold.
    """

    def __init__(self, selector: Selector, given: Any) -> None:
        self._selector = selector
        self._alphas: dict[int, tuple[Expression | None, int]] = {}  # with the number of the key that gave it
        self._keys: list[str] = []
        self._used: set[int] = set()
        self.named: list[tuple[ComponentData, Expression | None]] = []
        if given is None:
            return
        if isinstance(given, list | tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
            pairs = list(given)
        else:
            pairs = list(given.items()) if isinstance(given, Mapping) else [(selector.model, given)]
        found = [(self._members(key), alpha, key) for key, alpha in pairs]
        for members, alpha, key in sorted(found, key=lambda own: -len(own[0])):
            self._note(members, alpha, "the model" if key is selector.model else f"'{key}'")

    def of(self, member: ComponentData, is_equality: bool = False) -> Expression | None:
        """An alpha for a whole block passes over its equalities."""
        around = member
        while self._alphas and around is not None:
            if (found := self._alphas.get(id(around))) is not None:
                if is_equality and found[0] is not None and around is member:
                    raise ModelError(
                        f"'{member.name}' is an equality, which cannot be a chance constraint: it almost never holds "
                        "under uncertainty. Leave it out of alpha, or make it an inequality."
                    )
                if is_equality and found[0] is not None:
                    return None
                self._used.add(found[1])
                return found[0]
            around = around.parent_block()
        return None

    def idle(self) -> list[str]:
        """The keys that decided nothing."""
        return [key for number, key in enumerate(self._keys) if number not in self._used]

    def _members(self, key: Any) -> list[ComponentData]:
        if not isinstance(key, ComponentBase | str | list | tuple) and not hasattr(key, "__iter__"):
            raise ModelError(f"The keys of alpha must be constraints or their names, not {key!r}.")
        members = [key] if key is self._selector.model else self._selector.members(key, "alpha")
        for member in members:
            if member.ctype not in (Constraint, Var, Block):
                raise ModelError(
                    f"alpha names '{member.name}', which is {kind_of(member)}. Pass constraints, blocks, or variables "
                    "with uncertain bounds. For the tail of the objective, pass measure=dro.CVaR(alpha)."
                )
        return members

    def _note(self, members: list[ComponentData], alpha: Any, key: str) -> None:
        table = by_index(alpha)
        if table is not None:
            indices = {member.index() for member in members}
            for index in (index for index in table if index not in indices):
                raise DataError(f"alpha has the index {index!r}, which {key} does not have{near_miss(index, indices)}.")
        for member in members:
            if table is not None and member.index() not in table:
                continue
            own = table[member.index()] if table is not None else call(alpha, member) if is_rule(alpha) else alpha
            with naming(member):
                self._alphas[id(member)] = self._checked(own), len(self._keys)
            if not isinstance(member, BlockData):
                self.named.append((member, self._alphas[id(member)][0]))
        self._keys.append(key)

    def _checked(self, alpha: Any) -> Expression | None:
        if alpha is None or (is_number(alpha) and alpha == 0):
            return None
        if hasattr(alpha, "is_expression_type"):
            return self._selector.own_expression(alpha, "alpha")
        return tail_probability(alpha)
