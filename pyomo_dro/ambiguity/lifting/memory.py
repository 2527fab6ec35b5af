"""What has been worked out for a set, kept with the set."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

from pyomo_dro.ambiguity.base import AmbiguitySet

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Give the identical result for one set and equal other arguments, by which components are put in batches."""

    @wraps(function)
    def once(ambiguity: AmbiguitySet, *arguments: Hashable) -> Any:
        known, key = vars(ambiguity).setdefault("_liftings", {}), (function.__name__, arguments)
        if (found := known.get(key)) is None:
            found = known[key] = function(ambiguity, *arguments)
        return found

    return cast(Function, once)
