"""What every uncertainty set offers."""

from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.conic import Program


class Maxima(NamedTuple):
    """For each of some linear functions, its largest value on a set and the step from the set's mean to that point.

    An infinite value has a step to some point of the set. Unless `exact`, the values are upper bounds.
    """

    values: np.ndarray
    steps: sparse.csr_array
    exact: bool = True


class Hull(NamedTuple):
    """The least affine space that holds a set: `origin + basis @ w`, where the basis has independent columns."""

    origin: np.ndarray
    basis: sparse.csr_array


class Case(NamedTuple):
    """One part of a union: the points `origin + basis @ w` for all w in `points`."""

    points: "UncertaintySet"
    origin: np.ndarray
    basis: sparse.csr_array


class UncertaintySet(AmbiguitySet):
    """A set of points, and as an ambiguity set all the distributions on them. Its `mean` is its centre."""

    is_exact: bool = True
    """False for a convex set that stands in for a smaller one, which makes its counterparts safe."""

    @property
    def support(self) -> Self:
        return self

    @property
    @abstractmethod
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest value of each entry, which may be infinite."""

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.ranges).all())

    @property
    @abstractmethod
    def hull(self) -> Hull:
        """The space on which an equality must hold if it holds on the set."""

    @abstractmethod
    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        """The maximum of each row of `slopes` times z.

        `noise` has a number for each of `slopes.data`, by which a solver's rounding may have moved it. A value is
        infinite only if it is so for all slopes that near. With `search`, a set that is not exact may take a global
        search to give exact values.
        """

    def region(self) -> Program:
        """A convex set as rows in cones, without bounds on the variables. The first variables are `z - mean`."""
        raise NotImplementedError(type(self).__name__)

    @property
    def cases(self) -> tuple[Case, ...]:
        """The convex parts of a union, and nothing for any other set."""
        return ()
