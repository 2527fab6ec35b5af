"""Where a counterpart and the definition each put the boundary of the feasible set, at one decision.

The boundary is a least level. For a risk that is the least bound on it. For a chance or robust constraint it is the
least amount that must be taken off every inequality for the constraint to hold.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_dro.algorithms import Context, Progress
from pyomo_dro.algorithms.dispatch import run_program
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts import Rule
from pyomo_dro.engines import Deadline, Settings, Solution, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.problems import ChanceProblem, RiskProblem, RobustProblem
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.tolerances import FEASIBILITY, SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case import Evaluation, evaluate

Checkable = ChanceProblem | RiskProblem | RobustProblem
Constraint = TypeVar("Constraint", bound=ChanceProblem | RobustProblem)

_SECONDS = 20.0  # for one solve. The problems are tiny, so one that takes longer has stalled
_BISECTIONS = 30
_REACH = 10.0  # spreads, divided by alpha: further than any worst case moves a quantile
_ROBUST_REACH = 100.0  # spreads, on either side of the largest violation
_PROBABILITY_NOISE = 1e-5  # relative to alpha, of an evaluator that solves a program


class Verdict(NamedTuple):
    """What the definition says of a level. Neither is true where an evaluator's bound or its noise leaves it open."""

    holds: bool
    fails: bool


class Boundary(ABC):
    """Both sides at the decision x. Levels are searched within `limits`, and are accurate relative to `spread`."""

    rule: Rule
    x: np.ndarray
    spread: float
    limits: tuple[float, float]

    @abstractmethod
    def claimed(self) -> float:
        """The least level that the counterpart admits, which is infinite if it admits none."""

    @abstractmethod
    def admits(self, level: float) -> bool:
        """Whether the counterpart does."""

    @abstractmethod
    def verdict(self, level: float) -> Verdict:
        """Whether the definition does."""

    @abstractmethod
    def comparison(self, claimed: float) -> str:
        """Both least levels, in a sentence."""


class RiskBoundary(Boundary):
    def __init__(self, rule: Rule, problem: RiskProblem, x: np.ndarray, spread: float) -> None:
        self.rule, self.problem, self.x, self.spread = rule, problem, x, spread
        self.risk, self.limits = evaluate(problem, x), (-math.inf, math.inf)

    def claimed(self) -> float:
        return _least(self.rule.counterpart(self.problem), self.x, self.problem.value_column)

    def admits(self, level: float) -> bool:
        program = self.rule.counterpart(self.problem)
        # This is a row because the loops of cuts take a risk's variable to have no bounds.
        program.zero((self.problem.value - level) / self.spread)
        return _least(program, self.x, self.problem.value_column) < math.inf

    def verdict(self, level: float) -> Verdict:
        risk = self.risk.value
        return Verdict(risk <= level and risk < math.inf, self.risk.exact and (risk > level or risk == math.inf))

    def comparison(self, claimed: float) -> str:
        at_most = "" if self.risk.exact else "at most "
        return f"The counterpart puts the risk at {claimed:.6g}, and by the definition it is {at_most}{self.risk:.6g}."


class ConstraintBoundary(Boundary):
    problem: ChanceProblem | RobustProblem

    def claimed(self) -> float:
        column = len(self.x)
        wider = _widened(self.problem, column, *(end / self.spread for end in self.limits))
        wider = _lowered(wider, Affine.variables(column) * self.spread)
        if self.rule.obstacle(wider) is not None:  # the rule takes no variable there, so the level must be a number
            return _bisect(self.admits, *self.limits)
        return _least(self.rule.counterpart(wider), np.append(self.x, 0.0), column) * self.spread

    def admits(self, level: float) -> bool:
        problem = _lowered(self.problem, level)
        if (obstacle := self.rule.obstacle(problem)) is not None:
            raise SolverError(f"With its right-hand side moved, the rule {obstacle}.")
        return _solve(_fixed(self.rule.counterpart(problem), self.x)).status is not Status.INFEASIBLE

    def _admitted(self, claimed: float) -> str:
        if claimed <= self.limits[0] + self.spread:
            return f"every level down to {self.limits[0]:.6g}, the lowest tried"
        return "no level" if claimed == math.inf else f"the levels from {claimed:.6g} on"


class ChanceBoundary(ConstraintBoundary):
    problem: ChanceProblem

    def __init__(self, rule: Rule, problem: ChanceProblem, x: np.ndarray, spread: float) -> None:
        self.rule, self.problem, self.x, self.spread = rule, problem, x, spread
        centre, reach = float(_row_values(problem, x).max()), _REACH * spread / problem.alpha
        self.limits = (centre - reach, centre + reach)

    def verdict(self, level: float) -> Verdict:
        found, alpha = self._violation(level), self.problem.alpha
        return Verdict(
            found.value <= alpha * (1 + TIGHT), found.exact and found.value > alpha * (1 + _PROBABILITY_NOISE)
        )

    def comparison(self, claimed: float) -> str:
        true = _bisect(lambda level: self.verdict(level).holds, *self.limits)
        sentence = (
            f"With a level taken off each row, the counterpart admits {self._admitted(claimed)}, and the definition "
            f"{'none' if true == math.inf else f'those from {true:.6g} on'}."
        )
        level = claimed if math.isfinite(claimed) else true
        return (
            f"{sentence} At {level:.6g} the worst-case probability of violation is {self._violation(level):.6g}, "
            f"and alpha is {self.problem.alpha:g}."
        )

    def _violation(self, level: float) -> Evaluation:
        return evaluate(_lowered(self.problem, level), self.x)


class RobustBoundary(ConstraintBoundary):
    """No level mends an equality, so where one fails the counterpart must admit none."""

    problem: RobustProblem

    def __init__(self, rule: Rule, problem: RobustProblem, x: np.ndarray, spread: float) -> None:
        self.rule, self.problem, self.x, self.spread = rule, problem, x, spread
        equal = problem.equal
        equalities = replace(problem, rows=problem.rows[equal], equal=equal[equal], costs=(), signs=1.0)
        self.miss = evaluate(equalities, x) if equal.any() else Evaluation(0.0)
        has_level = problem.costs or not equal.all()
        self.worst = evaluate(problem.without_equalities(), x) if has_level else Evaluation(-math.inf)
        centre = self.worst.value if math.isfinite(self.worst.value) else float(_robust_values(problem, x).max())
        self.limits = (centre - _ROBUST_REACH * spread, centre + _ROBUST_REACH * spread)

    def verdict(self, level: float) -> Verdict:
        miss, worst = self.miss.value / self.spread, self.worst
        is_missed = self.miss.exact and miss > _ROBUST_REACH * FEASIBILITY
        return Verdict(miss <= SOLVER_ZERO and worst.value <= level, is_missed or (worst.exact and worst.value > level))

    def comparison(self, claimed: float) -> str:
        parts = {"the inequalities' largest violation is": self.worst, "an equality is missed by": self.miss}
        found = [
            f"{words} {'at most ' * (not own.exact)}{own.value:.6g}{_where(own)}"
            for words, own in parts.items()
            if own.value > (-math.inf if own is self.worst else SOLVER_ZERO * self.spread)
        ]
        return (
            f"With a level taken off each inequality, the counterpart admits {self._admitted(claimed)}. "
            f"By the definition, {', and '.join(found) or 'every equality holds'}."
        )


def _where(found: Evaluation) -> str:
    return "" if found.point is None else f" at z = [{', '.join(f'{entry:.6g}' for entry in found.point)}]"


def boundary_of(rule: Rule, problem: Checkable, x: np.ndarray, spread: float) -> Boundary:
    if isinstance(problem, RiskProblem):
        return RiskBoundary(rule, problem, x, spread)
    if isinstance(problem, RobustProblem):
        return RobustBoundary(rule, problem, x, spread)
    return ChanceBoundary(rule, problem, x, spread)


def spread_at(problem: Checkable, x: np.ndarray) -> float:
    """How much the rows or costs vary at x, or their size where they do not vary."""
    if isinstance(problem, RobustProblem):
        return _robust_spread(problem, x)
    if not problem.is_random:
        leaves = [leaf for cost in problem.costs for leaf in cost.leaves()] if isinstance(problem, RiskProblem) else []
        rows = problem.certain if isinstance(problem, ChanceProblem) else stack(leaf.intercepts for leaf in leaves)
        return float(rows.absolute().at(np.maximum(np.abs(problem.decisions.completed(x)), 1)).max())
    if isinstance(problem, RiskProblem):
        return problem.spread(x)
    steps = np.diag(problem.ambiguity.spread)
    changes = _row_values(problem, x, np.vstack([steps, -steps])) - _row_values(problem, x)
    return float(np.linalg.norm(changes, axis=1).max()) / math.sqrt(2)


def _row_values(problem: ChanceProblem, x: np.ndarray, deviations: np.ndarray | None = None) -> np.ndarray:
    """Each row at the mean, or at the mean plus each of these deviations."""
    x = problem.decisions.completed(x)
    if not problem.is_random:
        return problem.certain.at(x)
    samples = problem.ambiguity.mean[None, :] + (0 if deviations is None else deviations)
    return np.array([outcomes(RandomCost(row), samples, x)[0] for row in problem.rows.each()])


def _robust_spread(problem: RobustProblem, x: np.ndarray) -> float:
    x = problem.decisions.completed(x)
    if problem.is_random:
        steps = np.diag(problem.whole.spread)
        changes = _robust_values(problem, x, np.vstack([steps, -steps])) - _robust_values(problem, x)
        if spread := float(np.linalg.norm(changes, axis=1).max()) / math.sqrt(2):
            return spread
    levels = [problem.rows.intercepts, *(leaf.intercepts for cost in problem.costs for leaf in cost.leaves())]
    return float(stack(levels).absolute().at(np.maximum(np.abs(x), 1)).max())


def _robust_values(problem: RobustProblem, x: np.ndarray, deviations: np.ndarray | None = None) -> np.ndarray:
    """Each row and cost at the centre, or at the centre plus each of these deviations."""
    x, centre = problem.decisions.completed(x), problem.whole.mean if problem.is_random else np.zeros(0)
    samples = centre[None, :] + (0 if deviations is None else deviations)
    slopes, intercepts = problem.rows.at(x)
    costs = [outcomes(cost, samples[:, problem.entries], x)[0] for cost in problem.costs]
    return np.vstack([slopes @ samples.T + intercepts[:, None], *costs])


def _widened(problem: Constraint, column: int, lower: float, upper: float) -> Constraint:
    """With a new variable in this column."""
    decisions, columns = problem.decisions.inserted(column, 1, lower, upper)
    if isinstance(problem, RobustProblem):
        costs = tuple(cost.renumbered(columns) for cost in problem.costs)
        return replace(problem, decisions=decisions, rows=problem.rows.renumbered(columns), costs=costs)
    rows = problem.rows.renumbered(columns) if len(problem.rows) else problem.rows
    return replace(problem, decisions=decisions, rows=rows, certain=problem.certain.renumbered(columns))


def _lowered(problem: Constraint, level: Affine | float) -> Constraint:
    if isinstance(problem, RobustProblem):
        amounts = Affine.of(level)[np.zeros(len(problem.rows), dtype=int)] * (problem.equal - 1.0)
        costs = tuple(cost.shifted(-level) for cost in problem.costs)
        return replace(problem, rows=problem.rows.shifted(amounts), costs=costs)
    if problem.is_random:
        return replace(problem, rows=problem.rows.shifted(-level))
    return replace(problem, certain=problem.certain - level)


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> float:
    if not holds(high):
        return math.inf
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _least(program: Program, x: np.ndarray, column: int) -> float:
    """The least value of one decision, with the others fixed at x."""
    program = _fixed(program, x, free=column)
    program.objective = Affine.variables(column)
    solution = _solve(program)
    return {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(solution.status, solution.objective)


def _fixed(program: Program, x: np.ndarray, free: int | None = None) -> Program:
    lower, upper, held = program.lower, program.upper, [j for j in range(len(x)) if j != free]
    lower[held] = upper[held] = x[held]
    return program.with_bounds(lower, upper, program.integer)


def _solve(program: Program) -> Solution:
    deadline = Deadline(_SECONDS)
    settings = Settings(gap=SOLVER_ZERO, deadline=deadline, precise=True)
    solution = run_program(program, Context(None, settings, Progress(deadline)))
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if not solution.status.solved and solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        raise SolverError(f"The solve of the counterpart ended as {solution.status.value}.")
    return solution
