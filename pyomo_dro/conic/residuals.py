"""Checking a point against a program in the program's own units, whatever scaling a solver has used."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dro.conic.balancing import rebalanced
from pyomo_dro.conic.cones import Cone
from pyomo_dro.conic.program import SOS, Program
from pyomo_dro.conic.stacked import largest_by_row, stacked
from pyomo_dro.tolerances import FEASIBILITY, TIGHT

_NOISE = 0.1  # a variable at 0 may be off by this share of the tolerance, times the size at which it would matter
_ROUNDING = 1e-13  # of floating-point sums
_SLACK = 0.25  # a row with more slack than this share of its terms says little about the sizes of its variables
_MINOR = (1e-3, 1e-6)  # shares of the largest coefficient in a row
_SWEEPS = 8


@dataclass(frozen=True)
class Violation:
    """What is broken, in words, and the key of its run of rows if it is a row."""

    description: str
    key: int = -1


@dataclass(frozen=True, eq=False)
class Receipt:
    """That this point has passed the check of this convex program, at the usual tolerance."""

    program: Program
    x: np.ndarray

    def covers(self, program: Program, x: np.ndarray) -> bool:
        """Whether all the bounds and rows of another program were among those checked, at the same point."""
        whole = self.program
        return (
            program.is_convex
            and whole.groups[: len(program.groups)] == program.groups
            and whole.constraints[: len(program.constraints)] == program.constraints
            and np.array_equal(self.x[: program.width], x[: program.width])
        )


class Residuals:
    """Integers are exact, so their terms count as constants. That is why a big-M buys its row no tolerance."""

    def __init__(self, program: Program, skipped: Collection[int] = ()) -> None:
        """The runs of rows with the `skipped` keys count for the sizes, but are not checked."""
        self.program, self.integer, self.skipped = program, program.integer, skipped
        self.lower, self.upper = program.lower, program.upper
        rows = stacked(program)
        self._matrix, self._constant, self._index = rows.matrix, rows.constant, rows.index
        self._absolute, self._has_integers = rows.absolute, bool(self.integer.any())

    def violation(
        self, x: np.ndarray, tolerance: float = FEASIBILITY, least: float | np.ndarray = 0.0
    ) -> Violation | None:
        """The first thing that the point breaks, if the variables' sizes are at `least` these.

        Lazy constraints are left to their oracles.
        """
        x = x[: self.program.width]
        if not np.isfinite(x).all():
            return Violation("a variable has no finite value")
        if self._has_integers and (x != np.round(x))[self.integer].any():
            return Violation("an integer variable is fractional")
        if self._violation(x, tolerance, np.zeros(len(x))) is None:
            return None
        sizes = self.sizes(x)
        sizes[np.isnan(sizes)] = np.abs(x[~self.integer]).max(initial=1)
        return self._violation(x, tolerance, np.where(self.integer, 0, _NOISE * tolerance * np.maximum(sizes, least)))

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each variable, its magnitude at x or else the least at which it would matter in a row. NaN if unknown.

        Sizes spread from the rows' constants, through the rows that bind and only then through the others.
        """
        x = x[: self.program.width]
        balanced = rebalanced(self.program, x, small=False)
        return (self if balanced is None else Residuals(balanced.program))._sizes(x)

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        absolute, firsts = self._absolute, self._index.first_rows
        values, starts = (
            absolute.data * ~self.integer[absolute.indices],
            np.append(absolute.indptr[firsts], absolute.nnz),
        )
        slopes = sparse.csr_array((values, absolute.indices.copy(), starts), shape=(len(firsts), len(x)))
        slopes.sum_duplicates()
        if self._has_integers:
            slopes.eliminate_zeros()
        cones, columns = np.arange(len(firsts)).repeat(np.diff(slopes.indptr)), slopes.indices
        constants = self._index.largest(self._constants(x))
        constants[constants <= _ROUNDING * (slopes @ np.ones(len(x)))] = 0
        sizes = np.abs(x)
        binding = self._binding(x, constants + slopes @ sizes)
        known = self.integer | ((x != 0) & ((x == self.lower) | (x == self.upper)))

        def reach(chosen: np.ndarray, own: np.ndarray | float) -> np.ndarray:
            amounts = (constants + slopes @ sizes)[cones] / slopes.data - own
            usable, least = chosen & (amounts > TIGHT * own), np.full(len(x), np.inf)
            np.minimum.at(least, columns[usable], amounts[usable])
            return least

        # Minor coefficients come last. Variables that all took a huge size from them would confirm it to each other.
        shares = slopes.data / largest_by_row(slopes)[cones]
        major = [binding[cones] & (shares > share) for share in _MINOR if (shares <= share).any()]
        for chosen in (*major, binding[cones], np.ones(len(cones), dtype=bool)):
            for _ in range(_SWEEPS):
                if known.all():
                    break
                found = reach(chosen & ((constants > 0) | (slopes @ known > 0))[cones], 0.0)
                if not (fresh := ~known & np.isfinite(found)).any():
                    break
                sizes[fresh], known = found[fresh], known | fresh
        # A tiny coefficient may have given a huge size, which the variable's other rows and its bounds correct.
        most = np.minimum(reach(binding[cones], sizes[columns]), np.maximum(-self.lower, self.upper))
        sizes = np.maximum(np.abs(x), np.minimum(sizes, most))
        return np.where(self.integer, np.maximum(sizes, 1), np.where(known & (sizes > 0), sizes, np.nan))

    def _constants(self, x: np.ndarray) -> np.ndarray:
        if not self._has_integers:
            return np.abs(self._constant)
        return np.abs(self._constant + self._matrix @ np.where(self.integer, x, 0))

    def _binding(self, x: np.ndarray, terms: np.ndarray) -> np.ndarray:
        values = self._matrix @ x + self._constant
        return ~self._index.inside(values, -_SLACK * terms, (Cone.NONNEGATIVE, Cone.SECOND_ORDER))

    def _violation(self, x: np.ndarray, tolerance: float, noise: np.ndarray) -> Violation | None:
        allowed = tolerance * np.abs(x) * ~self.integer + noise
        if (beyond := np.maximum(self.lower - x, x - self.upper) - allowed).max(initial=0) > 0:
            return Violation(f"a variable is {beyond.max():.3g} outside its bounds")
        # In a cone such as x^2 <= 1 * t, the size of t would hide any error in x.
        balanced = rebalanced(self.program, x)
        rows = self if balanced is None else Residuals(balanced.program, self.skipped)
        if (found := rows._broken_row(x, tolerance, allowed)) is not None:
            return found
        for row in self.program.nonlinear:
            terms = row.formula.magnitude_at(x if row.formula.atoms or row.unit < 1 else np.abs(x) + noise / tolerance)
            value, slack = row.formula.at(x), tolerance * max(terms, row.unit)
            if not row.lower - slack <= value <= row.upper + slack:
                return Violation(f"'{row.name}' is violated")
        if any(_breaks(members, np.abs(x) > noise) for members in self.program.sos_constraints):
            return Violation("an SOS constraint is violated")
        return None

    def _broken_row(self, x: np.ndarray, tolerance: float, allowed: np.ndarray) -> Violation | None:
        values, terms = self._matrix @ x + self._constant, self._absolute @ np.abs(x) + np.abs(self._constant)
        slack = self._absolute @ allowed + tolerance * self._constants(x)
        # A row in integers alone is held as any solver would hold it: one unit too many is never rounding.
        index = self._index
        whole = self._absolute @ ~self.integer == 0 if self._has_integers else np.diff(self._matrix.indptr) == 0
        if whole.any():
            curved = index.sizes[index.cone_of] > 1
            slack = np.where(whole, np.maximum(slack * curved, tolerance * np.minimum(terms, 1)), slack)
        for cone in np.flatnonzero(~index.inside(values, index.largest(slack + _ROUNDING * terms))).tolist():
            key, first = int(index.run_of[cone]), index.first_rows[cone]
            block, row, value = self.program.constraints[key], int(first - index.starts[key]), abs(values[first])
            if key in self.skipped or (block.size == 1 and value <= TIGHT and row not in block.rows.rows):
                continue
            name = self.program.name_of(key, row) or block.name
            amount = f" by {value:.3g}" if block.size == 1 else ""
            return Violation(f"{repr(name) if name else 'a constraint'} is violated{amount}", key)
        return None


def _breaks(members: SOS, nonzero: np.ndarray) -> bool:
    places = np.flatnonzero(nonzero[members.columns])
    return len(places) > 1 and places[-1] - places[0] >= members.level
