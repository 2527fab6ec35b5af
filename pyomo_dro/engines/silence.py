"""Keeping a solver's library off the terminal. SCIP and its LP solver write errors there, whatever they are told."""

import ctypes
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STREAMS = (1, 2)


class Silence:
    """Within `imposed`, the process's output goes nowhere, except within `lifted`, which is for callbacks."""

    def __init__(self) -> None:
        self._saved: dict[int, int] = {}
        self._sink, self._stderr = -1, sys.stderr

    @contextmanager
    def imposed(self) -> Iterator[None]:
        self._sink, self._stderr = os.open(os.devnull, os.O_WRONLY), sys.stderr
        for stream in _STREAMS:
            with suppress(OSError):  # a process without a console has no such stream
                self._saved[stream] = os.dup(stream)
        try:
            self._redirect(silent=True)
            yield
        finally:
            self._redirect(silent=False)
            for descriptor in (self._sink, *self._saved.values()):
                os.close(descriptor)
            self._saved = {}

    @contextmanager
    def lifted(self) -> Iterator[None]:
        self._redirect(silent=False)
        try:
            yield
        finally:
            self._redirect(silent=True)

    def _redirect(self, silent: bool) -> None:
        if not self._saved:
            return
        for text in (sys.stdout, sys.stderr) if silent else ():
            with suppress(AttributeError, OSError, ValueError):
                text.flush()
        sys.stderr = io.StringIO() if silent else self._stderr  # once Pyomo has used SCIP, its errors come this way
        if _LIBC is not None:
            _LIBC.fflush(None)
        for stream, saved in self._saved.items():
            os.dup2(self._sink if silent else saved, stream)


_LIBC = ctypes.CDLL(None) if os.name == "posix" else None
