"""The random vector of which several RandomParams are parts."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.ambiguity import AmbiguitySet, late_labels
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import Labels, flat, listing, near_miss
from pyomo_dro.inputs.levels import Keys


class _Unused(NamedTuple):
    """A column of the set that no RandomParam names."""

    name: str


class RandomVector:
    """It stands where a reader expects a RandomParam, with an entry for each column of the set, in that order.

    `given` is the set as it was passed, by which a later RandomParam finds its way here.
    """

    def __init__(self, given: AmbiguitySet, ambiguity: AmbiguitySet) -> None:
        self.given, self.ambiguity = given, ambiguity
        self._parts: list[IndexedComponent] = []
        self._entries: list[Any] | None = None

    def add(self, part: IndexedComponent) -> None:
        self._parts.append(part)
        self._entries = None

    @property
    def parts(self) -> list[IndexedComponent]:
        """Without those that were deleted from the model."""
        return [own for own in self._parts if own.parent_block() is not None] or self._parts

    @property
    def labels(self) -> Labels:
        labels = self.ambiguity.labels or range(self.ambiguity.dimension)
        return Keys.of(labels, getattr(labels, "names", ()), is_index=True)

    @property
    def name(self) -> str:
        return ", ".join(own.name for own in self.parts)

    local_name = name

    def __len__(self) -> int:
        return self.ambiguity.dimension

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def values(self) -> list[Any]:
        """For each column, the first entry that stands for it."""
        if self._entries is None:
            self._entries = [_Unused(f"column {label!r}") for label in self.labels]
            for part in reversed(self._parts):
                for entry in reversed(list(part.values())):
                    self._entries[entry.position] = entry
        return self._entries

    def parent_block(self) -> BlockData | None:
        return self.parts[0].parent_block()

    def parent_component(self) -> "RandomVector":
        return self

    def matched(self, ambiguity: AmbiguitySet) -> AmbiguitySet:
        """Another set for the same columns, in their order."""
        own, parts = self.ambiguity.labels, listing([part.name for part in self.parts])
        is_by_position = own is None and ambiguity.labels is not None and set(ambiguity.labels) != set(self.labels)
        try:
            ambiguity = settled(ambiguity) if is_by_position else ambiguity.ordered_by(self.labels)
        except DataError as error:
            raise DataError(
                f"The set of {parts} needs the columns {listing(self.labels)} as its index. {error}"
            ) from None
        if ambiguity.dimension != len(self):
            raise DataError(
                f"The set of {parts} has {len(self)} columns, but the {type(ambiguity).__name__} has "
                f"{ambiguity.dimension}. Give one with all of those columns."
            )
        return ambiguity if own is None or ambiguity.labels is not None else ambiguity._with(labels=own)

    def absorb(self, other: "RandomVector", model: BlockData) -> None:
        """Take over the parts of a vector whose set becomes this one's, and the decisions that see them."""
        if (other.matched(self.ambiguity).labels or self.labels) != self.labels:
            raise DataError(
                f"The set is that of '{self.name}', which holds its columns in another order than '{other.name}'. "
                "Declare all the parts with the same set."
            )
        for part in other.parts:
            part._whole = self
            self.add(part)
        for component in model.component_objects():
            members = component.values() if hasattr(type(component), "depends_on") else ()
            for member in (own for own in members if own.random_param is other):
                member.depends_on = member.depends_on

    def positions_of(self, columns: list[Any]) -> list[int]:
        """Each is a label or, unless those are numbers too, a position."""
        places = {label: place for place, label in enumerate(self.labels)}
        if self.ambiguity.labels is None or not any(isinstance(label, int) for label in places):
            places |= {place: place % len(self) for place in range(-len(self), len(self))}
        return [self._position(column, places) for column in columns]

    def _position(self, column: Any, places: Mapping[Hashable, int]) -> int:
        if not isinstance(column, Hashable):
            raise DataError(f"entries holds {column!r}, which is neither a label nor a position.")
        if (label := flat(column)) in places:
            return places[label]
        if self.ambiguity.labels is None:
            known = f"It has no labels, so give positions from 0 to {len(self) - 1}."
        else:
            known = f"Its columns are {listing(self.labels)}."
        guess = near_miss(label, self.ambiguity.labels or ())
        raise DataError(f"entries holds {label!r}{guess}, which is no column of the set. {known}")


def settled(ambiguity: AmbiguitySet) -> AmbiguitySet:
    """The set as it reads its data without an index."""
    if ambiguity.labels is not None:
        return ambiguity.ordered_by(ambiguity.labels)
    return ambiguity.ordered_by(tuple(range(ambiguity.dimension))) if ambiguity.dimension > 1 else ambiguity


def unstacked(ambiguity: AmbiguitySet) -> AmbiguitySet | None:
    """The set with a column for each entry, if its samples may be a long table that it has not yet read as one."""
    with suppress(DataError):
        if ambiguity._rebuild is not None and (own := ambiguity._rebuild(late_labels.UNINDEXED)) is not None:
            return settled(own)
    return None
