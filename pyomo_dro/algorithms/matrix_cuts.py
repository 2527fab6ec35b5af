"""LMIs for engines that take none: as eigenvector cuts, `v' M(x) v >= 0`."""

import numpy as np

from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.cones import triangle, triangle_places
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.engines import Budget, ClarabelEngine, Settings


def with_matrix_cuts(program: Program, budget: Budget) -> Program:
    """The program with its LMIs made lazy."""
    oracle, twin = _MatrixOracle(program, budget), program.copy()
    # The diagonals stay, in the LMIs' places, so that the other rows keep their keys.
    twin.constraints = [_diagonal(block) if block.cone is Cone.SEMIDEFINITE else block for block in program.constraints]
    twin.lazy.append(LazyRows(np.arange(program.width), oracle))
    return twin


def _diagonal(block: ConeRows) -> ConeRows:
    return ConeRows(Cone.NONNEGATIVE, block.rows[np.tile(np.equal(*triangle(block.order)), block.count)])


class _MatrixOracle:
    """Eigenvector cuts converge slowly by themselves. So for each new choice of the integers Clarabel solves for the
    other variables: the eigenvectors of its dual matrices are the cuts that matter, and its solution is feasible.
    """

    def __init__(self, program: Program, budget: Budget) -> None:
        self.program, self.budget, self.integer = program, budget, program.integer
        self.blocks = {key: b for key, b in enumerate(program.constraints) if b.cone is Cone.SEMIDEFINITE}
        self._tried: set[bytes] = set()

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        cuts, excess, suggestion = [], -np.inf, None
        for block in self.blocks.values():
            values = block.rows.at(x)
            size = max(np.abs(values).max(), 1e-3 * block.rows.magnitude())
            cuts.append(_cuts(block, -values / size, 1e-9) / size)
            excess = max(
                excess,
                -np.linalg.eigvalsh(values.reshape(block.count, -1)[:, triangle_places(block.order)]).min() / size,
            )
        whole = np.round(x[self.integer]) + 0.0
        # The first call always solves: with fractional values that is the continuous relaxation.
        integral = np.allclose(whole, x[self.integer], rtol=0, atol=1e-6)
        if not self.program.nonlinear and (not self._tried or (integral and whole.tobytes() not in self._tried)):
            suggestion = self._solve(x, cuts, fix=bool(self._tried))
            self._tried.add(whole.tobytes() if self._tried else b"relaxation")
        return Separation(stack(cuts), excess, 10.0, suggestion)

    def _solve(self, x: np.ndarray, cuts: list[Affine], fix: bool) -> np.ndarray | None:
        held, program = self.integer & fix, self.program
        fixed = program.with_bounds(
            np.where(held, np.round(x), program.lower), np.where(held, np.round(x), program.upper)
        )
        fixed.lazy, fixed.ordered_sets = [], []
        solution = ClarabelEngine().solve(fixed, Settings(budget=self.budget))
        for key, block in self.blocks.items() if solution.duals is not None else ():
            assert solution.duals is not None
            halves = np.tile(np.where(np.equal(*triangle(block.order)), 1, 0.5), block.count)
            dual = solution.duals[key] * halves
            cuts.append(_cuts(block, dual / (np.abs(dual).max() or 1), 1e-7) / block.rows.magnitude())
        return solution.x if solution.status.solved and fix and not program.ordered_sets else None


def _cuts(block: ConeRows, entries: np.ndarray, least: float) -> Affine:
    """One cut for each eigenvector of the matrices with these entries whose eigenvalue is above `least`."""
    rows, columns = triangle(block.order)
    cuts = []
    for k, matrix in enumerate(entries.reshape(block.count, -1)[:, triangle_places(block.order)]):
        values, vectors = np.linalg.eigh(matrix)
        chosen = vectors[:, values > least].T
        weights = chosen[:, rows] * chosen[:, columns] * np.where(rows == columns, 1, 2)
        cuts.append(block.rows[k * block.size : (k + 1) * block.size].mapped(weights))
    return stack(cuts)
