"""Outer approximation, for cones that an engine takes badly or not at all.

Tangents converge slowly by themselves. So for each new choice of the integers Clarabel solves for the other
variables: its multipliers give the cuts that matter, and its solution is feasible.
"""

from collections.abc import Sequence

import numpy as np

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.cutting_planes import CuttingLoop
from pyomo_dro.algorithms.oracles import Oracles
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.tangents import dual_cuts, separating_cuts, signs
from pyomo_dro.engines import (
    Settings,
    Solution,
    Status,
    conic_engine,
)
from pyomo_dro.tolerances import INTEGRALITY

# A point that beats the optimum for its own integers is outside the cones, however little that shows. With this
# excess it is kept only as a last resort.
_TOO_GOOD = 1e-5


def without_cones(program: Program, keys: Sequence[int]) -> Program:
    """With the sign conditions of these cones in their places, so that the other rows keep their keys."""
    twin = program.copy()
    for key in keys:
        twin.constraints[key] = signs(program.constraints[key])
    return twin


def with_cone_cuts(program: Program, keys: Sequence[int], context: Context) -> Program:
    """The program with these cones made lazy."""
    twin = without_cones(program, keys)
    twin.lazy.append(LazyRows(np.arange(program.width), _ConeOracle(program, keys, context)))
    return twin


class _ConeOracle:
    def __init__(self, program: Program, keys: Sequence[int], context: Context) -> None:
        self.program, self.context, self.integer = program, context, program.integer
        self.deadline = context.settings.deadline
        self.blocks = {key: program.constraints[key] for key in keys}
        self._started = False
        self._completions: dict[bytes, tuple[Status, np.ndarray | None]] = {}

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        found = [separating_cuts(block, x) for block in self.blocks.values()]
        cuts, excess = [own for own, _ in found], max(violation for _, violation in found)
        whole = np.round(x[self.integer]) + 0.0
        if not self._started and not self.program.nonlinear:
            self._started = True
            self._solve(x, np.zeros(len(x), dtype=bool), cuts)
        if self.program.nonlinear or not np.allclose(whole, x[self.integer], rtol=0, atol=INTEGRALITY):
            return Separation(stack(cuts), excess, 10.0)
        if (key := whole.tobytes()) not in self._completions:
            solution = self._solve(x, self.integer, cuts)
            self._completions[key] = solution.status, solution.x if solution.status.solved else None
        status, best = self._completions[key]
        if self.program.sos_constraints:
            return Separation(stack(cuts), excess, 10.0)
        if best is not None and np.array_equal(best, x):  # its residuals have been checked, in better units
            return Separation(stack(cuts), min(excess, 0.0), 10.0)
        if best is not None and not self.context.closed(self.program.value(x), self.program.value(best)):
            excess = max(excess, _TOO_GOOD)
        return Separation(stack(cuts), excess, 10.0, best, status.solved or status is Status.INFEASIBLE)

    def _solve(self, x: np.ndarray, held: np.ndarray, cuts: list[Affine]) -> Solution:
        fixed = self.program.holding(held, np.round(x))
        fixed.sos_constraints = []
        solution = self._with_lazy_rows(fixed) if held.any() else None
        fixed.lazy = []
        solution = solution or conic_engine().solve(fixed, Settings(deadline=self.deadline))
        if solution.duals is not None:
            cuts += [dual_cuts(block, solution.duals[key]) for key, block in self.blocks.items()]
        if solution.status is Status.INFEASIBLE:  # that rules these integers out, so it needs a second opinion
            other = fixed.without_objective().with_sizes(Residuals(fixed).sizes(x))
            if conic_engine().solve(other, Settings(deadline=self.deadline)).status is Status.OPTIMAL:
                return Solution(Status.FAILED)
        return solution

    def _with_lazy_rows(self, fixed: Program) -> Solution | None:
        """The optimum under the program's own lazy rows too. That takes a loop, so only a second attempt asks."""
        if not (fixed.lazy and self.context.settings.precise):
            return None
        context = self.context.auxiliary(None).inner(gap=self.context.settings.gap / 10)
        found = CuttingLoop(Oracles(fixed, context), conic_engine(), True).run()
        return found if found.status is Status.OPTIMAL else None
