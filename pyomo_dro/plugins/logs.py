"""Sending what a solve prints to a file and to streams. Engines print from C, past Python's `sys.stdout`."""

import codecs
import ctypes
import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, BinaryIO

from pyomo_dro.errors import DataError

_TURN = threading.RLock()  # a process has one standard output, so solves that redirect it take turns


@contextmanager
def logged(path: Any, streams: Sequence[Any]) -> Iterator[None]:
    """Standard output goes to the file at `path`, if there is one, and to each of the streams."""
    if path is None and all(stream is sys.stdout for stream in streams):
        yield
        return
    with _TURN, ExitStack() as stack:
        # While this thread waited, standard output may have been the log of another.
        streams = [sys.stdout if getattr(stream, "closed", False) else stream for stream in streams]
        if path is None:
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "solve.log")
        try:
            # Not a pipe: an engine that holds the interpreter's lock would fill that, and wait for ever.
            file = stack.enter_context(open(os.fspath(path), "w", buffering=1, encoding="utf-8"))
        except (OSError, TypeError) as error:
            raise DataError(f"logfile must be a path that can be written ({error}).") from None
        _flush()
        console = stack.enter_context(open(os.dup(1), "w", encoding="utf-8"))
        if streams:
            targets = [console if _is_console(stream) else stream for stream in streams]
            stack.enter_context(_following(stack.enter_context(open(path, "rb")), targets))
        os.dup2(file.fileno(), 1)
        stack.callback(os.dup2, console.fileno(), 1)
        stack.enter_context(redirect_stdout(file))
        stack.callback(_flush)
        yield


@contextmanager
def _following(source: BinaryIO, streams: list[Any]) -> Iterator[None]:
    """Copy a growing file to the streams."""
    done, decoder = threading.Event(), codecs.getincrementaldecoder("utf-8")("replace")

    def follow() -> None:
        finished = False
        while not finished:
            finished = done.wait(0.1)
            if text := decoder.decode(source.read()):
                for stream in streams:
                    stream.write(text)
                    stream.flush()

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _is_console(stream: Any) -> bool:
    try:
        return stream.fileno() == 1
    except (AttributeError, OSError, ValueError):
        return False


def _flush() -> None:
    sys.stdout.flush()
    with suppress(AttributeError, OSError, TypeError):  # Windows has no such library
        ctypes.CDLL(None).fflush(None)
