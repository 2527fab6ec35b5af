"""What all engines share: solutions, settings and the base classes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.affine import Matrix, Numbers
from pyomo_dro.conic.recession import recession_program
from pyomo_dro.conic.residuals import Receipt
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines.deadline import Deadline
from pyomo_dro.engines.status import EngineWord, Status
from pyomo_dro.engines.workspace import Workspace
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.scalars import number
from pyomo_dro.tolerances import GAP

ANY_ENGINE = "auto"


@dataclass(frozen=True)
class Solution:
    """`x` is a feasible point with value `objective`, if one was found; `bound` is a proven lower bound.

    `duals` holds the multipliers of each run of rows, in the dual cone, and `reduced_costs` those of the bounds.

    With `Settings.rays`, an infeasible convex program has a certificate in `duals`: the rows, weighted by them, sum
    to less than 0 everywhere within the bounds. An unbounded one has a `ray`, along which feasible points stay so
    and the objective falls. Either is None where none was found.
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
    ray: np.ndarray | None = None
    receipt: Receipt | None = None  # of the last check of x, which spares repeating that

    @property
    def remark(self) -> str:
        """The message, unless that is only the engine's word for the status."""
        return "" if isinstance(self.message, EngineWord) else self.message


@dataclass(frozen=True)
class Settings:
    """A solve may stop when its gap is at most `gap` times the objective, or at most `absolute_gap`."""

    gap: float = GAP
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
    rays: bool = False  # back a verdict of infeasible or unbounded with a ray, which may take another solve

    def for_engine(self, engine: Engine) -> Settings:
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


class CutSource(Protocol):
    """Constraints that a search tree learns only as cuts."""

    def cuts_at(self, x: np.ndarray, candidate: bool) -> Affine:
        """Valid cuts. A `candidate` satisfies all but the lazy constraints."""

    def cutoff(self) -> float:
        """The objective that a solution must beat to be of interest."""

    def enough(self) -> float:
        """The lower bound at which the search may stop."""

    def observe(self, bound: float) -> None:
        """Told the current lower bound."""


class Engine(ABC):
    name: str
    cones: frozenset[Cone]
    takes_integers = False
    takes_nonlinear = False
    takes_sos = False
    takes_lazy_cuts = False  # it has `solve_with_cuts`
    restarts_warm = False  # its sessions start each solve from the last one
    gap_options: ClassVar[Mapping[str, str]] = {}  # its options that state a gap, and their fields in `Settings`

    def option_names(self) -> Collection[str]:
        return ()

    def has_option(self, name: str, value: object) -> bool:
        return name in self.option_names()

    def is_doubtful(self, program: Program, solution: Solution) -> bool:
        """Whether this answer is of a kind that the engine is known to get wrong, though its point passes the check."""
        return False

    def obstacle(self, program: Program) -> str | None:
        """What in the program this engine cannot take."""
        if program.nonlinear and not self.takes_nonlinear:
            return f"'{program.nonlinear[0].name}', which is not convex or not in a conic form that is recognised"
        foreign = program.cones - self.cones
        for cone in Cone:
            if cone in foreign:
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
        if solution.status is Status.INFEASIBLE_OR_UNBOUNDED:
            # A ray along which the objective falls shows unboundedness only if some point is feasible.
            found = self._solve(program.without_objective(), replace(settings, sense=None))
            status = Status.UNBOUNDED if found.status.solved else found.status
            status = Status.INFEASIBLE if status is Status.INFEASIBLE_OR_UNBOUNDED else status
            solution = replace(solution, status=status, duals=found.duals if status is Status.INFEASIBLE else None)
        return self._with_rays(program, solution, settings) if settings.rays else solution

    def open(self, program: Program, settings: Settings | None = None) -> Session:
        """Keep the program, to change it and solve it again."""
        return Session(self, program, settings or Settings())

    def solve_with_cuts(self, program: Program, columns: np.ndarray, source: CutSource, settings: Settings) -> Solution:
        """Solve, in one search tree, a program whose `columns` are subject to further constraints from `source`."""
        raise UnsupportedError(f"{self.name} cannot add cuts inside its search. Leave the choice of engine open.")

    def _with_rays(self, program: Program, solution: Solution, settings: Settings) -> Solution:
        plain = Settings(deadline=settings.deadline)
        if solution.status is Status.INFEASIBLE and solution.duals is None and program.is_convex:
            found = self._certifier().solve(program.without_objective(), plain)
            return replace(solution, duals=found.duals) if found.status is Status.INFEASIBLE else solution
        if solution.status is Status.UNBOUNDED:
            found = self._certifier().solve(recession_program(program), plain)
            return replace(solution, ray=found.x) if found.status.solved and found.objective < -0.5 else solution
        return solution

    def _certifier(self) -> Engine:
        """The engine that finds the rays which this one does not give."""
        return self

    @abstractmethod
    def _solve(self, program: Program, settings: Settings) -> Solution:
        """Solve a program that has no obstacle."""


class Session:
    """A program that is changed and solved again and again. This class hands the whole of it to the engine each time.

    The cuts form one more run of rows after the program's own, so the last of a solution's duals are theirs, in order.
    The program that was opened is never changed.
    """

    def __init__(self, engine: Engine, program: Program, settings: Settings) -> None:
        engine.require(program)
        self.engine, self.settings = engine, settings
        self.program = program  # as changed since, without the cuts
        self._cuts: list[Affine] = []
        self._workspace: Workspace | None = None  # its own, so that a growing program crowds nothing out of the user's

    def with_cuts(self) -> Program:
        program = self.program.copy()
        program.nonnegative(stack(self._cuts), "cuts")
        return program

    def add_rows(self, cuts: Affine) -> None:
        """Add `cuts >= 0`."""
        self._cuts.append(cuts)

    def add_columns(
        self,
        costs: Numbers,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        integer: Numbers = False,
        entries: Mapping[int, Matrix] | None = None,
    ) -> Affine:
        """Add a variable for each cost, and return them.

        `entries[key]` holds their coefficients in the run of rows with that key. The cuts have the key -1.
        """
        program, costs = self.with_cuts(), np.ravel(costs)
        added = program.variables(len(costs), "columns", lower, upper, integer)
        program.objective = program.objective + costs @ added
        for key, matrix in (entries or {}).items():
            block = program.constraints[key]
            if matrix.shape != (len(block.rows), len(costs)):
                raise ValueError(f"expected {len(block.rows)} by {len(costs)} entries, not {matrix.shape}")
            program.constraints[key] = replace(block, rows=block.rows + Affine.from_matrix(matrix, 0.0, added.columns))
        self.engine.require(program)
        self.program, self._cuts = program, [program.constraints.pop().rows]
        return added

    def set_objective(self, costs: np.ndarray, offset: float = 0.0) -> None:
        """Replace the linear part of the objective."""
        self.program = self.program.copy()
        self.program.objective = Affine.from_matrix(costs[None, :], offset)

    def update(self, program: Program) -> None:
        """Go on with a program in the same variables that has other data. The cuts stay."""
        if program.width != self.program.width:
            raise ValueError(f"expected a program in {self.program.width} variables, not {program.width}")
        self.engine.require(program)
        self.program = program
        if self._workspace is None and not self.engine.restarts_warm:
            self._workspace = Workspace(1)

    def solve(self) -> Solution:
        return self.engine.solve(self.with_cuts(), replace(self.settings, workspace=self._workspace))
