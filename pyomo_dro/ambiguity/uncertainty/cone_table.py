"""A convex set as one matrix of rows, cut into cones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.matrices import owners, runs, with_data
from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES, triangle
from pyomo_dro.engines import Settings, Solution, Status, conic_engine, linear_engine
from pyomo_dro.tolerances import ROUNDING, TINY

Kind = tuple[Cone, int, float]  # a cone, its size and its exponent
LINEAR_KINDS: tuple[Kind, ...] = (Cone.ZERO, 1, 0.0), (Cone.NONNEGATIVE, 1, 0.0)
EQUAL, AT_LEAST = 0, 1  # their places in each table


@dataclass(frozen=True, eq=False)
class ConeTable:
    """The x for which `matrix @ x + constant` lies in the cones. Cone i is of the kind `kinds[kind_of[i]]`."""

    matrix: sparse.csr_array
    constant: np.ndarray
    kinds: tuple[Kind, ...]
    kind_of: np.ndarray

    @staticmethod
    def of(program: Program) -> ConeTable:
        """The program's rows and bounds."""
        blocks = with_bounds_as_rows(program).constraints
        kinds = {kind: place for place, kind in enumerate(LINEAR_KINDS)}
        places = [kinds.setdefault((block.cone, block.size, block.exponent), len(kinds)) for block in blocks]
        rows = stack(block.rows for block in blocks)
        kind_of = np.repeat(np.array(places, dtype=int), np.array([block.count for block in blocks], dtype=int))
        return ConeTable(rows.matrix(program.width), rows.constant, tuple(kinds), kind_of)

    @property
    def width(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def is_linear(self) -> bool:
        return bool((self.kind_of <= AT_LEAST).all())

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([size for _, size, _ in self.kinds])[self.kind_of]

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def cone_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def inward(self) -> np.ndarray:
        """For each row, its entry of a point inside its cone, or 0 for an equality."""
        result = np.zeros(len(self.constant))
        for place, kind in enumerate(self.kinds):
            own = self.kind_of[self.cone_of] == place
            result[own] = np.tile(_inner_point(kind), own.sum() // kind[1])
        return result

    def equals(self, other: ConeTable) -> bool:
        alike = self.kinds == other.kinds and self.matrix.shape == other.matrix.shape
        same = np.array_equal(self.kind_of, other.kind_of) and np.array_equal(self.constant, other.constant)
        return alike and same and not (self.matrix != other.matrix).nnz

    def rows_of(self, cones: np.ndarray) -> np.ndarray:
        return runs(self.starts[cones], self.sizes[cones])

    def only(self, cones: np.ndarray) -> ConeTable:
        rows = self.rows_of(cones)
        return ConeTable(self.matrix[rows], self.constant[rows], self.kinds, self.kind_of[cones])

    def extended(self, matrix: sparse.csr_array, constant: np.ndarray, kind: Kind) -> ConeTable:
        """With more cones of one kind."""
        kinds, whole = tuple(dict.fromkeys([*self.kinds, kind])), sparse.csr_array(sparse.vstack([self.matrix, matrix]))
        kind_of = np.append(self.kind_of, np.full(len(constant) // kind[1], kinds.index(kind)))
        return ConeTable(whole, np.append(self.constant, constant), kinds, kind_of)

    def at(self, origin: np.ndarray) -> ConeTable:
        """In the variables `x - origin`. What rounding leaves of a constant becomes 0."""
        constant, terms = (
            self.constant + self.matrix @ origin,
            np.abs(self.constant) + abs(self.matrix) @ np.abs(origin),
        )
        return replace(self, constant=np.where(np.abs(constant) <= ROUNDING * terms, 0.0, constant))

    def in_units(self, units: np.ndarray) -> ConeTable:
        """In the variables `x / units`, with each cone's longest row of length 1."""
        data, rows = self.matrix.data * units[self.matrix.indices], owners(self.matrix)
        lengths = self.largest(np.sqrt(np.bincount(rows, data**2, len(self.constant))))
        lengths = np.where(lengths > 0, lengths, self.largest(np.abs(self.constant)))
        lengths = np.where(lengths > TINY, lengths, 1.0)[self.cone_of]
        return replace(self, matrix=with_data(self.matrix, data / lengths[rows]), constant=self.constant / lengths)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each cone, the largest of its rows' values."""
        return np.maximum.reduceat(values, self.starts) if len(values) else np.zeros(0)

    def blocks(self, rows: Affine | None = None) -> list[ConeRows]:
        """One run for each kind, of the table's own rows or of others in their place."""
        rows = Affine.from_matrix(self.matrix, self.constant) if rows is None else rows
        kinds = self.kind_of[self.cone_of]
        return [ConeRows(cone, rows[kinds == k], size, power) for k, (cone, size, power) in enumerate(self.kinds)]

    def program(self) -> Program:
        program = Program()
        program.variables(self.width)
        program.constraints = self.blocks()
        return program

    def holds(self, x: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Whether each row of x is in the set, where each variable may be off by its slack."""
        values, sizes = x @ self.matrix.T + self.constant, abs(self.matrix)
        allowed = self.largest(sizes @ slack + ROUNDING * np.abs(self.constant))
        result = np.ones(len(x), dtype=bool)
        for place, block in enumerate(self.blocks(Affine.of(self.constant))):
            if (own := self.kind_of == place).any():
                inside = block.inside(values[:, own[self.cone_of]].ravel(), np.tile(allowed[own], len(x)))
                result &= inside.reshape(len(x), -1).all(axis=1)
        return result


def with_bounds_as_rows(program: Program) -> Program:
    """The same set, in free variables and without an objective."""
    lower, upper, result = program.lower, program.upper, Program()
    x, fixed = result.variables(program.width), lower == upper
    floors, ceilings = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    result.zero(x[fixed] - lower[fixed])
    result.nonnegative(stack([x[floors] - lower[floors], upper[ceilings] - x[ceilings]]))
    result.constraints = [block for block in (*program.constraints, *result.constraints) if len(block.rows)]
    return result


def solved(program: Program, vertex: bool = True, cautious: bool = False) -> Solution:
    """The precise solution of a program whose variables and objective are of size about 1."""
    program.sizes, program.objective_size = np.ones(program.width), 1.0
    engine = linear_engine() if vertex and program.cones <= LINEAR_CONES else conic_engine()
    solution = engine.solve(program, Settings(precise=True, cautious=cautious))
    # An objective that is constant on a flat set can stall short of that precision.
    return engine.solve(program, Settings()) if solution.status is Status.FAILED else solution


def _inner_point(kind: Kind) -> np.ndarray:
    cone, size, _ = kind
    if cone is Cone.SEMIDEFINITE:
        return np.equal(*triangle(int((2 * size) ** 0.5))).astype(float)
    known = {Cone.ZERO: [0.0], Cone.EXPONENTIAL: [-1.0, 1.0, 1.0], Cone.POWER: [1.0, 1.0, 0.0]}
    return np.array(known.get(cone, np.arange(size) == 0), dtype=float)
