"""The analytic centre of a convex set, and the widths of Dikin's ellipsoid, which do not depend on units."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_dro.ambiguity.uncertainty.cone_table import AT_LEAST, EQUAL, ConeTable
from pyomo_dro.ambiguity.uncertainty.interior import Interior
from pyomo_dro.conic import Affine, Cone
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, ROUNDING, SOLVER_ZERO, TINY

_MOST_STEPS = 60
_LENGTHS = 2.0 ** np.arange(-12, 12.5, 0.5)  # of a step, among which the best is taken
_NEAR = 100.0  # units from 0 within which springs rest. On an unbounded set the start may have drifted far.
_COLUMNS = 128  # of an inverse, held at once
_SOFTNESS = 1e-18  # of an equality, so that a repeated one does not make the system singular
_LEAST_PIVOT = 0.01  # beside the largest in its column. Insisting on that one would fill the factors.


def centred(start: Interior, recedes: np.ndarray, move: bool = True) -> Interior:
    """The point that maximises the product of the slacks, with the widths there as units.

    An unbounded set has no such point, so the variables marked in `recedes` are held by springs. The
    point stays where it is without `move`, and in cones other than linear and second-order ones.
    """
    table, point, units = start
    springs = recedes.astype(float)
    if not len(table.constant):
        return start
    move = move and all(table.kinds[k][0] is Cone.SECOND_ORDER for k in np.unique(table.kind_of) if k > AT_LEAST)
    barrier = _Barrier(table.at(point).in_units(units), springs, np.clip(point / units, -_NEAR, _NEAR) - point / units)
    y = np.zeros(table.width)
    for _ in range(_MOST_STEPS if move else 0):
        step = barrier.newton_step(y)
        values = barrier.values(y + _LENGTHS[:, None] * step)
        if not np.isfinite(values.min()):  # rounding has put the start on the boundary, and no step leads inside
            break
        gain = barrier.values(y[None, :])[0] - values.min()
        if gain < SOLVER_ZERO:  # the values no longer tell the steps apart, but a full one doubles the digits
            for _ in range(2):
                ahead = y + barrier.newton_step(y)
                y = ahead if np.isfinite(barrier.values(ahead[None, :])[0]) else y
            break
        y = y + _LENGTHS[values.argmin()] * step
    widths = barrier.widths(y) * units
    widths, centre = np.where(widths > 0, widths, units), point + y * units
    return Interior(table, np.where(np.abs(centre) <= ACCUMULATED_ROUNDING * widths, 0.0, centre), widths)


class _Barrier:
    """The sum of `-log(slack)`, of `-log(t**2 - |w|**2)` and of the springs' energies."""

    def __init__(self, table: ConeTable, springs: np.ndarray, rest: np.ndarray) -> None:
        self.table, self.springs, self.rest = table, springs, rest
        self.is_round = np.array([kind[0] is Cone.SECOND_ORDER for kind in table.kinds])[table.kind_of]
        self.signs = np.where(table.inward > 0, 1.0, -1.0)

    def values(self, points: np.ndarray) -> np.ndarray:
        slacks = self._slacks(points)[:, self.table.kind_of != EQUAL]
        logs = np.log(np.maximum(slacks, TINY)) @ (1.0 + self.is_round[self.table.kind_of != EQUAL])
        return np.where((slacks > 0).all(axis=1), (points * (points / 2 - self.rest)) @ self.springs - logs, np.inf)

    def newton_step(self, y: np.ndarray) -> np.ndarray:
        system, rows = self._system(y)
        rows = np.where(self.table.kind_of[self.table.cone_of] == EQUAL, -rows, rows)
        return system.solve(np.concatenate([self.springs * (self.rest - y), rows, np.zeros(self.is_round.sum())]))[
            : len(y)
        ]

    def widths(self, y: np.ndarray) -> np.ndarray:
        """The roots of the diagonal of the inverse Hessian."""
        system, squares = self._system(y)[0], np.zeros(len(y))
        for start in range(0, len(y), _COLUMNS):
            own = np.arange(start, min(start + _COLUMNS, len(y)))
            squares[own] = system.solve(np.eye(system.shape[0], len(own), -start, order="F"))[own, own - start]
        return np.sqrt(np.abs(squares))

    def _slacks(self, points: np.ndarray) -> np.ndarray:
        """For each point and cone: the row's value, or the root of `t**2 - |w|**2`, which is 0 outside."""
        table = self.table
        rows = points @ table.matrix.T + table.constant
        firsts = rows[:, table.starts]
        if not self.is_round.any():
            return firsts
        lengths = np.sqrt(np.add.reduceat(rows**2 * (self.signs < 0), table.starts, axis=1))
        return np.where(self.is_round, np.sqrt(np.maximum(firsts - lengths, 0) * np.abs(firsts + lengths)), firsts)

    def _system(self, y: np.ndarray) -> tuple[SuperLU, np.ndarray]:
        """The factors of Newton's equations, and the rows, each divided by its cone's slack.

        The inverse Hessian of a second-order cone is then `s s' - diag(1, -1, ..., -1) / 2`. A border holds s.
        """
        table, cone_of = self.table, self.table.cone_of
        rows, slacks = table.matrix @ y + table.constant, self._slacks(y[None, :])[0]
        if (other := (table.kind_of > AT_LEAST) & ~self.is_round).any():
            slacks = np.where(other, _depths(table, rows), slacks)
        is_equal, is_round = table.kind_of == EQUAL, self.is_round[cone_of]
        slacks = np.maximum(slacks, ROUNDING)
        slacks = np.where(is_equal, slacks[~is_equal].min(initial=1), slacks)[cone_of]
        matrix, rows = sparse.diags_array(1 / slacks) @ table.matrix, rows / slacks
        diagonal = np.where(is_round, self.signs / 2, np.where(is_equal[cone_of], -_SOFTNESS, -1.0))
        places = np.flatnonzero(is_round), (np.cumsum(self.is_round) - 1)[cone_of[is_round]]
        border = sparse.csr_array((-rows[is_round], places), (len(rows), int(self.is_round.sum())))
        blocks = [
            [sparse.diags_array(self.springs + _SOFTNESS**2), matrix.T, None],
            [matrix, sparse.diags_array(diagonal), border],
            [None, border.T, sparse.eye_array(border.shape[1])],
        ]
        try:
            return splu(sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", _LEAST_PIVOT), rows
        except RuntimeError:  # rounding has swallowed the softness of a repeated equality
            blocks[1][1] = sparse.diags_array(diagonal - ACCUMULATED_ROUNDING * is_equal[cone_of])
            return splu(sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", _LEAST_PIVOT), rows


def _depths(table: ConeTable, rows: np.ndarray) -> np.ndarray:
    """How far each cone's rows can move outward, within a factor of 2."""
    powers, blocks = np.full(len(table.kind_of), -64), table.blocks(Affine.of(rows))
    for step in 2 ** np.arange(6, -1, -1):
        moved = rows - table.inward * 2.0 ** (powers + step)[table.cone_of]
        for place, block in enumerate(blocks):
            if (own := table.kind_of == place).any():
                powers[own] += step * block.inside(moved[own[table.cone_of]], np.zeros(own.sum()))
    return 2.0**powers
