"""A whole model as arrays: its ordinary part, and its uncertain parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from pyomo_dro.algorithms.context import scale_of_zero
from pyomo_dro.algorithms.memory import CounterpartMemory
from pyomo_dro.conic import ConeRows, Program
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.conic.switches import Switches
from pyomo_dro.counterparts import Guarantee, Rule
from pyomo_dro.engines import Deadline, Solution
from pyomo_dro.problems import Problem, RiskProblem
from pyomo_dro.worst_case import Evaluation, evaluate

_LIFTED_FEASIBILITY = 1e-8  # a row that holds a risk must hold well within the tolerance of the final check
AnyProblem = TypeVar("AnyProblem", bound=Problem, covariant=True)


@dataclass(frozen=True, eq=False)
class Part(Generic[AnyProblem]):
    """An uncertain problem whose decisions are the model's variables in `columns`."""

    problem: AnyProblem
    rule: Rule
    columns: np.ndarray

    @property
    def guarantee(self) -> Guarantee:
        return self.rule.guarantee_for(self.problem)

    @property
    def risk_column(self: "RiskPart") -> int:
        """The model's column for the value of a risk."""
        return int(self.columns[self.problem.value_column])

    def counterpart(self) -> Program:
        """The rule's program, built once, with the rows and cuts that earlier solves needed. The caller may change it.

        Rows may still be deferred: `extend()` adds them all.
        """
        return self.memory.counterpart()

    @cached_property
    def memory(self) -> CounterpartMemory:
        return CounterpartMemory(self.rule, self.problem)

    def with_risk_in(self: "RiskPart", column: int) -> "RiskPart":
        """With another of the model's variables in the risk's place."""
        columns = self.columns.copy()
        columns[self.problem.value_column] = column
        return replace(self, columns=columns)

    def under(self, rule: Rule, **options: object) -> "Part[AnyProblem]":
        problem = replace(self.problem, options={**self.problem.options, **options})
        return Part(problem, rule, self.columns)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return evaluate(self.problem, x[self.columns])

    def spread(self: "RiskPart", x: np.ndarray) -> float:
        """How much a risk's losses vary at the model's point x."""
        return self.problem.spread(x[self.columns])


RiskPart = Part[RiskProblem]


@dataclass(frozen=True, eq=False)
class Task:
    program: Program
    parts: tuple[Part, ...] = ()

    @property
    def risks(self) -> list[RiskPart]:
        return [part for part in self.parts if isinstance(part.problem, RiskProblem)]

    def replacing(self, old: Sequence[Part], new: Sequence[Part]) -> "Task":
        return Task(self.program, (*(part for part in self.parts if part not in old), *new))

    def assembled(self, deadline: Deadline) -> Program | None:
        """The ordinary part with every counterpart added, unless the time runs out."""
        program = self.program.copy()
        program.first_counterpart = len(program.constraints)
        for part in self.parts:
            if deadline.exhausted:
                return None
            program.embed(part.counterpart(), part.columns)
        return program

    def spread(self, x: np.ndarray) -> float:
        """How much the random costs in the objective vary at x."""
        costs = np.abs(self.program.objective.gradient(np.ones(1), self.program.width))
        spread = sum(costs[part.risk_column] * part.spread(x) for part in self.risks)
        return spread or scale_of_zero(self.program, self.program.value(x))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The magnitudes that the ordinary rows and bounds suggest for the variables."""
        return Switches(self.program).sizes

    def typical_spread(self, part: RiskPart) -> float:
        """How much a typical random entry moves a risk's costs, for decisions of those sizes."""
        problem, sizes = part.problem, self.sizes[part.columns]
        if not problem.is_random or problem.decisions.definitions:
            return problem.unit
        slopes = [leaf.slopes.absolute().at(sizes) for cost in problem.costs for leaf in cost.leaves()]
        spreads = np.sort((np.array(slopes) * problem.ambiguity.spread).max(axis=0))
        return float(spreads[spreads > 0][(np.count_nonzero(spreads) - 1) // 2]) if spreads.any() else problem.unit

    def with_true_risks(
        self, solution: Solution, parts: Sequence[RiskPart], risks: Sequence[float] = ()
    ) -> Solution | None:
        """The solution with these parts' risks at their true values, evaluated unless given, if it is then feasible."""
        if solution.x is None:
            return None
        x = solution.x[: self.program.width].copy()
        x[[part.risk_column for part in parts]] = risks or [part.evaluate(x).value for part in parts]
        objective, changed = self.program.value(x), {part.risk_column for part in parts}
        # The other rows hold as well as the engine made them, which may be less well than these must.
        users = self.program.with_bounds(np.full(len(x), -np.inf), np.full(len(x), np.inf))
        users.constraints = [_cones_with(block, list(changed)) for block in self.program.constraints]
        form = StandardForm(users)
        feasible = math.isfinite(objective) and form.is_feasible(x / form.units, _LIFTED_FEASIBILITY)
        feasible = feasible and all(row.holds(x) for row in self.program.nonlinear if changed & row.formula.symbols())
        return replace(solution, x=x, objective=objective) if feasible else None


def _cones_with(block: ConeRows, columns: list[int]) -> ConeRows:
    cones = np.unique(block.rows.rows[np.isin(block.rows.columns, columns)] // block.size)
    return replace(block, rows=block.rows[(cones[:, None] * block.size + np.arange(block.size)).ravel()])
