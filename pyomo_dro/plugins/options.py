"""Solver options in the forms that Pyomo passes them: a mapping, or a string such as "a=1 b=on"."""

import ast
import shlex
from collections.abc import Mapping
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_dro.errors import DataError

_FORMS = "options must be a dict, or a string such as 'presolve=off threads=1'"


def as_options(given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if isinstance(given, str):
        return _parsed(given)
    if isinstance(given, ConfigDict):  # from the command line's configuration file, which makes every value text
        return {key: literal(text) for key, text in given.value().items() if text is not None}
    if not isinstance(given, Mapping):
        raise DataError(f"{_FORMS}, not {given!r}.")
    return dict(given)


def _parsed(text: str) -> dict[str, Any]:
    try:
        words = shlex.split(text)
        if len(words) == 1 and text.strip()[0] in "'\"":
            words = shlex.split(words[0])
    except ValueError as error:
        raise DataError(f"{_FORMS}, not {text!r} ({error}).") from None
    for word in words:
        if "=" not in word:
            raise DataError(f"{_FORMS}. {word!r} has no value.")
    return {key: literal(value) for key, _, value in (word.partition("=") for word in words)}


def literal(text: Any) -> Any:
    """The number or flag that a text spells. Anything else stays as it is."""
    try:
        return {"true": True, "false": False, "inf": float("inf")}[text]
    except (KeyError, TypeError):
        pass
    try:
        return ast.literal_eval(text)
    except (SyntaxError, TypeError, ValueError):
        return text
