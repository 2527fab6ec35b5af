"""What all engines share: solutions, settings and the base class."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from pyomo_dro.conic import Cone, Program
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.deadline import Deadline
from pyomo_dro.engines.status import Status
from pyomo_dro.engines.workspace import Workspace
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import number

ANY_ENGINE = "auto"
FINEST_GAP = 1e-9  # what engines resolve at best: a search for less would never end


@dataclass(frozen=True)
class Solution:
    """`x` is a feasible point with value `objective`, if one was found; `bound` is a proven lower bound.

    `duals` holds the multipliers of each run of rows, in the dual cone, and `reduced_costs` those of the bounds.
    Without a point, they may be a certificate of infeasibility.
    """

    status: Status
    x: np.ndarray | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: list[np.ndarray] | None = None
    reduced_costs: np.ndarray | None = None
    message: str = ""
    iterations: int = 0
    engine: str = ""
    allowed_gap: float = 0.0  # what the user's options for the engine accept, in the objective's units


@dataclass(frozen=True)
class Settings:
    """A solve may stop when its gap is at most `gap` times the objective, or at most `absolute_gap`."""

    gap: float = 1e-6
    deadline: Deadline = field(default_factory=Deadline)
    tee: bool = False
    precise: bool = False  # spend more effort on feasibility than the solver's defaults do
    options: Mapping[str, Any] = field(default_factory=dict)
    addressee: str | None = None  # the engine that the options are for, if not whichever gets them
    absolute_gap: float = 0.0
    sense: float | None = 1.0  # the user's objective is the program's times this, or None where it is another one
    warm: bool = False  # the integers of the program's start are those of a known solution
    workspace: Workspace | None = None
    cautious: bool = False  # a second opinion: without presolve, and with cuts in place of cones beside integers

    def for_engine(self, engine: "Engine") -> "Settings":
        """With only the options that are meant for this engine."""
        if self.addressee in (None, engine.name):
            return self
        shared = self.options if self.addressee == ANY_ENGINE else {}
        return replace(self, options={name: value for name, value in shared.items() if engine.has_option(name, value)})

    def scaled_options(self, targets: Collection[str], unit: float) -> dict[str, Any]:
        """The options, with the `targets` for the user's objective in an engine's `unit`, if it has that objective."""
        options = {name: value for name, value in self.options.items() if name not in targets or self.sense}
        for name in options.keys() & set(targets):
            options[name] = number(options[name], name) * (self.sense or 1.0) / unit
        return options


def in_fitting_units(program: Program, solve: Callable[[Program], tuple[Solution, StandardForm]]) -> Solution:
    """Solve again where the optimum turns out so small beside the typical cost that the costs in it were lost."""
    solution, form = solve(program)
    if solution.status is not Status.OPTIMAL or solution.x is None:
        return solution
    if (unit := form.finer_objective_unit(solution.x)) is None:
        return solution
    finer = program.copy()
    finer.objective_size = unit
    again = solve(finer)[0]
    return again if again.status is Status.OPTIMAL else solution


class Engine(ABC):
    name: str
    cones: frozenset[Cone]
    takes_integers = False
    takes_nonlinear = False
    takes_sos = False
    gap_options: ClassVar[Mapping[str, str]] = {}  # its options that state a gap, and their fields in `Settings`

    def option_names(self) -> Collection[str]:
        return ()

    def has_option(self, name: str, value: Any) -> bool:
        return name in self.option_names()

    def is_doubtful(self, program: Program, solution: Solution) -> bool:
        """Whether this answer is of a kind that the engine is known to get wrong, though its point passes the check."""
        return False

    def obstacle(self, program: Program) -> str | None:
        """What in the program this engine cannot take."""
        if program.nonlinear and not self.takes_nonlinear:
            return f"'{program.nonlinear[0].name}', which is not convex or not in a conic form that is recognised"
        for cone in Cone:
            if cone in program.cones - self.cones:
                return f"a {cone.value}".replace("a e", "an e") + (" (an LMI)" if cone is Cone.SEMIDEFINITE else "")
        if not self.takes_integers and program.integer.any():
            return "integer variables"
        if program.sos_constraints and not self.takes_sos:
            return "SOS constraints"
        return None

    def require(self, program: Program) -> None:
        if (obstacle := self.obstacle(program)) is not None:
            raise UnsupportedError(
                f"{self.name} cannot take {obstacle}. SolverFactory('dro') picks an engine that can."
            )

    def solve(self, program: Program, settings: Settings | None = None) -> Solution:
        settings = (settings or Settings()).for_engine(self)
        self.require(program)
        if (stop := settings.deadline.exhausted) is not None:
            return Solution(stop)
        if not program.width:  # solvers refuse an empty problem, which is all that is left when all is fixed
            program = program.copy()
            program.variables(1, lower=0, upper=0)
        solution = self._solve(program, settings)
        if solution.status is Status.UNBOUNDED and program.objective.is_constant and program.quadratic is None:
            return replace(solution, status=Status.FAILED)  # its iterates have diverged
        if solution.x is not None and (integer := program.integer).any():
            x = np.where(integer, np.round(solution.x), solution.x) + 0.0
            solution = replace(solution, x=x, objective=program.value(x))
        if solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
            return solution
        # A ray along which the objective falls shows unboundedness only if some point is feasible.
        status = self._solve(program.without_objective(), replace(settings, sense=None)).status
        status = Status.UNBOUNDED if status.solved else status
        return replace(solution, status=Status.INFEASIBLE if status is Status.INFEASIBLE_OR_UNBOUNDED else status)

    @abstractmethod
    def _solve(self, program: Program, settings: Settings) -> Solution:
        """Solve a program that has no obstacle."""
