"""Big-Ms that are far larger than the terms which they switch off.

A solver takes an integer variable of 1e-7 for 0. Times a generous big-M that is enough to open its row, so the solver
may return a point that breaks the row, or prune the branch that holds the optimum.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.binaries import is_binary
from pyomo_dro.conic.cones import LINEAR_CONES, Cone, ConeRows
from pyomo_dro.conic.program import SOS, Program
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.conic.standard_form import StandardForm

_CANCELLED = 1e-15  # the share of two equal numbers that their difference may keep
GENEROUS = 3e4  # times the other terms of its row, from which a big-M can leak more than a rounding error


class Switches:
    """The terms that switch a program's linear rows: of binary variables, and of other integers as they leave 0.

    An equality counts as two inequalities. A row is closed where each of its switches is at its least.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.binary = program, is_binary(program.lower, program.upper, program.integer)
        self._keys = [key for key, block in enumerate(program.constraints) if block.cone is Cone.NONNEGATIVE]
        inequalities = stack(program.constraints[key].rows for key in self._keys)
        equalities = stack(block.rows for block in program.constraints if block.cone is Cone.ZERO)
        rows = stack([inequalities, equalities, -equalities])
        entries = self._entries = sparse.coo_array(rows.matrix(program.width))
        self._constant, self._equal = rows.constant, np.arange(len(rows)) >= len(inequalities)
        counting = (program.integer & (program.lower == 0))[entries.col] & (entries.data > 0)
        self._switching = self.binary[entries.col] | counting
        self._plain = self.binary[entries.col] & ~self._equal[entries.row]
        self._mixed = np.bincount(entries.row[~self._switching], minlength=len(rows)) > 0

    @cached_property
    def sizes(self) -> np.ndarray:
        """The variables' typical magnitudes, which the big-Ms of binary variables do not sway."""
        return self._fitted(self._replaced(self._plain & self._mixed[self._entries.row], 0.0))

    def generous(self, x: np.ndarray | None = None, sizes: np.ndarray | None = None) -> np.ndarray:
        """Marks the generous terms. At a point x with these `sizes` none is, if the big-Ms are all put to use there."""
        if x is None or sizes is None:
            return self._beyond(self._closed_sizes)
        least = np.fmin(self._closed_sizes, sizes)
        return self._beyond(least) & self._beyond(np.maximum(least, np.abs(x))).any()

    def beyond_indicators(self, generous: np.ndarray, x: np.ndarray | None, sizes: np.ndarray) -> list[int]:
        """The variables with a generous big-M in an equality, or by a point's sizes in a cone or a nonlinear row."""
        program, entries = self.program, self._entries
        switch = program.integer & (program.lower == 0) & (program.upper > 0)
        found = [entries.col[generous & self._equal[entries.row]]]
        if x is not None:
            found += [_in_cones(block, switch, sizes) for block in program.constraints if block.size > 1]
            for row in program.nonlinear:
                scale = max(row.formula.magnitude_at(np.where(switch, 0, x)), row.unit)
                found.append(
                    np.array([j for j, factor in row.formula.linear.items() if abs(factor) > GENEROUS * scale])
                )
        return [j for j in np.unique(np.concatenate(found)).astype(int).tolist() if switch[j]]

    def tightened(self) -> Program:
        """The same program, with each generous big-M no larger than the bounds that the rows imply require."""
        entries, (lower, upper) = self._entries, implied_bounds(self.program)
        ends = np.where(entries.data > 0, lower[entries.col], upper[entries.col])
        ends = np.where(self.binary[entries.col], entries.data < 0, ends)
        needed = np.maximum(-self._constant - np.bincount(entries.row, entries.data * ends, len(self._constant)), 0)
        chosen = self.generous() & self._plain & (needed[entries.row] < np.abs(entries.data) / 2)
        used = np.isin(np.arange(len(lower)), entries.col[np.isin(entries.row, entries.row[chosen])]) & ~self.binary
        twin = self._replaced(chosen, needed[entries.row[chosen]])
        bounds = np.where(used, lower, twin.lower), np.where(used, upper, twin.upper)
        return twin.with_bounds(*bounds, twin.integer) if chosen.any() else self.program

    def as_indicators(self, chosen: np.ndarray) -> Program:
        """The same program with an SOS1 constraint for each chosen term of an inequality.

        A slack takes the term's place. For a general integer that says less than the row did, so the row stays too.
        """
        entries, twin = self._entries, self._replaced(chosen & self._plain, 0.0)
        values, columns, owners = entries.data[chosen], entries.col[chosen], entries.row[chosen]
        slacks = twin.variables(len(values), "slack", 0, np.abs(values) * np.maximum(twin.upper[columns], 1))
        closed = twin.variables(len(values), "closed", 0, 1, integer=True)
        twin.nonnegative(closed - (values > 0) + Affine.variables(columns) * np.sign(values))
        twin.sos_constraints += [SOS(1, pair) for pair in np.column_stack([slacks.columns, closed.columns])]
        plain, count = self._plain[chosen], len(self._constant)
        self._put(twin, self._rows(chosen & self._plain, 0.0) + slacks[plain].scatter(owners[plain], count))
        twin.nonnegative((self._rows(chosen, 0.0) + slacks.scatter(owners, count))[np.unique(owners[~plain])])
        twin.sizes = self.sizes
        return twin

    @cached_property
    def _closed_sizes(self) -> np.ndarray:
        chosen = self._switching & self._mixed[self._entries.row]
        if self._plain[chosen].all():
            return self.sizes
        closed = self.program.copy()
        closed.constraints = [block for block in closed.constraints if block.cone not in LINEAR_CONES]
        closed.add(ConeRows(Cone.NONNEGATIVE, self._rows(chosen, 0.0)))
        return self._fitted(closed)

    def _fitted(self, program: Program) -> np.ndarray:
        return StandardForm(program.with_bounds(program.lower, program.upper, self.binary)).units

    def _beyond(self, sizes: np.ndarray) -> np.ndarray:
        entries, count, rest = self._entries, len(self._constant), ~self._switching
        terms = np.abs(entries.data) * np.where(rest, sizes[entries.col], 1)
        largest, least = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(largest, entries.row[rest], terms[rest])
        np.minimum.at(least, entries.row[rest], terms[rest])
        # An equality has a slack as large as its big-M. Among switches alone, the typical term is what is switched.
        typical = np.exp(
            np.bincount(entries.row, np.log(terms), count) / np.bincount(entries.row, minlength=count).clip(1)
        )
        others = np.where(self._mixed, np.where(self._equal, least, largest), typical)
        # What a row demands when it is closed counts too. So the weights in a knapsack are no big-Ms.
        demands = np.abs(self._rows(self._switching, 0.0).constant)
        return self._switching & (terms > GENEROUS * np.maximum(others, demands)[entries.row])

    def _rows(self, chosen: np.ndarray, magnitudes: np.ndarray | float) -> Affine:
        """With other magnitudes for the chosen terms. Each row stays as it is where they are at their least."""
        entries, values = self._entries, self._entries.data.copy()
        values[chosen] = np.sign(values[chosen]) * magnitudes
        change = np.bincount(entries.row, np.minimum(entries.data, 0) - np.minimum(values, 0), len(self._constant))
        constant = self._constant + change
        constant[np.abs(constant) <= _CANCELLED * np.abs(change)] = 0
        return Affine(entries.row.astype(np.int64), entries.col.astype(np.int64), values, constant)

    def _replaced(self, chosen: np.ndarray, magnitudes: np.ndarray | float) -> Program:
        twin = self.program.copy()
        self._put(twin, self._rows(chosen, magnitudes))
        return twin

    def _put(self, program: Program, rows: Affine) -> None:
        """Put the first of these rows in the place of the program's inequalities."""
        entries, start = sparse.coo_array(rows.matrix(program.width)), 0
        places, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        for key in self._keys:
            stop = start + len(program.constraints[key].rows)
            own = slice(*np.searchsorted(places, [start, stop]))
            block = Affine(places[own] - start, columns[own], entries.data[own], rows.constant[start:stop])
            program.constraints[key], start = replace(program.constraints[key], rows=block), stop


def _in_cones(block: ConeRows, switch: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    rows, others = block.rows, np.abs(block.rows.constant).reshape(-1, block.size).max(axis=1)
    terms, cones, rest = np.abs(rows.values), rows.rows // block.size, ~switch[rows.columns] & (rows.values != 0)
    np.maximum.at(others, cones[rest], terms[rest] * np.nan_to_num(sizes[rows.columns[rest]], nan=1e100))
    return rows.columns[(others[cones] > 0) & (terms > GENEROUS * others[cones])]
