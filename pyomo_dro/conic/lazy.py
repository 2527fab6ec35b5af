"""Convex constraints that join a program only as they are violated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dro.conic.affine import Affine

if TYPE_CHECKING:
    from pyomo_dro.conic.program import Program


@dataclass(frozen=True, eq=False)
class Separation:
    """An oracle's answer at a point: `cuts >= 0` hold wherever the constraint does, and it is `excess` from holding.

    `spread` is the size of the quantities compared, which makes tolerances independent of units. A `suggestion` is
    a point of the whole program that satisfies this constraint and all that are not lazy. If `settled`, it is the best
    such point with the same integers, and there is none where it is None.
    """

    cuts: Affine
    excess: float
    spread: float = 1.0
    suggestion: np.ndarray | None = None
    settled: bool = False


@dataclass(frozen=True, eq=False)
class LazyRows:
    """`oracle(x[columns], accuracy)` separates, in the numbering of `columns`; `excess` may be off by `accuracy`.

    If the constraint is `f(x) <= x[columns[epigraph]]`, adding the excess to that variable makes a point satisfy it.
    `restriction(x[columns])` gives a program in the same numbering, all of whose points satisfy the constraint.
    A `sketch` is one that only resembles the constraint, so that its optimum is a good point to start from.
    `unit` is the size of a typical term of f, if the oracle's spread does not allow for an f that is 0.
    """

    columns: np.ndarray
    oracle: Callable[[np.ndarray, float], Separation]
    epigraph: int | None = None
    restriction: Callable[[np.ndarray], "Program"] | None = None
    sketch: "Program | None" = None
    unit: float = 0.0


@dataclass(frozen=True, eq=False)
class DeferredRows:
    """Rows, with variables of their own, of which few will bind.

    `extend(program, x[columns])` adds those that x violates to a program whose variables are `columns`, each once.
    Given None for x, it adds all that are left.
    """

    columns: np.ndarray
    extend: Callable[["Program", np.ndarray | None], None]
