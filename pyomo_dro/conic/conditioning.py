"""A program in the units in which a solver's default, absolute tolerances mean little."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dro.conic.layout import EXPONENTIAL, INEQUALITY, MATRIX, NORM, POWER, ROTATED, Layout
from pyomo_dro.conic.program import Program
from pyomo_dro.conic.scaling import power_of_two
from pyomo_dro.conic.sizes import typical_sizes

# Sizes in this range are left alone. Below it a tolerance of 1e-6 starts to count, and above it rounding nears that.
_SMALL, _LARGE = 2.0**-2, 2.0**17
_LOWERED = 2.0**13  # what a larger size becomes: at 1, its coefficient beside a huge risk would be huge
_LEAST_COEFFICIENT, _MOST_COEFFICIENT = 2.0**-17, 2.0**23  # well inside what solvers drop (1e-9) or refuse (1e15)
# Solvers take a cost under 1e-7 a unit for none. So a size this many times the objective's is large too, in a cone as
# well, though sizes up to the second number never are.
_BESIDE_OBJECTIVE, _NEVER_LARGE = 2.0**14, 2.0**2
_SPAN = 2.0**20  # the largest ratio of the sizes of two variables in a row
_COPIED = 2.0**4  # by how much more a held variable must fall short to be worth a copy
_SMALL_RISK = 2.0**-4  # below this, the 1e-8 by which Ipopt widens a limit starts to show
_PASSES = 2
_NEGLIGIBLE = 1e-7  # a term this small beside its row may be dropped
# The size of a quadratic cone's arguments. Near the apex a tolerance of 1e-6 on their squares is 1e-3 on themselves,
# so they must be large; far from it, much larger ones would ask for more digits than an LP has.
_SQUARED = 2.0**5
_CURVED = 1.0  # and of the other cones, whose rows grow as their arguments do
_BALANCED = 1 / 4, 16  # ratios of a cone's two factors that are left alone


@dataclass(frozen=True, eq=False)
class Run:
    """The scaled rows of one run, in compressed form. Row i equals `links[i]` times its cone's argument."""

    shape: int
    plain: bool
    ends: list[int]
    columns: list[int]
    values: list[float]
    constant: list[float]
    links: list[float]


@dataclass(frozen=True, eq=False)
class Scaled:
    """The program's variables are `units` times those written, and are typically of these `sizes`.

    Where `copies` is not 1, the runs hold that multiple of the written variable in its place. Of the `risks`, they
    hold at most that multiple.
    """

    units: np.ndarray
    copies: np.ndarray
    risks: np.ndarray
    sizes: np.ndarray
    runs: list[Run]


class Conditioning:
    """Integers keep their units, and so do variables that are `held`, though the rows may hold multiples of those.

    The runs before `first_run` are only evidence of sizes, and `is_whole` says that the model holds nothing else.
    The `risks` are held variables that bound a risk from above.
    """

    def __init__(
        self,
        program: Program,
        held: np.ndarray,
        first_run: int = 0,
        is_whole: bool = True,
        risks: np.ndarray | None = None,
    ) -> None:
        self.layout = layout = Layout(program)
        self.found = found = typical_sizes(layout, is_whole and not program.nonlinear and program.quadratic is None)
        self.sizes, self.matrix, self.constant = found.variables, layout.matrix, layout.constant
        worth = float((np.abs(program.objective.values) * self.sizes[program.objective.columns]).max(initial=0))
        self._large = min(max(_BESIDE_OBJECTIVE * worth, _NEVER_LARGE), _LARGE) if worth else _LARGE
        self._squared = min(_SQUARED, 2 * self._large)
        self.risks = np.zeros(program.width, dtype=bool) if risks is None else risks
        # What is unseen may be nonlinear too, and so reach Ipopt.
        is_curved = not is_whole or bool(program.nonlinear) or (layout.cone_shapes > INEQUALITY).any()
        self.units = self._variable_units(held & ~(is_curved & self.risks & (self.sizes < _SMALL_RISK)), first_run)
        self.copies = np.where(held, 1 / self.units, 1.0)
        divisors = self._argument_units(found.arguments)[layout.argument_of_row]
        counts = np.diff(self.matrix.indptr)
        # A row without variables keeps its unit, so that a rounding error in it stays one.
        idle = (counts == 0) & (layout.cone_shapes[layout.cone_of_row] <= INEQUALITY)
        divisors[idle] = 1
        self.matrix.data *= self.units[self.matrix.indices] / divisors.repeat(counts)
        self.links = self._row_factors(found.arguments[layout.argument_of_row] / divisors)
        self.links[idle] = 1
        self.matrix.data *= self.links.repeat(counts)
        self.factors = self.links / divisors
        self.constant = self.constant * self.factors
        self.levels = found.arguments[layout.argument_of_row] * self.factors  # the size of each row's terms
        self._places = np.zeros(program.width, dtype=np.int64)

    def whole(self) -> Scaled:
        return self.part(np.arange(len(self.units)), range(len(self.layout.shapes)))

    def part(self, columns: np.ndarray, runs: range) -> Scaled:
        """Some runs, with the columns that they use numbered in the order given."""
        layout, matrix, found = self.layout, self.matrix, []
        self._places[columns] = np.arange(len(columns))
        for k in runs:
            start, stop = layout.starts[k : k + 2]
            ends = matrix.indptr[start : stop + 1]
            span = slice(ends[0], ends[-1])
            lists = ends - ends[0], self._places[matrix.indices[span]], matrix.data[span]
            found.append(
                Run(
                    int(layout.shapes[k]),
                    bool(layout.plain[k]),
                    *(array.tolist() for array in (*lists, self.constant[start:stop], self.links[start:stop])),
                )
            )
        copies = self.copies[columns]
        return Scaled(self.units[columns] * copies, copies, self.risks[columns], self.sizes[columns], found)

    def _variable_units(self, held: np.ndarray, first_run: int) -> np.ndarray:
        """Ordinary sizes, except that a variable grows towards a huge one with which it shares a row.

        With integers in the model, HiGHS divides each row by its largest coefficient on a continuous variable, and
        then drops what is under 1e-9. A larger copy of a small variable survives its presolve; a smaller copy of a
        large one does not.
        """
        layout, integer = self.layout, self.layout.program.integer
        units = np.where(held | integer, 1.0, unit_for(self.sizes, self._large))
        sizes = self.sizes / units
        if sizes.max(initial=1) <= _SPAN * sizes.min(initial=1):
            return units
        entries, shapes = layout.matrix.tocoo(), layout.cone_shapes[layout.cone_of_row]
        terms = np.abs(entries.data) * self.sizes[entries.col]
        matters = terms > _NEGLIGIBLE * self.found.arguments[layout.argument_of_row[entries.row]]
        matters &= (shapes[entries.row] <= INEQUALITY) & (entries.row >= layout.starts[first_run])
        rows, columns = entries.row[matters], entries.col[matters]
        may_copy = integer.any() and (shapes <= INEQUALITY).all()
        for _ in range(_PASSES):
            largest, wanted = np.zeros(len(shapes)), sizes.copy()
            np.maximum.at(largest, rows, sizes[columns])
            np.maximum.at(wanted, columns, largest[rows] / _SPAN)
            stays = integer | (held & ~(may_copy & (wanted > _COPIED * sizes)))
            units /= np.where(stays, 1.0, power_of_two(wanted / sizes))
            sizes = self.sizes / units
        return units

    def _argument_units(self, sizes: np.ndarray) -> np.ndarray:
        """What to divide each argument by. The cones stay the same sets."""
        layout, units = self.layout, unit_for(sizes, self._large)
        first, shapes, plain = layout.first_arguments, layout.cone_shapes, layout.plain[layout.run_of_cone]
        at = first[shapes == NORM]
        units[at] = units[at + 1] = power_of_two(sizes[at + 1] / self._squared)
        for shape, level in ((ROTATED, self._squared), (POWER, _CURVED), (EXPONENTIAL, _CURVED)):
            cones = np.flatnonzero(shapes == shape)
            at, exponents, fixed = first[cones], layout.exponents[cones], plain[cones]
            seconds = layout.first_rows[cones] + 1
            side = np.where(fixed, layout.constant[seconds], power_of_two(sizes[at + 1] / level))
            other = at + 2 * (shape == EXPONENTIAL)
            ratio = power_of_two(np.sqrt(sizes[other] / np.where(fixed, side, sizes[at + 1]))) ** 2
            ratio[(ratio >= _BALANCED[0]) & (ratio <= _BALANCED[1])] = 1
            units[at + 1], units[other] = side, side * ratio
            if shape == EXPONENTIAL:
                units[at] = side
                self._shift(seconds[ratio != 1], np.log(ratio[ratio != 1]))
            else:
                units[at + 2] = side * ratio**exponents
        return units

    def _shift(self, rows: np.ndarray, amounts: np.ndarray) -> None:
        """`y exp(x / y) <= z` is the same as `y exp((x - a y) / y) <= z / exp(a)`."""
        if len(rows):
            shift = sparse.csr_array((amounts, (rows - 1, rows)), shape=(len(self.constant),) * 2)
            self.matrix, self.constant = self.matrix - shift @ self.matrix, self.constant - shift @ self.constant

    def _row_factors(self, levels: np.ndarray) -> np.ndarray:
        """Factors that bring the coefficients that matter into the range that solvers take."""
        matrix, height = self.matrix, len(levels)
        rows, values = np.arange(height).repeat(np.diff(matrix.indptr)), np.abs(matrix.data)
        matters = values * (self.sizes / self.units)[matrix.indices] > _NEGLIGIBLE * levels[rows]
        shapes = self.layout.cone_shapes[self.layout.cone_of_row]
        least, most = np.where(shapes > INEQUALITY, 1.0, np.inf), np.where(shapes > INEQUALITY, 1.0, 0)
        np.minimum.at(least, rows[matters], values[matters])
        np.maximum.at(most, rows, values)
        empty = (most == 0) | np.isinf(least)
        least[empty] = most[empty] = 1
        low, high = _LEAST_COEFFICIENT / least, _MOST_COEFFICIENT / most
        factors = np.where(low <= high, np.clip(1, low, high), np.sqrt(low * high))
        factors = np.maximum(factors, np.minimum(1, _SMALL / levels))
        return np.where(shapes == MATRIX, 1.0, power_of_two(factors))


def unit_for(sizes: np.ndarray | float, large: float = _LARGE) -> np.ndarray:
    """1 for ordinary sizes, and otherwise a power of two in which they are ordinary."""
    lowered = max(_LOWERED * large / _LARGE, 1.0)
    return power_of_two(np.where(sizes < _SMALL, sizes, np.where(sizes > large, sizes / lowered, 1)))
