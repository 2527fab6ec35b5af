"""Sets given by expectations and confidence regions in a lifted space (Wiesemann, Kuhn and Sim)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.perspective import perspective


@dataclass(frozen=True, eq=False)
class ConfidenceRegion:
    """`within` lists the regions that hold this one, itself included."""

    program: Program
    lowest: float
    highest: float
    within: tuple[int, ...]


class LiftedSet(AmbiguitySet):
    """The arrays behind `dro.LiftedSet`. Region 0 is the support, and all regions begin with the same variables.

    The random vector is `mean` plus their variables in `columns`. `equal` has the expectation 0, and `at_least` one
    of 0 or more.
    """

    regions: tuple[ConfidenceRegion, ...]
    columns: np.ndarray
    equal: Affine
    at_least: Affine
    widths: np.ndarray
    is_exact: bool

    @property
    def spread(self) -> np.ndarray:
        return self.widths / 4

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(columns=self.columns[entries], mean=self.mean[entries], widths=self.widths[entries])

    def _centre(self) -> None:
        """Move the origin to the mean. Far from it, a solver's tolerance would swallow the spread."""

        def moved(rows: Affine, width: int) -> Affine:
            return Affine(rows.rows, rows.columns, rows.values, rows.at(np.pad(self.mean, (0, width - len(self.mean)))))

        regions = []
        for region in self.regions:
            old = region.program
            shift = np.pad(self.mean, (0, old.width - len(self.mean)))
            program = old.with_bounds(old.lower - shift, old.upper - shift)
            program.constraints = [replace(block, rows=moved(block.rows, old.width)) for block in old.constraints]
            regions.append(replace(region, program=program))
        width = self.regions[0].program.width
        self._set(regions=tuple(regions), equal=moved(self.equal, width), at_least=moved(self.at_least, width))

    def __repr__(self) -> str:
        expectations = len(self.equal) + len(self.at_least)
        return f"LiftedSet(dimension={self.dimension}, {expectations} expectations, {len(self.regions) - 1} regions)"

    def split(self, program: Program, count: int, columns: np.ndarray) -> list[list[Affine]]:
        """A member in `count` parts. For each part and region: the probability, then it times the mean of `columns`."""
        rows, size = stack([1.0, Affine.variables(columns), self.equal, self.at_least]), 1 + len(columns)
        parts = [
            [perspective(program, region.program, program.variables(1, lower=0), rows) for region in self.regions]
            for _ in range(count)
        ]
        totals = [
            stack(part[i] for part in parts).scatter(np.tile(np.arange(len(rows)), count), len(rows))
            for i in range(len(self.regions))
        ]
        total = sum(totals[1:], totals[0])
        program.zero(stack([total[0] - 1, total[size : size + len(self.equal)]]))
        program.nonnegative(total[size + len(self.equal) :])
        for i, region in enumerate(self.regions[1:], 1):
            mass = stack(totals[j][0] for j, other in enumerate(self.regions) if i in other.within).sum()
            if region.lowest == region.highest:
                program.zero(mass - region.lowest)
            else:
                program.nonnegative(stack([mass - region.lowest, region.highest - mass]))
        return [[moments[:size] for moments in part] for part in parts]
