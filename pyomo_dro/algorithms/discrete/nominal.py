"""The nominal problem as an oracle: the model's constraints, with any costs on the states of the random entries."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.conic import Affine
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.switches import Switches
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.risk.evar import IndependentRule
from pyomo_dro.engines import (
    Session,
    Solution,
    Status,
    linear_engine,
)
from pyomo_dro.errors import ModelError, naming
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.separable import Separable, separable
from pyomo_dro.tolerances import INTEGRALITY

Bounds = Generator[float, None, Status]
"""A search: it yields a lower bound after each iteration, and returns its status if it comes to an end."""


class Stop(Exception):
    """A nominal solve did not end as optimal, or the deadline has."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Nominal:
    """Values are in the units of the risk: the objective divided by the risk's weight in it.

    `premium(states)` is the method's risk of a solution above its mean. Every solution found is scored with it.
    """

    def __init__(
        self, task: Task, part: RiskPart, form: Separable, loop: Loop, premium: Callable[[np.ndarray], float]
    ) -> None:
        self.rest, self.part, self.form, self.premium = task.replacing([part], []), part, form, premium
        self.loop, self.context = loop, loop.context
        program, problem, self.column = task.program, part.problem, part.risk_column
        costs = program.objective.gradient(np.ones(1), program.width)
        self.weight, costs[self.column] = costs[self.column], 0.0
        self.risk_mean = problem.costs[0].base.given(problem.ambiguity.mean).renumbered(part.columns)
        self.costs = costs / self.weight + self.risk_mean.gradient(np.ones(1), program.width)
        self.offset = program.objective.constant[0] / self.weight + self.risk_mean.constant[0]
        self.switched = np.flatnonzero(form.columns >= 0)
        self.switches = part.columns[form.columns[self.switched]]
        self._oracle = problem.options.get("oracle")
        self._session: Session | None = None
        self._residuals = Residuals(program)
        self._inner = loop.context.inner(gap=loop.context.settings.gap / 10)

    def solve(self, extra: np.ndarray, alone: bool = False) -> tuple[float, np.ndarray]:
        """A lower bound on the mean cost plus the `extra` of each entry's state, and the states of a minimiser.

        `alone` leaves the mean cost out.
        """
        if (stop := self.context.settings.deadline.exhausted) is not None:
            raise Stop(stop)
        off, on = extra.reshape(2, -1)
        costs = np.bincount(self.switches, (on - off)[self.switched], len(self.costs)) + (0 if alone else self.costs)
        offset = off.sum() + (0 if alone else self.offset)
        with naming(self.part.problem.name):
            solution = self._by_model(costs, offset, alone) if self._oracle is None else self._by_oracle(costs, offset)
        self.context.progress.nominal_solves += 1
        if solution.x is None or solution.status is Status.FAILED:
            raise Stop(solution.status)
        x, self.loop.engine = solution.x[: len(costs)].copy(), solution.engine
        states = self.form.states(x[self.part.columns])
        x[self.column] = self.risk_mean.at(x)[0] + self.premium(states)
        if self.loop.offer(Solution(Status.FAILED, x, self.rest.program.value(x))):
            deviations = self.form.slopes[states] * self.part.problem.ambiguity.spread
            self.loop.spread = self.weight * float(np.linalg.norm(deviations))
            self.loop.lower = min(self.loop.lower, self.loop.upper)  # a user's oracle need not be exact
        if not solution.status.solved:
            raise Stop(solution.status)
        return solution.bound, states

    @property
    def upper(self) -> float:
        return self.loop.upper / self.weight

    @property
    def target(self) -> float:
        """What cannot beat this is not worth searching."""
        if self.loop.best.x is None:
            return math.inf
        return self.upper - 0.9 * self.context.settings.gap * max(abs(self.upper), self.loop.spread / self.weight)

    def steps(self, search: Bounds) -> Steps:
        try:
            while True:
                bound = next(search)
                self.loop.raise_bound(min(self.weight * bound, self.loop.upper))
                yield ""
        except StopIteration as end:
            return End(end.value)
        except Stop as stop:
            return End(stop.status)

    def _by_model(self, costs: np.ndarray, offset: float, alone: bool) -> Solution:
        program = self.rest.program.copy()
        program.objective = Affine.from_matrix(costs[None, :], offset)
        curved = None if alone else program.quadratic
        program.quadratic = None if curved is None else (curved[0], curved[1], curved[2] / self.weight)
        if self._stays_in_one_session:
            self._session = self._session or linear_engine().open(program, self._inner.settings)
            self._session.set_objective(costs, offset)
            solution = self._session.solve()
            if solution.status.stopped if solution.x is None else self._residuals.violation(solution.x) is None:
                return replace(solution, engine=linear_engine().name)
        return run(Task(program, self.rest.parts), self._inner)

    @cached_property
    def _stays_in_one_session(self) -> bool:
        """Whether one warm model can serve every solve: the program is linear, and needs no second opinion."""
        program, engine = self.rest.program, linear_engine()
        if self.rest.parts or program.lazy or program.quadratic is not None or engine.obstacle(program) is not None:
            return False
        return (self.context.engine or engine) is engine and not Switches(program).generous().any()

    def _by_oracle(self, costs: np.ndarray, offset: float) -> Solution:
        """The user's function sees one cost for each entry of the RandomParam, and its answer is checked."""
        assert self._oracle is not None
        problem, program = self.part.problem, self.rest.program
        others = np.setdiff1d(np.arange(program.width), np.append(self.switches, self.column))
        if (
            self.costs[others].any()
            or program.quadratic is not None
            or len(set(self.switches.tolist())) < len(self.switches)
        ):
            raise ModelError(
                "An oracle needs one variable for each random entry, and no costs on others. Leave it out."
            )
        # What cannot be used is prohibitive. What must be used is free or, if the oracle takes rewards, irresistible.
        huge, lower, upper = 1 + 10 * np.abs(costs).sum(), program.lower, program.upper
        vector, forced = np.full(problem.whole.dimension, huge), -huge * (costs.min() < 0)
        own = np.where(upper < 1, huge, np.where(lower > 0, forced, costs))
        vector[problem.entries], vector[problem.entries[self.switched]] = forced, own[self.switches]
        x = np.zeros(program.width)
        x[self.switches] = _indicator(self._oracle(vector), len(vector))[problem.entries[self.switched]]
        if ((x < lower) | (x > upper))[self.switches].any():
            found = None
        elif len(others) or self.rest.parts or program.nonlinear or program.lazy or program.sos_constraints:
            lower[self.switches] = upper[self.switches] = x[self.switches]
            found = run(
                Task(program.without_objective().with_bounds(lower, upper, program.integer), self.rest.parts),
                self._inner,
            ).x
        else:
            found = x if self._residuals.violation(x) is None else None
        if found is None:
            raise ModelError(
                "Its oracle returned a solution that violates the model's constraints or fixed variables. It must "
                "return a 0-1 vector in the order of the RandomParam's index, or a set of positions in it, not labels."
            )
        value = float(costs @ x + offset)
        return Solution(Status.OPTIMAL, found, value, value, engine="oracle")


def _indicator(answer: ArrayLike | set[int] | frozenset[int], size: int) -> np.ndarray:
    try:
        values = np.asarray(list(answer) if isinstance(answer, set | frozenset) else answer, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if isinstance(answer, set | frozenset) and np.isin(values, np.arange(size)).all():
        return np.isin(np.arange(size), values).astype(float)
    if values.shape != (size,) or not (np.minimum(np.abs(values), np.abs(values - 1)) < INTEGRALITY).all():
        raise ModelError(f"Its oracle must return {size} zeros and ones, or the set of the chosen positions.")
    return np.round(values)


class Decomposition(IndependentRule, Algorithm):
    """A rule that minimises a risk of binary decisions through the nominal problem."""

    options: ClassVar[dict[str, Any]] = {"oracle": None}
    rank = ranks.NOMINAL_SOLVES

    def obstacle(self, problem: RiskProblem) -> str | None:
        if problem.is_constrained:
            return "needs the risk in the objective, as a plain term, and in no constraint"
        if not callable(problem.options.get("oracle", len)):
            return "needs a function from a cost vector to a solution as its oracle"
        return super().obstacle(problem) or (form if isinstance(form := separable(problem), str) else None)

    def premium(self, problem: RiskProblem, slopes: np.ndarray) -> float:
        """The method's risk of `slopes'z` above its mean."""
        raise NotImplementedError

    def search(self, problem: RiskProblem, nominal: Nominal) -> Bounds:
        raise NotImplementedError

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        problem = parts[0].problem
        form = separable(problem)
        assert isinstance(form, Separable)
        if not task.program.objective.gradient(np.ones(1), task.program.width)[parts[0].risk_column] > 0:
            # A step of another method has dropped this risk's cost.
            found = run(task.replacing(parts[:1], []), loop.context)
            return task.with_true_risks(found, parts[:1]) or found
        nominal = Nominal(task, parts[0], form, loop, lambda states: self.premium(problem, form.slopes[states]))
        return (yield from nominal.steps(self.search(problem, nominal)))
