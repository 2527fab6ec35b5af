"""What a loop needs to know about the solve that it is part of."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from pyomo_dro.algorithms.progress import Progress
from pyomo_dro.conic import Program
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Engine, Settings, Solution, choose_engine
from pyomo_dro.tolerances import GAP, SOLVER_ZERO

CANCELLATION = 1e-3  # where inexact terms of the objective cancel, a gap is relative to this share of them
_CLEARLY_NONZERO = 1e-5  # of the largest cost: a larger objective needs no look at the units
_NOISE = 9  # times the default gap, by which a polished or rounded point and a bound may be off


@dataclass(frozen=True)
class Context:
    """`engine` is None where the user left the choice to us. With `wants_duals`, they are worth an extra solve.

    An `executor` may solve the scenarios of a second stage.
    """

    engine: Engine | None
    settings: Settings
    progress: Progress
    wants_duals: bool = False
    executor: Executor | None = None

    def again(self, **changes: Any) -> "Context":
        """For another solve of the same problem: it keeps its history and its output to itself."""
        settings = replace(self.settings, tee=False, **changes)
        return replace(self, settings=settings, progress=Progress(settings.deadline))

    def inner(self, **changes: Any) -> "Context":
        """For a solve within a loop, whose objective is not the user's."""
        return replace(self.again(absolute_gap=0.0, sense=None, **changes), wants_duals=False)

    def step(self, **changes: Any) -> "Context":
        """For a solve within a loop whose multipliers may become the model's."""
        return replace(self.inner(**changes), wants_duals=self.wants_duals)

    def auxiliary(self, engine: Engine | None, **changes: Any) -> "Context":
        """For a check or a repair, which neither the user's engine nor its options are meant for."""
        return replace(self.again(options={}, **changes), engine=engine)

    @property
    def is_retry(self) -> bool:
        """Whether an earlier answer may be in doubt, so that nothing of it should be used again."""
        return self.settings.precise or self.settings.cautious

    def engine_for(self, program: Program) -> Engine:
        return self.engine or choose_engine(program)

    def solve(self, program: Program) -> Solution:
        return self.engine_for(program).solve(program, self.settings)

    def allowed_gap(self, upper: float, spread: float = 0.0) -> float:
        """The gap is relative to the larger of the objective and the spread of the random costs."""
        return max(self.settings.gap * max(abs(upper), spread), self.settings.absolute_gap)

    def closed(self, lower: float, upper: float, spread: float = 0.0) -> bool:
        return upper < math.inf and upper - lower <= self.allowed_gap(upper, spread)

    def nearly_closed(self, lower: float, upper: float, spread: float = 0.0) -> bool:
        """Whether they meet once the engines' own tolerances are allowed for."""
        noise = _NOISE * min(self.settings.gap, GAP) * max(abs(upper), spread)
        return self.closed(lower + noise, upper, spread)

    def crossed(self, lower: float, upper: float, spread: float = 0.0) -> bool:
        """Whether a lower bound lies so far above a feasible point's objective that it must be wrong."""
        return lower - upper > _NOISE * GAP * max(abs(upper), spread)


def scale_of_zero(program: Program, objective: float) -> float:
    """A spread for an objective without risks that is as good as 0, which no relative gap could prove optimal."""
    if abs(objective) > _CLEARLY_NONZERO * program.objective.magnitude():
        return 0.0
    unit = StandardForm(program).objective_unit
    return 1e-2 * unit if abs(objective) <= SOLVER_ZERO * unit else 0.0
