"""The errors that the library raises. Each names the component, the cause and a way out."""

from collections.abc import Iterator
from contextlib import contextmanager


class DROError(Exception):
    """The base of every error that the library raises."""


class DataError(DROError, ValueError):
    """A number, an array or a label is not what it must be."""


class ModelError(DROError, ValueError):
    """A model or one of its components is not well formed."""


class UnsupportedError(DROError, ValueError):
    """The request is well formed, but no method or engine serves it."""


class SizeLimitError(UnsupportedError):
    """The requested form would be too large to build."""


class InfiniteRiskError(UnsupportedError):
    """The set allows tails so heavy that the measure has no finite value."""


class SolverError(DROError):
    """An engine failed on a problem that the library posed for its own use."""


class NotReformulatedError(DROError):
    """Uncertainty, or a matrix inequality, reached code that cannot take it.

    This is no ValueError, because Pyomo's writers catch those and carry on with NaN.
    """


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put `subject` in front of the message of any library error raised inside."""
    try:
        yield
    except DROError as error:
        prefix = f"'{subject}': "
        if not str(error).startswith(f"'{subject}'"):
            error.args = (prefix + str(error),)
        raise
