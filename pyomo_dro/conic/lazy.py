"""Convex constraints that join a program only as they are violated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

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
class Tangent:
    """A smoothed function's `value` and `gradient` at a point. The plane through `floor` lies below the true function.

    `drift` is how far the smoothing's multipliers are from their centre, in the units of the value.
    """

    value: float
    gradient: np.ndarray
    floor: float
    drift: float
    spread: float


@dataclass(frozen=True, eq=False)
class Hessian:
    """The matrix `R'R`, where R stacks `dense` and `sparse`. `typical` is a usual size of each diagonal entry."""

    dense: np.ndarray
    sparse: sparse.csr_array
    typical: np.ndarray

    def matrix(self) -> np.ndarray:
        own = self.dense.T @ self.dense
        return own + (self.sparse.T @ self.sparse).toarray() if self.sparse.nnz else own


class Smoothing(Protocol):
    """A smooth convex function below f. It meets f at a minimum once its multipliers have been recentred enough."""

    def move(self, x: np.ndarray, accuracy: float) -> Tangent:
        """Go to x. The other methods speak of that point."""

    def hessian(self) -> Hessian:
        """It may be approximate."""

    def along(self, step: np.ndarray) -> Callable[[float], tuple[float, float]]:
        """A quick estimate of the value and of the slope at a share of this step."""

    def recentre(self, sharper: bool) -> None:
        """Make the present multipliers the centre, and if asked, smooth less."""


@dataclass(frozen=True, eq=False)
class LazyRows:
    """`oracle(x[columns], accuracy)` separates, in the numbering of `columns`; `excess` may be off by `accuracy`.

    If the constraint is `f(x) <= x[columns[epigraph]]`, adding the excess to that variable makes a point satisfy it.
    `restriction(x[columns])` gives a program in the same numbering, all of whose points satisfy the constraint.
    A `sketch` is one that only resembles the constraint, so that its optimum is a good point to start from.
    `unit` is the size of a typical term of f, if the oracle's spread does not allow for an f that is 0.
    `smoothing()` gives a new smoothing of f, on which Newton's method can work.
    """

    columns: np.ndarray
    oracle: Callable[[np.ndarray, float], Separation]
    epigraph: int | None = None
    restriction: Callable[[np.ndarray], "Program"] | None = None
    sketch: "Program | None" = None
    unit: float = 0.0
    smoothing: Callable[[], Smoothing] | None = None


@dataclass(frozen=True, eq=False)
class DeferredRows:
    """Rows, with variables of their own, of which few will bind.

    `extend(program, x[columns])` adds those that x violates to a program whose variables are `columns`, each once.
    Given None for x, it adds all that are left.
    """

    columns: np.ndarray
    extend: Callable[["Program", np.ndarray | None], None]
