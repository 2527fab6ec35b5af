"""Linear rows and a few cones as sparse matrices, for SciPy or CVXPY to solve."""

import math

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse

from benchmarks.reliability.oracle.conic import Undecided, solve

Rows = sparse.csr_array
"""Affine functions of the variables. The first column holds their constants."""

_WIDTH = 20_000
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def mapped(matrix: np.ndarray, rows: Rows) -> Rows:
    return sparse.csr_array(np.atleast_2d(matrix)) @ rows


class Program:
    """The `inequalities` are at most 0, the `equalities` are 0, and each cone's first row bounds the others' norm."""

    def __init__(self) -> None:
        self.width = 0
        self.one = self.variables(1)
        self.inequalities, self.equalities, self.cones = [0 * self.one], [0 * self.one], list[Rows]()

    def variables(self, count: int) -> Rows:
        self.width += count
        return sparse.eye_array(count, _WIDTH, k=self.width - count, format="csr")

    def nonnegative(self, count: int) -> Rows:
        self.inequalities.append(-(found := self.variables(count)))
        return found

    def least(self, objective: Rows, lower: np.ndarray, upper: np.ndarray) -> float:
        """The optimum, which may be infinite, where the first variables after the constant have these bounds."""
        bounds = np.tile([-math.inf, math.inf], (self.width, 1))
        bounds[: len(lower) + 1] = np.column_stack([np.append(1, lower), np.append(1, upper)])
        costs = objective[:, : self.width].toarray()[0]
        below, zero = (sparse.vstack(own, "csr")[:, : self.width] for own in (self.inequalities, self.equalities))
        if self.cones and _linear(0 * costs, below, zero, bounds) == math.inf:  # Clarabel may not see that
            return math.inf
        method = self._conic if self.cones else _linear
        value = method(costs, below, zero, bounds)
        # A ray of falling cost is not enough: there must be a point too.
        return value if math.isfinite(value) else -math.inf if method(0 * costs, below, zero, bounds) < 1 else math.inf

    def _conic(self, costs: np.ndarray, below: Rows, zero: Rows, bounds: np.ndarray) -> float:
        v, fixed = cp.Variable(self.width), np.flatnonzero(bounds[:, 0] == bounds[:, 1])
        rows = [below @ v <= 0, zero @ v == 0, v[fixed] == bounds[fixed, 0]]
        for sign, ends in zip((-1, 1), bounds.T, strict=True):
            if len(held := np.setdiff1d(np.flatnonzero(np.isfinite(ends)), fixed)):
                rows.append(sign * (v[held] - ends[held]) <= 0)
        for size in {cone.shape[0] for cone in self.cones}:
            matrix = sparse.vstack([cone for cone in self.cones if cone.shape[0] == size], "csr")[:, : self.width]
            table = cp.reshape(matrix @ v, (-1, size), order="C")
            rows.append(cp.SOC(table[:, 0], table[:, 1:], axis=1))
        return solve(cp.Problem(cp.Minimize(costs @ v), rows))


def _linear(costs: np.ndarray, below: Rows, zero: Rows, bounds: np.ndarray) -> float:
    sides = below, np.zeros(below.shape[0]), zero, np.zeros(zero.shape[0])
    for presolve in (False, True):
        found = optimize.linprog(costs, *sides, bounds, options=_TIGHT | {"presolve": presolve})
        if found.status in (0, 2, 3):
            return float(found.fun) if found.status == 0 else math.inf
    raise Undecided(f"linprog ended with: {found.message}")
