"""What an evaluation returns, and the table of evaluators."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_dro import tolerances
from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Program
from pyomo_dro.engines import (
    OutOfTime,
    Settings,
    Solution,
    Status,
    conic_engine,
)
from pyomo_dro.errors import SolverError, UnsupportedError, naming
from pyomo_dro.measures import Measure
from pyomo_dro.problems import ChanceProblem, Problem, RandomCost, RiskProblem
from pyomo_dro.worst_case.deadline import evaluation_deadline, require_time


class Distribution(NamedTuple):
    """One row of `points` for each outcome, with a column for every entry of the random vector."""

    points: np.ndarray
    probabilities: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A worst case: its `value`, which is an upper bound unless `exact`, and a `distribution` that attains it.

    For a chance constraint the value is the probability of violation. The distribution may then put that
    probability exactly on a row's boundary, as the limit of distributions that violate the row.
    For a robust constraint it is the largest violation, which is negative where there is slack, at `point`.
    `infeasible` counts the outcomes in which variables with policy="full" have no feasible choice.
    Where the value is an estimate from draws, `interval` is a 95% confidence interval for the true one.
    """

    value: float
    exact: bool = True
    distribution: Distribution | None = field(default=None, repr=False)
    infeasible: int = field(default=0, repr=False, kw_only=True)
    interval: tuple[float, float] | None = field(default=None, repr=False, kw_only=True)

    @property
    def point(self) -> np.ndarray | None:
        """The worst outcome, where the distribution has only one."""
        if self.distribution is None or np.count_nonzero(self.distribution.probabilities) != 1:
            return None
        return self.distribution.points[self.distribution.probabilities.argmax()]

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchEvaluation(Evaluation):
    """`values` has one entry for each member of a batch, and `value` is the largest."""

    values: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class RecourseEvaluation(BatchEvaluation):
    """Of robust rows under the best later decisions. `flaw` says in words if those fail to meet them."""

    flaw: str | None


Evaluator = TypeVar("Evaluator", bound=Callable[[Any, np.ndarray], Evaluation])
CostEvaluator = Callable[[RiskProblem, RandomCost, np.ndarray], Evaluation]
Function = Callable[[Any, np.ndarray], Evaluation]
Kinds = type | tuple[type, ...]
Condition = Callable[[Any], bool]
_EVALUATORS: list[tuple[Kinds, Kinds, Condition | None, Function]] = []
_BY_KIND: dict[type[Problem], Function] = {}


def evaluator(measures: Kinds, sets: Kinds, when: Condition | None = None) -> Callable[[Evaluator], Evaluator]:
    """Register a function of a problem and its variables' values for these types of measure and set.

    With `when`, it takes only the problems for which that is true, and leaves the rest to those registered earlier.
    """

    def register(function: Evaluator) -> Evaluator:
        _EVALUATORS.insert(0, (measures, sets, when, function))
        return function

    return register


def risk_evaluator(
    measures: Kinds, sets: Kinds, when: Condition | None = None
) -> Callable[[CostEvaluator], CostEvaluator]:
    """Register a function that evaluates one cost of a problem. The problem's risk is the largest."""

    def register(function: CostEvaluator) -> CostEvaluator:
        def largest(problem: RiskProblem, x: np.ndarray) -> Evaluation:
            found = [function(problem, cost, x) for cost in problem.costs]
            return replace(max(found, key=float), exact=all(evaluation.exact for evaluation in found))

        evaluator(measures, sets, when)(largest)
        return function

    return register


def evaluate(problem: Problem, x: np.ndarray) -> Evaluation:
    require_time()
    with naming(problem.name):
        x = problem.decisions.completed(x)
        if isinstance(problem, ChanceProblem):
            sizes = problem.certain.absolute().at(np.abs(x))
            if (problem.certain.at(x) > tolerances.FEASIBILITY * sizes + tolerances.TIGHT).any():
                return Evaluation(1.0)
            if not problem.is_random:
                return Evaluation(0.0)
        return _BY_KIND.get(type(problem), _by_measure)(problem, x)


def _by_measure(problem: Problem, x: np.ndarray) -> Evaluation:
    return evaluator_for(problem.measure, problem.ambiguity, problem)(problem, x)


def evaluator_for(measure: Measure, ambiguity: AmbiguitySet | None, problem: Problem | None = None) -> Function:
    """The last function registered for the measure and the set. One with a condition needs the `problem`."""
    for measures, sets, when, function in _EVALUATORS:
        is_kind = isinstance(measure, measures) and isinstance(ambiguity, sets)
        if is_kind and (when is None or (problem is not None and when(problem))):
            return function
    of, on = type(measure).__name__, type(ambiguity).__name__
    raise UnsupportedError(f"{of} cannot be evaluated on {on}. Register a function with dro.evaluator.")


def register_kind(kind: type[Problem], function: Function) -> None:
    """Evaluate every problem of this class by the function, whatever its measure and set."""
    _BY_KIND[kind] = function


def solve_worst_case(program: Program) -> tuple[np.ndarray, Solution]:
    """The optimal point of a problem over distributions, which always has one."""
    solution = conic_engine().solve(program, Settings(deadline=evaluation_deadline()))
    if solution.status is Status.FAILED:  # a row that is only noise can mislead the fit of units
        program = program.with_sizes(np.ones(program.width))
        solution = conic_engine().solve(program, Settings(deadline=evaluation_deadline()))
    if solution.status.stopped:
        raise OutOfTime
    if solution.status is not Status.OPTIMAL or solution.x is None:
        raise SolverError(f"The search for the worst case ended as {solution.status.value}. Try rescaling the data.")
    return solution.x, solution
