"""What every uncertainty set offers."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.uncertainty.arguments import vectors
from pyomo_dro.conic import Program
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.frozen import described
from pyomo_dro.inputs.scalars import number
from pyomo_dro.tolerances import FEASIBILITY, ROUNDING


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

    def contains(self, points: Numbers, tolerance: float = FEASIBILITY) -> Any:
        """Whether a point is in the set, or that for each row of a table.

        Each entry may be off by `tolerance` times its spread, and by rounding.
        """
        table, single = vectors(points, "points", self.dimension, self.labels)
        slack = number(tolerance, "tolerance", at_least=0) * self.spread + ROUNDING * (np.abs(self.mean) + self.spread)
        inside = self._contains(table, slack)
        return bool(inside[0]) if single else inside

    def support_function(self, direction: Numbers) -> Any:
        """The largest value of `direction @ z` on the set, which may be infinite, or that for each row of a table."""
        table, single = vectors(direction, "direction", self.dimension, self.labels)
        values = self.maximize(sparse.csr_array(table), search=True).values
        return float(values[0]) if single else values

    def worst_point(self, direction: Numbers) -> np.ndarray:
        """A point of the set at which `direction @ z` is largest, or one for each row of a table."""
        table, single = vectors(direction, "direction", self.dimension, self.labels)
        values, steps, _ = self.maximize(sparse.csr_array(table), search=True)
        if np.isinf(values).any():
            which = "this direction" if single else f"the direction in row {np.isinf(values).argmax()}"
            raise DataError(f"The set has no end in {which}, so no point is worst. Intersect it with a dro.Box.")
        points = self.mean + steps.toarray()
        return points[0] if single else points

    def __and__(self, other: "UncertaintySet") -> "UncertaintySet":
        """The points that lie in both sets."""
        from pyomo_dro.ambiguity.uncertainty.intersection import intersection  # it is built on this class

        if not isinstance(other, UncertaintySet):
            hint = "Use its .support." if isinstance(other, AmbiguitySet) else "Use one such as dro.Box(lower, upper)."
            raise DataError(f"Only uncertainty sets can be intersected, not {described(other)}. {hint}")
        return intersection(self, other)

    __rand__ = __and__

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Whether each row of `points` is in the set, where each entry may be off by its slack."""
        raise UnsupportedError(f"A {type(self).__name__} cannot test points. Compare them with its support_function.")
