"""A master of cutting planes that is unbounded: either cuts from far out bound it, or the model is unbounded too."""

from collections.abc import Callable, Generator

import numpy as np

from pyomo_dro.algorithms.oracles import Oracles, Probe
from pyomo_dro.algorithms.verdicts import has_ray
from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Session, Status
from pyomo_dro.tolerances import FEASIBILITY

LARGEST_BOX = 1e9  # times the first
_FAR_OUT = 1e-3  # of the box: a variable of this size has followed the ray
_MANY_FALLS = 5  # boxes in each of which the best feasible point has doubled its gain


class GrowingBox:
    """`cut(x, candidate)` asks the oracles at x, and adds their cuts to the master, of which `start` is a point."""

    def __init__(
        self, oracles: Oracles, master: Session, cut: Callable[[np.ndarray, bool], Probe], start: np.ndarray
    ) -> None:
        self.oracles, self.master, self.cut = oracles, master, cut
        self._risks = np.isin(np.arange(oracles.base.width), oracles.values)
        units = StandardForm(master.with_cuts()).units[~self._risks]
        self._reach = 10 * max(float(np.abs(start).max()), float(units.max(initial=1)), 1.0)
        # A limit that only the cuts know of may lie far beyond the first point, but not far beyond the rows' constants.
        self._data = max(1.0, _largest_intercept(oracles.base) / self._reach)
        self._size, self._falls, self._sought_ray, self._asked_beyond = 4.0, 0, False, False

    def step(self) -> Generator[str, None, Status | None]:
        """Cut far along the master's ray. The model is unbounded if no cut holds it back in the largest box.

        It returns the status with which the search ends, if it does.
        """
        oracles, program = self.oracles, self.master.with_cuts()
        if (
            oracles.loop.best.x is not None and not self._sought_ray
        ):  # a ray that moves no variable of a cut needs no box
            self._sought_ray, whole = True, oracles.base.copy()
            whole.lazy = oracles.lazy
            if has_ray(whole, oracles.context):
                return Status.UNBOUNDED
        last = LARGEST_BOX * max(1.0, self._data / 1e3)
        box, largest = self._reach * min(self._size, last), self._size >= last
        # The risks follow the decisions, in their own units.
        solution = self.master.engine.solve(program.within(np.where(self._risks, np.inf, box)), oracles.settings())
        # No risk falls without end in a box, so then a cut was lost to rounding. Far enough out, that ends the search.
        if solution.status in (Status.UNBOUNDED, Status.FAILED):
            return Status.UNBOUNDED if self._falls >= _MANY_FALLS and self._size >= 1e3 * self._data else Status.FAILED
        if solution.x is None or not solution.status.solved:
            self._size *= 4
            if solution.status is not Status.INFEASIBLE:
                return solution.status
            return Status.FAILED if largest else None  # the master itself has points, so this is no verdict
        before, probe = oracles.loop.upper, self.cut(solution.x[: program.width], True)
        feasible = oracles.offer(probe, FEASIBILITY)
        # A cut from far out loses its constant to rounding, so go there fast only where that has paid.
        self._size *= (
            4 if oracles.loop.upper < before or not probe.separates(probe.x) else 4 ** (1 / len(oracles.columns))
        )
        yield "the master is unbounded"
        falling = min(before, oracles.loop.upper) <= solution.objective + 0.5 * abs(solution.objective)
        self._falls = self._falls + 1 if oracles.loop.upper < before - abs(before) else self._falls * falling
        if largest and feasible and falling and not self._is_stopped_beyond(probe.x, box):
            return Status.UNBOUNDED if self.master.solve().status is Status.UNBOUNDED else None
        return None

    def _is_stopped_beyond(self, x: np.ndarray, box: float) -> bool:
        """No data tells how far out the cuts of a user's oracle lie, so it is asked once more, much farther out."""
        if self._asked_beyond or (self.oracles.values >= 0).all():
            return False
        self._asked_beyond, far = True, np.where(np.abs(x) > _FAR_OUT * box, LARGEST_BOX * x, x)
        return bool((self.cut(far, False).cuts.at(far) < 0).any())


def _largest_intercept(program: Program) -> float:
    rows = stack(block.rows for block in program.constraints)
    slopes = np.bincount(rows.rows, np.abs(rows.values), len(rows))
    ends = np.abs(np.concatenate([rows.constant[slopes > 0] / slopes[slopes > 0], program.lower, program.upper]))
    return float(ends[np.isfinite(ends)].max(initial=0))
