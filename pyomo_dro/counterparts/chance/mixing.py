"""Rows with a random right-hand side, which a scenario's binary variable can switch off, without a big-M."""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic import Affine, Program, stack


@dataclass(frozen=True, eq=False)
class MixingRow:
    """`rest + values[i] <= 0` unless scenario i fails, and `rest + floor <= 0` in any case."""

    rest: Affine
    values: np.ndarray
    floor: float

    @property
    def outcomes(self) -> Affine:
        return self.rest + self.values

    @property
    def optional(self) -> np.ndarray:
        """The scenarios in which it can fail."""
        return self.values > self.floor

    @property
    def order(self) -> np.ndarray:
        """Those scenarios, from the worst."""
        return np.argsort(-self.values)[: self.optional.sum()]

    def hold(self, program: Program, fails: Affine) -> Affine:
        """The row steps down from one value to the next for as long as all the scenarios above have failed.

        That implies every mixing inequality, at the size of one (Luedtke, Ahmed and Nemhauser, An Integer Programming
        Approach for Linear Programs with Probabilistic Constraints). `fails` has an entry for each scenario.
        Returns, for each in `order`, whether it and all before it have failed.
        """
        order = self.order
        levels, passed = np.append(self.values[order], self.floor), program.variables(len(order), "passed", 0, 1)
        row = self.rest + levels[0] + np.diff(levels) @ passed
        program.nonnegative(-row / row.magnitude(), "scenario")
        if len(order):
            program.nonnegative(stack([fails[order] - passed, passed[:-1] - passed[1:]]), "mixing")
        return passed
