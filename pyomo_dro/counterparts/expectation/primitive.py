"""The dispatch of the shared primitive on the kind of set."""

from functools import singledispatch
from typing import Any

from pyomo_dro.conic import Affine, Program
from pyomo_dro.problems import RandomRows


@singledispatch
def worst_expectation(ambiguity: Any, program: Program, pieces: RandomRows) -> Affine:
    """Add variables and rows under which the result bounds the worst expectation of the largest piece."""
    raise NotImplementedError(type(ambiguity).__name__)
