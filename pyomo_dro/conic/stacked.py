"""A program's runs of rows as one matrix, so that thousands of small runs cost no more than a few large ones."""

from collections.abc import Collection, Iterator
from copy import copy
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import stack
from pyomo_dro.conic.cones import Cone, ConeRows
from pyomo_dro.conic.program import Program


def structure(program: Program) -> tuple[object, ...]:
    """The number of variables and the shapes of the runs of rows, as a key."""
    shapes = [(block.cone, block.size, block.exponent, len(block.rows.constant)) for block in program.constraints]
    return program.width, *shapes


def same_pattern(first: sparse.csr_array | sparse.csc_array, second: sparse.csr_array | sparse.csc_array) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)


def magnitudes(matrix: sparse.csr_array) -> sparse.csr_array:
    """`abs(matrix)` with its indices shared. On a small matrix, SciPy's checks take longer than the sums."""
    twin = copy(matrix)
    twin.data = np.abs(matrix.data)
    return twin


def largest_by_row(matrix: sparse.csr_array) -> np.ndarray:
    """The largest magnitude in each row."""
    largest, filled = np.zeros(matrix.shape[0]), np.flatnonzero(np.diff(matrix.indptr))
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return largest


class ConeIndex:
    """Where the runs and the cones lie among the stacked rows. Each linear row is a cone of its own.

    Run k has the rows from `starts[k]` on. Cone j has `sizes[j]` rows from `first_rows[j]` on, in run `run_of[j]`.
    """

    def __init__(self, blocks: list[ConeRows]) -> None:
        lengths = np.array([len(block.rows.constant) for block in blocks], dtype=int)
        sizes = np.array([block.size for block in blocks], dtype=int)
        self.starts = np.concatenate([[0], np.cumsum(lengths)])
        self.run_of = np.repeat(np.arange(len(blocks)), lengths // sizes)
        self.sizes = sizes[self.run_of]
        self.first_rows = np.cumsum(self.sizes) - self.sizes
        self.cone_of = np.repeat(np.arange(len(self.sizes)), self.sizes)
        firsts: dict[tuple[Cone, int, float], int] = {}
        kinds = [firsts.setdefault((block.cone, block.size, block.exponent), k) for k, block in enumerate(blocks)]
        kind_of = np.array(kinds, dtype=int)[self.run_of]
        self._kinds = []
        for k in firsts.values():
            if len(cones := np.flatnonzero(kind_of == k)):
                self._kinds.append((blocks[k], cones, (self.first_rows[cones, None] + np.arange(sizes[k])).ravel()))

    def kinds(self, among: Collection[Cone] = tuple(Cone)) -> Iterator[tuple[ConeRows, np.ndarray, np.ndarray]]:
        """For each shape of cone: a run that has it, all such cones, and their rows."""
        return (kind for kind in self._kinds if kind[0].cone in among)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The largest of the rows' values in each cone."""
        return np.maximum.reduceat(values, self.first_rows) if len(values) else values

    def inside(self, values: np.ndarray, slack: np.ndarray, among: Collection[Cone] = tuple(Cone)) -> np.ndarray:
        """For each cone, whether it is `among` these and its rows' values lie in it, up to its `slack`."""
        inside = np.zeros(len(self.sizes), dtype=bool)
        for block, cones, rows in self.kinds(among):
            inside[cones] = block.inside(values[rows], slack[cones])
        return inside


class StackedRows:
    """All the rows are `matrix @ x + constant`. Several readers share these arrays, so none may change them."""

    def __init__(self, program: Program) -> None:
        self.blocks = list(program.constraints)
        rows = stack([block.rows for block in self.blocks])
        self.matrix, self.constant, self.index = rows.matrix(program.width), rows.constant, ConeIndex(self.blocks)

    @cached_property
    def absolute(self) -> sparse.csr_array:
        return magnitudes(self.matrix)


_STACKED: WeakKeyDictionary[Program, StackedRows] = WeakKeyDictionary()


def stacked(program: Program) -> StackedRows:
    """The engine and each check of its answer ask for the same rows, which are stacked again only after a change."""
    rows = _STACKED.get(program)
    if rows is None or rows.blocks != program.constraints or rows.matrix.shape[1] != program.width:
        rows = _STACKED[program] = StackedRows(program)
    return rows
