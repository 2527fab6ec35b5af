"""The multipliers of a fixed linear recourse, which lie in the same polyhedron in every outcome."""

from typing import NamedTuple

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import Deadline, OutOfTime, Settings, Status, linear_engine
from pyomo_dro.worst_case.recourse.linear import LinearStage
from pyomo_dro.worst_case.recourse.spaces import largest_value

_MARGIN = 2  # on the multipliers that have been seen. Any positive number gives a proof, and a larger one a slower.
_WIDEST = 1000  # times the largest cost. A wider range, times a binary's tolerance, would drown the gap.


class Duals(NamedTuple):
    """A program in the multipliers of the `rows` and the `weight` of the costs. The bounds add `rest` to its value."""

    program: Program
    rows: Affine
    weight: Affine
    rest: Affine


class Multipliers:
    """What is known of the multipliers of the random rows, whatever the first stage."""

    def __init__(self, stage: LinearStage) -> None:
        self.stage, self.random = stage, np.unique(stage.now.owners)
        self._seen = max(float(np.abs(stage.family.costs).max(initial=0)), 1.0)
        self._widest, self._bounds = _WIDEST * self._seen, list[np.ndarray | None]()

    @property
    def reach(self) -> float:
        """The size of a box that holds the usual ones."""
        return min(_MARGIN * self._seen, self._widest)

    def note(self, duals: np.ndarray) -> None:
        """Take these multipliers of the linked rows, in the units of the model's cost, as usual."""
        random = duals[:, np.searchsorted(self.stage.linked, self.random)]
        self._seen = max(self._seen, np.abs(random).max(initial=0) / self.stage.cost_unit)

    def exist(self, deadline: Deadline) -> bool:
        """If they do not, the cost falls without end in every outcome that has a recourse."""
        found = linear_engine().solve(self.program((1, 1), (-np.inf, np.inf)).program, Settings(deadline=deadline))
        if found.status.stopped:
            raise OutOfTime
        return found.status is not Status.INFEASIBLE

    def bounds(self, deadline: Deadline) -> np.ndarray | None:
        """Their ranges, unless those are too wide. They are endless if some change in the rows leaves no recourse."""
        if not self._bounds:
            self._bounds.append(self._ranges(deadline))
        return self._bounds[0]

    def _ranges(self, deadline: Deadline) -> np.ndarray | None:
        duals, ends = self.program((1, 1), (-np.inf, np.inf)), np.zeros((2, len(self.random)))
        for side, sign in ((1, 1.0), (0, -1.0)):
            for k, row in enumerate(self.random.tolist()):
                ends[side, k] = sign * largest_value(duals.program, duals.rows[row] * sign, deadline)
                if abs(ends[side, k]) > self._widest:
                    return None
        return np.sort(ends, axis=0)

    def program(self, weights: tuple[float, float], ends: np.ndarray | tuple[float, float]) -> Duals:
        """The weight lies within `weights`, and the multipliers of the random rows within `ends`."""
        family, program = self.stage.family, Program()
        lower, upper = np.where(family.equal, -np.inf, 0.0), np.full(len(family.equal), np.inf)
        lower[self.random], upper[self.random] = np.maximum(lower[self.random], ends[0]), np.maximum(ends[1], -np.inf)
        rows, weight = program.variables(len(lower), "row", lower, upper), program.variables(1, "weight", *weights)
        reduced, rest = rows.mapped(family.matrix.T) + weight * family.costs, Affine.of(0.0)
        # A variable's first finite bound takes up its reduced cost, and only a second one needs a multiplier.
        has_floor, has_ceiling = np.isfinite(family.lower), np.isfinite(family.upper)
        if len(both := np.flatnonzero(has_floor & has_ceiling)):
            ceilings = program.variables(len(both), "ceiling", 0)
            reduced, rest = reduced + ceilings.scatter(both, len(reduced)), -(ceilings * family.upper[both]).sum()
        program.zero(reduced[~(has_floor | has_ceiling)])
        program.nonnegative((reduced * np.where(has_floor, 1.0, -1.0))[has_floor | has_ceiling])
        anchors = np.where(has_floor, family.lower, np.where(has_ceiling, family.upper, 0.0))
        return Duals(program, rows, weight, rest + (reduced * anchors).sum())
