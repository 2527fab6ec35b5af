"""An AdaptiveVar for each variable that may wait for the data."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Set, Var
from pyomo.core.base.component import ComponentData
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.components import AdaptiveVar, RandomParam
from pyomo_dro.errors import DataError, DROError, ModelError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.plugins.robustify.draft import Draft
from pyomo_dro.plugins.robustify.random_vector import kind_of
from pyomo_dro.plugins.robustify.selection import Selector, by_component, by_index, call, covers, is_rule
from pyomo_dro.plugins.robustify.substitution import Copy, first_among
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.kinds import Expression, RandomEntry
from pyomo_dro.translation.stand_ins import stand_in_of


def adaptive_members(selector: Selector, adaptive: Any) -> list[ComponentData]:
    members = [] if adaptive is None else selector.members(adaptive, "adaptive")
    for component, (first, *_) in by_component(members):
        if component.ctype is not Var:
            raise ModelError(f"adaptive names '{component.name}', which is {kind_of(first)}. Pass variables.")
    return members


class Information:
    """The entries that each adaptive member sees. `depends_on` speaks of the user's parameters, and `entries` maps
    their ids to the random vector's.
    """

    def __init__(
        self,
        selector: Selector,
        depends_on: Any,
        adaptive: list[ComponentData],
        random: RandomParam,
        entries: dict[int, RandomEntry],
    ) -> None:
        self._selector, self._random, self._entries = selector, random, entries
        self._common, self._own = depends_on, dict[int, Any]()
        self._resolved: dict[int, tuple[Any, list[RandomEntry]]] = {}
        self.observed: set[int] = set()
        if depends_on is not None and not adaptive:
            raise ModelError("depends_on says what the adaptive variables see, but adaptive names none.")
        if isinstance(depends_on, Mapping):
            self._common = None
            found = [(self._variables(key, adaptive), given, key) for key, given in depends_on.items()]
            for members, given, key in sorted(found, key=lambda own: -len(own[0])):
                self._note(members, given, key)

    def of(self, member: ComponentData) -> RandomParam | list[RandomEntry]:
        given = self._own.get(id(member), self._common)
        if given is None:
            return self._random
        if is_rule(given):
            return self._seen(self._called(given, member), member)
        if id(given) not in self._resolved:
            self._resolved[id(given)] = given, self._seen(given, member)
        return self._resolved[id(given)][1]

    def _variables(self, key: Any, adaptive: list[ComponentData]) -> list[ComponentData]:
        if not isinstance(key, str) and not hasattr(key, "ctype"):
            raise ModelError(
                f"The keys of depends_on must be adaptive variables or their names, not {key!r}. "
                "To go by index, give a rule, or a dict for each variable."
            )
        members = self._selector.members(key, "depends_on")
        if set(map(id, adaptive)).isdisjoint(map(id, members)):
            raise ModelError(f"depends_on has the key '{key}', which adaptive does not name.")
        return members

    def _note(self, members: list[ComponentData], given: Any, key: Any) -> None:
        table = None if isinstance(given, IndexedComponent) else by_index(given)
        for member in members:
            if table is not None and table.get(member.index()) is None and not member.fixed:
                raise DataError(
                    f"depends_on has nothing for '{member.name}'{near_miss(member.index(), table)}. Give a list for "
                    f"each index of '{key}': an empty one if it is decided in advance."
                )
            self._own[id(member)] = given if table is None else table.get(member.index())

    def _called(self, rule: Any, member: ComponentData) -> Any:
        try:
            seen = call(rule, member)
        except TypeError as error:
            if error.__traceback__.tb_next.tb_next is not None:  # type: ignore[union-attr]
                raise  # it comes from inside the rule
            raise ModelError(
                f"The rule of depends_on does not take the block and the index of '{member.name}' ({error}). For "
                "variables with different indices, give a dict with a rule for each."
            ) from None
        if seen is None:
            raise ModelError(f"The rule of depends_on gives None for '{member.name}'. If it sees nothing, return [].")
        return seen

    def _seen(self, given: Any, member: ComponentData) -> list[RandomEntry]:
        seen = {}
        for item in self._selector.members(given, "depends_on"):
            entry = item if item.parent_component() is self._random else self._entries.get(id(item))
            if entry is None:
                raise ModelError(
                    f"depends_on lets '{member.name}' see '{item.name}', which uncertain does not name. A decision "
                    "can depend only on uncertain parameters."
                )
            self.observed.add(id(item))
            seen[id(entry)] = entry
        return list(seen.values())


def add_adaptive(
    draft: Draft, members: list[ComponentData], information: Information, policy: str, leaves: dict[int, Copy]
) -> list[tuple[ComponentData, Expression]]:
    """The members with their stand-ins. A fixed one stays as it is, and so does one that already has a stand-in."""
    pairs = []
    for component, own in by_component(members):
        fresh = []
        for member in own:
            if (earlier := stand_in_of(member)) is None and not member.fixed:
                fresh.append(member)
            elif isinstance(earlier, AdaptiveTerm):
                _require_agreement(member, earlier, information, policy)
        if fresh:
            stand_in = _adaptive_var(component, fresh, information, policy, leaves)
            draft.add_beside(component, "adaptive", stand_in)
            pairs += [(member, stand_in[member.index()]) for member in fresh]
    for member, rule in pairs:
        if member.is_integer():
            try:
                rule.planned()
            except DROError as error:
                raise type(error)(str(error).replace(rule.name, member.name)) from None
    draft.pairs += pairs
    return pairs


def _require_agreement(member: ComponentData, earlier: Any, information: Information, policy: str) -> None:
    seen = information.of(member)
    if policy not in ("auto", earlier.policy):
        raise ModelError(f"'{member.name}' is already adaptive, with another policy. Assign {earlier.name}.policy.")
    if isinstance(seen, list) and set(map(id, seen)) != set(map(id, earlier.depends_on)):
        raise ModelError(f"'{member.name}' is already adaptive, and sees other data. Assign {earlier.name}.depends_on.")


def _adaptive_var(
    component: IndexedComponent,
    members: list[ComponentData],
    information: Information,
    policy: str,
    leaves: dict[int, Copy],
) -> AdaptiveVar:
    known: dict[tuple[int, int], tuple[Expression, ...]] = {}

    def certain_bounds(lower: Expression, upper: Expression) -> tuple[Expression, ...]:
        """An uncertain bound becomes a constraint. Most members share their bounds."""
        if (key := (id(lower), id(upper))) not in known:
            known[key] = tuple(end if first_among([end], leaves) is None else None for end in (lower, upper))
        return known[key]

    def argument(values: list[Any]) -> Any:
        is_shared = all(own is values[0] for own in values)
        return values[0] if is_shared else dict(zip(indices, values, strict=True))

    indices = [member.index() for member in members]
    index = [component.index_set()] if component.is_indexed() else []
    if index and not covers(component, members):
        index = [Set(initialize=indices, dimen=index[0].dimen)]
    stand_in = AdaptiveVar(
        *index,
        depends_on=argument([information.of(member) for member in members]),
        policy=policy,
        domain=argument([member.domain for member in members]),
        bounds=argument([certain_bounds(member._lb, member._ub) for member in members]),
        units=component.get_units(),
        name=component.name,
    )
    stand_in.construct()  # outside the model, so that an error has the user's name, and Pyomo logs nothing
    return stand_in
