"""Checks of the arguments that several components take."""

import sys
import traceback
import warnings
from collections.abc import Mapping
from itertools import takewhile
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.indexed_component import UnindexedComponent_set

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.errors import ModelError


def is_scalar(index: tuple[object, ...]) -> bool:
    """Whether a component with these positional arguments has no index. Pyomo would try to make a set of any."""
    for given in index:
        if isinstance(given, AmbiguitySet) or (isinstance(given, np.ndarray) and given.ndim > 1):
            way_out = "Pass a set as ambiguity=, as in ambiguity=dro.Scenarios(data)."
        elif isinstance(given, Real):
            way_out = "For n entries, write range(n)."
        elif getattr(given, "is_expression_type", bool)():
            way_out = "Name the argument: expr= for a constraint, cost= or payoff= for a risk."
        else:
            continue
        raise ModelError(f"Positional arguments are index sets, which {type(given).__name__} is not. {way_out}")
    return not index or (len(index) == 1 and index[0] is UnindexedComponent_set)


def checked_method(method: object, options: object) -> tuple[str, dict[str, Any]]:
    if not isinstance(method, str):
        raise ModelError(f"method must be a name such as 'auto', not {method!r}.")
    if options is not None and not isinstance(options, Mapping):
        raise ModelError(f"options must be a dict, not {options!r}.")
    return method, dict(options or {})


def warn_of_reliability(alpha: object) -> None:
    """Many texts call the reliability alpha. The model would be valid, and all but ignore its risk."""
    if isinstance(alpha, float) and 0.9 <= alpha < 1:
        advice = f"for {alpha:.4g} reliability, pass {1 - alpha:.4g}"
        frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
        ours = sum(1 for _ in takewhile(lambda module: module.startswith("pyomo_dro."), frames))
        warnings.warn(f"alpha is the probability of the bad tail: {advice}.", stacklevel=ours + 1)
