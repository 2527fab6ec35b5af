"""What engines keep between the solves of one solver object."""

from collections.abc import Hashable
from threading import Lock

_MOST_ENTRIES = 8  # a solve has its main program and a few inner ones
_MOST_NONZEROS = 5_000_000  # some hundred megabytes. Beside a larger solve, loading takes no time


class Workspace:
    """Loaded programs, which a solve of a program with the same structure starts from. The oldest are dropped."""

    def __init__(self, entries: int = _MOST_ENTRIES) -> None:
        self._most, self._lock = entries, Lock()
        self._entries: dict[Hashable, tuple[object, int]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[type["Workspace"], tuple[int]]:
        """A copy starts empty, since solvers' objects cannot be copied."""
        return Workspace, (self._most,)

    def take(self, key: Hashable) -> object:
        """The entry, or None. It leaves the workspace, so no two solves share it, and one that fails discards it."""
        with self._lock:
            return self._entries.pop(key, (None, 0))[0]

    def keep(self, key: Hashable, entry: object, nonzeros: int) -> None:
        if nonzeros > _MOST_NONZEROS:
            return
        with self._lock:
            entries = self._entries
            entries[key] = entry, nonzeros
            while len(entries) > self._most or sum(size for _, size in entries.values()) > _MOST_NONZEROS:
                del entries[next(iter(entries))]
