"""Big-Ms that are far larger than the terms which they switch off.

A solver takes a binary variable of 1e-7 for 0. Times a generous big-M that is enough to open its row, so the solver may
return a point that breaks the row, or prune the branch that holds the optimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.binaries import is_binary
from pyomo_dro.conic.cones import Cone
from pyomo_dro.conic.program import OrderedSet, Program
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.conic.standard_form import StandardForm

GENEROUS = 3e4  # times the other terms of its row, from which a big-M can leak more than a rounding error


class Switches:
    """The binary terms of a program's inequalities. `sizes` are the variables' typical magnitudes without them."""

    def __init__(self, program: Program) -> None:
        self.program, self.binary = program, is_binary(program.lower, program.upper, program.integer)
        self._keys = [key for key, block in enumerate(program.constraints) if block.cone is Cone.NONNEGATIVE]
        rows = stack(program.constraints[key].rows for key in self._keys)
        self._entries, self._constant = sparse.coo_array(rows.matrix(program.width)), rows.constant
        self._switching = self.binary[self._entries.col]
        self._mixed = np.bincount(self._entries.row[~self._switching], minlength=len(rows)) > 0
        closed = self._with_coefficients(self._switching & self._mixed[self._entries.row], 0.0)
        closed = closed.with_bounds(program.lower, program.upper, self.binary)
        self.sizes = StandardForm(closed).units

    def generous(self, sizes: np.ndarray | None = None) -> np.ndarray:
        """Marks the generous terms. `sizes`, such as a solution's, count where they are smaller than ours."""
        entries, own = self._entries, self.sizes if sizes is None else np.fmin(self.sizes, sizes)
        terms, others = np.abs(entries.data) * own[entries.col], np.zeros(len(self._constant))
        np.maximum.at(others, entries.row[~self._switching], terms[~self._switching])
        # In a row of binary variables alone, the typical term is what a big-M switches.
        others[~self._mixed] = np.exp(_means(entries.row, np.log(terms), len(others)))[~self._mixed]
        # What a row demands when all its switches are off counts too. So the weights in a knapsack are no big-Ms.
        demands = self._constant + np.bincount(entries.row, np.minimum(entries.data, 0) * self._switching, len(others))
        return self._switching & (terms > GENEROUS * np.maximum(others, np.abs(demands))[entries.row])

    def tightened(self) -> Program:
        """The same program, with each generous big-M no larger than the bounds that the rows imply require."""
        entries, (lower, upper) = self._entries, implied_bounds(self.program)
        ends = np.where(
            self._switching, entries.data < 0, np.where(entries.data > 0, lower[entries.col], upper[entries.col])
        )
        needed = np.maximum(-self._constant - np.bincount(entries.row, entries.data * ends, len(self._constant)), 0)
        chosen = self.generous() & (needed[entries.row] < np.abs(entries.data) / 2)
        used = np.isin(np.arange(len(lower)), entries.col[np.isin(entries.row, entries.row[chosen])]) & ~self.binary
        twin = self._with_coefficients(chosen, needed[entries.row[chosen]])
        bounds = np.where(used, lower, twin.lower), np.where(used, upper, twin.upper)
        return twin.with_bounds(*bounds, twin.integer) if chosen.any() else self.program

    def as_indicators(self, chosen: np.ndarray) -> Program:
        """The same program with an SOS1 constraint for each chosen term, which a solver enforces by branching."""
        entries, twin = self._entries, self._with_coefficients(chosen, 0.0)
        values, columns = entries.data[chosen], entries.col[chosen]
        slacks = twin.variables(len(values), "slack", 0, np.abs(values))
        closed = twin.variables(len(values), "closed", 0, 1, integer=True)
        twin.zero(closed - (values > 0) + Affine.variables(columns) * np.sign(values))
        twin.ordered_sets += [
            OrderedSet(1, np.array(pair)) for pair in zip(slacks.columns, closed.columns, strict=True)
        ]
        rows = stack(twin.constraints[key].rows for key in self._keys)
        self._put(twin, rows + slacks.scatter(entries.row[chosen], len(rows)))
        twin.sizes = self.sizes
        return twin

    def _with_coefficients(self, chosen: np.ndarray, magnitudes: np.ndarray | float) -> Program:
        """With other magnitudes for the chosen terms. Each row stays as it is where they are at their least."""
        entries, twin = self._entries, self.program.copy()
        values = entries.data.copy()
        values[chosen] = np.sign(values[chosen]) * magnitudes
        change = np.bincount(entries.row, np.minimum(entries.data, 0) - np.minimum(values, 0), len(self._constant))
        constant = self._constant + change
        constant[np.abs(constant) <= 1e-15 * np.abs(change)] = 0
        self._put(twin, Affine(entries.row.astype(np.int64), entries.col.astype(np.int64), values, constant))
        return twin

    def _put(self, program: Program, rows: Affine) -> None:
        matrix, start = rows.matrix(program.width), 0
        for key in self._keys:
            own = slice(start, start := start + len(program.constraints[key].rows))
            program.constraints[key] = replace(
                program.constraints[key], rows=Affine.from_matrix(matrix[own], rows.constant[own])
            )


def _means(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)
