"""Convex constraints that are known only through their cuts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dro.conic.affine import Affine


@dataclass(frozen=True, eq=False)
class Separation:
    """An oracle's answer at a point: `cuts >= 0` hold wherever the constraint does, and it is `excess` from holding.

    `spread` is the size of the quantities compared, which makes tolerances independent of units. A `suggestion` is
    a point of the whole program that satisfies this constraint and all that are not lazy.
    """

    cuts: Affine
    excess: float
    spread: float = 1.0
    suggestion: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class LazyRows:
    """`oracle(x[columns], accuracy)` separates, in the numbering of `columns`; `excess` may be off by `accuracy`.

    If the constraint is `f(x) <= x[columns[epigraph]]`, adding the excess to that variable makes a point satisfy it.
    `restriction(x[columns])` may give a program in the same numbering, all of whose points satisfy the constraint.
    """

    columns: np.ndarray
    oracle: Callable[[np.ndarray, float], Separation]
    epigraph: int | None = None
    restriction: Callable[[np.ndarray], Any] | None = None
