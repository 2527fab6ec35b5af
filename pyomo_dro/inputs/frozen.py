"""The base of the library's plain values."""

import inspect
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pyomo_dro.errors import DataError


class Frozen:
    """An immutable value that prints its `_shown` attributes and is shared, not copied, by `clone`."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def _set(self, **attributes: object) -> None:
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self.__dict__[name] = value

    def _fields(self) -> dict[str, Any]:
        """What defines the value. Private attributes and cached properties are derived from it."""
        return {
            name: value
            for name, value in sorted(self.__dict__.items())
            if name[0] != "_" and not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _with(self, **attributes: object) -> Self:
        """A copy with some attributes replaced, unvalidated."""
        twin = object.__new__(type(self))
        twin._set(**(self._fields() | attributes))
        return twin

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to change '{name}'")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(
            np.array_equal(value, getattr(other, name))
            if isinstance(value, np.ndarray)
            else value == getattr(other, name)
            for name, value in self._fields().items()
        )

    def __hash__(self) -> int:
        return hash((type(self), *(v for v in self._fields().values() if isinstance(v, float))))

    def __repr__(self) -> str:
        return self._printed(self._shown)

    def _printed(self, names: tuple[str, ...]) -> str:
        shown = ", ".join(f"{name}={_brief(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({shown})"


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.size > 8:
        return f"<{'x'.join(map(str, value.shape))} array>"
    return "[" + ", ".join(_brief(item if value.ndim > 1 else float(item)) for item in value) + "]"


def instance(value: Any, kinds: type | tuple[type, ...], name: str, example: str) -> Any:
    """`value`, if it is of one of these kinds."""
    if isinstance(value, kinds):
        return value
    wrap = " Wrap a function of your own in Custom, where there is one." if inspect.isroutine(value) else ""
    raise DataError(f"{name} must be something like {example}, not {described(value)}.{wrap}")


def described(value: object) -> str:
    """The kind of a misplaced value. Several of our catalogues have a class of the same name."""
    if isinstance(value, type):
        return f"the class {value.__name__}: call it"
    catalogues = {"distortions", "divergences", "envelopes", "utilities"} & set(type(value).__module__.split("."))
    if catalogues and isinstance(value, Frozen):
        return f"dro.{catalogues.pop()}.{type(value).__name__}"
    return f"dro.{type(value).__name__}" if isinstance(value, Frozen) else type(value).__name__
