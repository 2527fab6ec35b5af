"""Which written constraints hold each row of a program, so that their duals can be carried back to it."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.relational_expr import RelationalExpression
from scipy import sparse

from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.conic.cones import triangle, triangle_places
from pyomo_dro.conic.layout import EXPONENTIAL, ROTATED
from pyomo_dro.translation.kinds import Expression

Dual: TypeAlias = float | np.ndarray  # that of an LMI is a matrix


class WrittenRows:
    """`entries` holds the expression of each scaled row, with the runs one after the other.

    The rate of a row is the derivative of the optimal objective by a number added to that row.
    """

    def __init__(self) -> None:
        self.entries: list[Expression] = []
        self._relations: list[tuple[list[ConstraintData], list[int]]] = []
        self._matrices: list[tuple[ConstraintData, int, int]] = []
        self._epigraphs: list[range] = []

    def add(self, constraints: list[ConstraintData], rows: list[int]) -> None:
        """Each constraint has its row's entry as its left side, or as a term of its right side."""
        self._relations.append((constraints, rows))

    def add_matrix(self, constraint: ConstraintData, first_row: int, order: int) -> None:
        self._matrices.append((constraint, first_row, order))

    def add_epigraph(self, rows: range) -> None:
        """The rows of a cone whose second entry is a constant, which no constraint holds."""
        self._epigraphs.append(rows)

    def rates(self, duals: Mapping[ConstraintData, Dual]) -> np.ndarray:
        """The rate of each row, at the variables' values. Some solvers leave out the duals that are 0."""
        rates = np.zeros(len(self.entries))
        for constraints, rows in self._relations:
            for constraint, row in zip(constraints, rows, strict=True):
                rates[row] += self._sign(constraint, row) * duals.get(constraint, 0.0)
        for constraint, first, order in self._matrices:
            if constraint in duals:
                i, j = triangle(order)
                rates[first : first + len(i)] = -np.asarray(duals[constraint])[i, j] * np.where(i == j, 1, 2)
        for cone in self._epigraphs:  # a cone's multipliers are orthogonal to its entries
            levels = np.array([value(self.entries[row], exception=False) or 0.0 for row in cone])
            rates[cone[1]] = -(rates[cone] @ levels) / levels[1]
        return rates

    def weights(self, changes: Sequence[float]) -> dict[ConstraintData, Dual]:
        """The factors on the duals whose sum is the objective's derivative, if the rows change at these rates."""
        found: dict[ConstraintData, Dual] = {
            constraint: self._sign(constraint, row) * changes[row]
            for constraints, rows in self._relations
            for constraint, row in zip(constraints, rows, strict=True)
            if changes[row]
        }
        for constraint, first, order in self._matrices:
            if any(own := changes[first : first + order * (order + 1) // 2]):
                found[constraint] = -np.array(own)[triangle_places(order)]
        return found

    def _sign(self, constraint: ConstraintData, row: int) -> float:
        relation = constraint.expr
        return -right_side_sign(relation) if relation.args[0] is self.entries[row] else right_side_sign(relation)


def right_side_sign(relation: RelationalExpression) -> float:
    """Pyomo's dual of a two-sided relation, times this, is the objective's derivative by a number added on the right.

    The dual is the derivative by the bound, and the left side is the bound only if it alone has no variables.
    """
    left, right = (side.__class__ not in native_types and side.is_potentially_variable() for side in relation.args)
    return -1.0 if right and not left else 1.0


def row_scaling(conditioning: Conditioning) -> sparse.csr_array:
    """The matrix that takes a program's rows to the scaled ones.

    A rotated cone gets the sum and the difference of its first two rows. Where the last two rows of an exponential
    cone have different units, its first row makes up for that with a multiple of the second.
    """
    layout, height = conditioning.layout, len(conditioning.factors)
    rotated, exponential = (layout.first_rows[layout.cone_shapes == shape] for shape in (ROTATED, EXPONENTIAL))
    diagonal, units = np.ones(height), conditioning.links / conditioning.factors
    diagonal[rotated + 1] = -1
    rows = np.concatenate([np.arange(height), rotated, rotated + 1, exponential])
    columns = np.concatenate([np.arange(height), rotated + 1, rotated, exponential + 1])
    shifts = np.log(units[exponential + 1] / units[exponential + 2])
    values = np.concatenate([diagonal, np.ones(2 * len(rotated)), shifts])
    return sparse.csr_array((values * conditioning.factors[rows], (rows, columns)), shape=(height, height))
