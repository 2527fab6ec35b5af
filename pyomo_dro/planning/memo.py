"""What one plan leaves for the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class Memo:
    """Results by the object that they were made from. What a whole round has not asked for is dropped."""

    def __init__(self) -> None:
        self._old: dict[Hashable, tuple[object, Any]] = {}
        self._new: dict[Hashable, tuple[object, Any]] = {}

    def next_round(self) -> None:
        self._old, self._new = self._new, {}

    def get(self, source: object, conditions: Hashable, make: Callable[[], Result]) -> Result:
        key = id(source), conditions
        # The entry holds the source, so that no other object can get its id.
        self._new[key] = entry = self._new.get(key) or self._old.get(key) or (source, make())
        return entry[1]
