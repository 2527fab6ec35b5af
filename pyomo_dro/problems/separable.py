"""Costs in which each random entry is switched by at most one binary variable."""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic.binaries import is_binary
from pyomo_dro.problems.problem import RiskProblem


@dataclass(frozen=True, eq=False)
class Separable:
    """Entry e has the coefficient `slopes[e]` where its variable `columns[e]` is 0, and else `slopes[e + size]`.

    These are its two states. The column is -1 for an entry without a variable.
    """

    columns: np.ndarray
    slopes: np.ndarray

    @property
    def entries(self) -> np.ndarray:
        """The entry of each state."""
        return np.tile(np.arange(len(self.columns)), 2)

    def states(self, x: np.ndarray) -> np.ndarray:
        """The state of each entry at x."""
        return np.arange(len(self.columns)) + len(self.columns) * ((self.columns >= 0) & (x[self.columns] > 0.5))


def separable(problem: RiskProblem) -> Separable | str:
    """The problem's cost in that form, or why it has none."""
    cost, decisions = problem.costs[0], problem.decisions
    if len(problem.costs) > 1 or cost.maxima or not problem.is_linear or decisions.definitions:
        return "needs a single cost that is affine in the variables and in the random vector"
    matrix, used = cost.base.slopes.compressed()
    binary = is_binary(decisions.lower, decisions.upper, decisions.integer)[used]
    if not binary.all():
        return f"needs binary variables on the random entries, and '{decisions.name_of(used[binary.argmin()])}' is not"
    if np.diff(matrix.indptr).max(initial=0) > 1:
        return "needs each random entry to multiply at most one variable"
    found, off = matrix.tocoo(), cost.base.slopes.constant
    columns, on = np.full(len(off), -1), off.copy()
    columns[found.row], on[found.row] = used[found.col], off[found.row] + found.data
    return Separable(columns, np.concatenate([off, on]))
