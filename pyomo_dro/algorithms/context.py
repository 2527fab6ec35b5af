"""What a loop needs to know about the solve that it is part of."""

from dataclasses import dataclass, replace
from typing import Any

from pyomo_dro.algorithms.progress import Progress
from pyomo_dro.conic import Program
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Engine, Settings, Solution, choose_engine


@dataclass(frozen=True)
class Context:
    """`engine` is None where the user left the choice to us."""

    engine: Engine | None
    settings: Settings
    progress: Progress

    def inner(self, **changes: Any) -> "Context":
        """For a solve within a loop: it keeps its history and its output to itself."""
        return Context(self.engine, replace(self.settings, tee=False, **changes), Progress(self.settings.budget))

    def engine_for(self, program: Program) -> Engine:
        return self.engine or choose_engine(program)

    def solve(self, program: Program) -> Solution:
        return self.engine_for(program).solve(program, self.settings)

    def closed(self, lower: float, upper: float, spread: float = 0.0) -> bool:
        """Whether the bounds meet, relative to the larger of the objective and the spread of the random costs."""
        return upper < float("inf") and upper - lower <= self.settings.gap * max(abs(upper), spread)


def scale_of_zero(program: Program, objective: float) -> float:
    """A spread for an objective without risks that is as good as 0, which no relative gap could prove optimal."""
    if abs(objective) > 1e-5 * program.objective.magnitude():
        return 0.0
    unit = StandardForm(program).objective_unit
    return 1e-2 * unit if abs(objective) <= 1e-7 * unit else 0.0
