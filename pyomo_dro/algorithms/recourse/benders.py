"""Benders decomposition: the second stage as cuts on the first."""

import math
import os
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.recourse.parts import Decomposition, SecondStage, StagePart, Verdict, by_stage
from pyomo_dro.algorithms.recourse.workers import ScenarioPool
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.divergence import centre_of, possible
from pyomo_dro.ambiguity.tree import Tree, is_finite, tree_of
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.engines import Deadline, OutOfTime, Solution, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT
from pyomo_dro.worst_case.recourse.linear import Responses, UnboundedRecourse
from pyomo_dro.worst_case.recourse.measures import CostOracle, RiskCuts, cost_oracle, measure_obstacle, risk_of_costs

_GROUPS = int(os.environ.get("GROUPS_", 100))


class ScenarioStage(SecondStage):
    @cached_property
    def points(self) -> np.ndarray:
        return self.recourse.extended(tree_of(self.recourse.ambiguity).points)

    @cached_property
    def pool(self) -> ScenarioPool:
        return ScenarioPool(self.linear, self.points)

    def costs(self, place: int, x: np.ndarray, later: np.ndarray) -> np.ndarray:
        """A row for each cost of a risk, and a column for each scenario, given what the later decisions cost."""
        slopes, level = self.own_costs[place].at(x)
        return self.factors[place][:, None] * later + level[:, None] + (slopes @ self.points.T if slopes.nnz else 0.0)

    def judge(self, point: np.ndarray, deadline: Deadline) -> Verdict:
        found, risks, spreads = self.pool.inspect(point, deadline), {}, {}
        for place, problem in self.recourse.risks.items():
            table = self.costs(place, point, found.costs)
            spreads[place], size = float(table.std(axis=1).max()), np.abs([*table, found.costs]).max()
            table[:, found.infeasible] = np.inf
            risks[place] = max((risk_of_costs(problem, self.recourse.ambiguity, own, size) for own in table), key=float)
        return Verdict(found.largest, found.flawed, risks, spreads)


class Benders(Decomposition):
    """Any convex risk of a continuous linear second stage, on scenarios or a ball around them."""

    method = "benders"
    result = (
        "cuts, added as they are needed. At the solution x_t it solves the second stage of each scenario, for its cost "
        "Q_i and a subgradient g_i, and finds the worst weights w_t of those costs. The tangent of the weighted cost "
        "must be at most rho. A scenario without a feasible recourse gives a cut that excludes x_t."
    )
    latex = r"\sum_i w_{ti} \big(Q_i(x_t) + g_i^\top (x - x_t)\big) \le \rho \quad t = 1, 2, \dots"
    symbols = {
        "t": "the number of an iteration",
        "w_{ti}": "the weight that the measure gives that scenario in that iteration's worst case",
        "Q_i": "the least cost of that scenario, given the first stage",
        "g_i": "a subgradient of that cost",
    }
    source = (
        "Van Slyke and Wets, L-Shaped Linear Programs with Applications to Optimal Control and Stochastic Programming"
    )

    def refusal(self, recourse: Recourse) -> str | None:
        if not is_finite(recourse.ambiguity):
            return "needs scenarios, or a ball around them"
        for problem in recourse.risks.values():
            if (why := measure_obstacle(problem, recourse.ambiguity)) is not None:
                return why
        return super().refusal(recourse)

    def second_stage(self, recourse: Recourse) -> SecondStage:
        return ScenarioStage(recourse)

    def drive(self, task: Task, parts: list[Part], context: Context) -> Solution:
        program, deadline, stages = task.program.copy(), context.settings.deadline, by_stage(parts)
        with ExitStack() as pools:
            for stage, own in stages.items():
                assert isinstance(stage, ScenarioStage)
                if context.executor is not None:
                    stage.pool = pools.enter_context(
                        closing(ScenarioPool(stage.linear, stage.points, context.executor))
                    )
                program.embed(_Cuts(stage, deadline).master(own), stage.recourse.columns)
            try:
                found = run(Task(program, task.replacing(parts, ()).parts), context)
            except (UnboundedRecourse, SolverError) as error:
                return Solution(Status.FAILED, message=str(error))
            with suppress(OutOfTime):  # the check comes later, when the workers have lost their bases
                if found.x is not None and context.executor is not None:
                    for stage in stages:
                        stage.verdict(found.x, deadline)
        return found


class _Cuts:
    """The oracles of one second stage. The master has a variable for the mean recourse cost of each group.

    A measure weighs the scenarios anew at each point. As much of a group's weight as is in proportion to the
    probabilities goes on its variable, which all earlier cuts bound. The rest goes on the tangents at this point.
    """

    def __init__(self, stage: ScenarioStage, deadline: Deadline) -> None:
        self.stage, self.deadline, self.first = stage, deadline, stage.recourse.first
        known = stage.recourse.ambiguity
        self.probabilities = centre_of(known).probabilities[possible(known)]
        self.count, self.unit = min(len(stage.points), _GROUPS), stage.linear.cost_unit
        self._last: tuple[bytes, Responses] | None = None
        self._shares: sparse.csr_array | None = None

    def master(self, parts: list[StagePart]) -> Program:
        recourse, stage = self.stage.recourse, self.stage
        program, places = recourse.decisions.program(recourse.name), [own.place for own in parts]
        risks = {place: problem for place, problem in recourse.risks.items() if place in places}
        means = program.variables(self.count if risks else 0, "recourse")
        columns, sketch = np.append(np.arange(self.first), means.columns), self._sketch(list(risks))
        for place, problem in risks.items():
            oracles = [cost_oracle(problem, recourse.ambiguity, self.unit) for _ in stage.factors[place]]
            program.lazy.append(
                LazyRows(columns, partial(self._separate, place, oracles), recourse.value_columns[place])
            )
        if not risks:
            program.lazy.append(LazyRows(columns, partial(self._separate, None, [])))
        program.lazy[0] = replace(program.lazy[0], sketch=sketch)
        return program

    def _sketch(self, risks: list[int]) -> Program:
        """The problem at the mean, in the oracles' columns. Its solution is a good place to start."""
        recourse, sketch = self.stage.recourse, Program()
        copies = Copies(recourse, Tree(recourse.ambiguity.mean[None, :]))
        copies.require(np.flatnonzero(recourse.owners >= 0), "mean")
        for place in risks:
            copies.program.nonnegative(
                Affine.variables(recourse.value_columns[place]) - copies.each(recourse.outputs[place])
            )
        own = sketch.variables(self.first + (self.count if risks else 0)).columns[: self.first]
        later = np.setdiff1d(np.arange(copies.program.width), copies.starts[: self.first])
        columns = np.zeros(copies.program.width, dtype=np.int64)
        columns[copies.starts[: self.first]] = own
        columns[later] = sketch.variables(
            len(later), "mean", copies.program.lower[later], copies.program.upper[later]
        ).columns
        sketch.constraints = [
            replace(block, rows=block.rows.renumbered(columns)) for block in copies.program.constraints
        ]
        return sketch

    def _responses(self, x: np.ndarray) -> Responses:
        """Several risks ask at the same point."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self.stage.pool.respond(x, self.deadline)
        return self._last[1]

    def _separate(self, place: int | None, oracles: list[CostOracle], point: np.ndarray, accuracy: float) -> Separation:
        x, values = point[: self.first].copy(), self.stage.recourse.value_columns
        x[list(values.values())] = 0
        try:
            found = self._responses(x)
        except OutOfTime:
            return Separation(stack([]), math.inf)
        cuts, is_feasible = [self._feasibility_cuts(x, found)], not found.infeasible.any()
        if place is None:
            return Separation(cuts[0], 0.0 if is_feasible else math.inf)
        level, costs = float(point[values[place]]), self.stage.costs(place, x, found.costs)
        answers = [oracle(own, level, accuracy) for oracle, own in zip(oracles, costs, strict=True)]
        if self._shares is None:
            self._shares = self._groups(costs[0])
        active = np.zeros(self.count, dtype=bool)
        for k, answer in enumerate(answers):
            own, used = self._risk_cuts(place, k, answer, x, found)
            cuts.append(own)
            active |= used
        means = Affine.variables(self.first + np.flatnonzero(active))
        cuts.append(means - self._tangents(self._shares[np.flatnonzero(active)], x, found) / self.unit)
        excess = max(answer.value for answer in answers) - level if is_feasible else math.inf
        spread = max(answer.spread for answer in answers) or TIGHT * self.unit
        return Separation(stack(cuts), excess, spread)

    def _groups(self, costs: np.ndarray) -> sparse.csr_array:
        """The share of each scenario in its group. Those of similar cost get similar weights, so they go together."""
        order, ends = np.argsort(costs, kind="stable"), np.linspace(0, len(costs), self.count + 1).astype(int)
        p = self.probabilities[order]
        totals = np.add.reduceat(p, ends[:-1])
        shares = p / np.where(totals > 0, totals, 1).repeat(np.diff(ends))
        return sparse.csr_array((shares, order, ends), shape=(self.count, len(costs)))

    def _tangents(self, weights: sparse.csr_array, x: np.ndarray, found: Responses) -> Affine:
        """Of weighted sums of the recourse costs."""
        slopes = self.stage.linear.gradients(weights, self.stage.points, found.which, found.duals)
        return _through(x, weights @ found.costs, slopes)

    def _feasibility_cuts(self, x: np.ndarray, found: Responses) -> Affine:
        outcomes, shortfalls, duals = found.certificates
        if not len(outcomes):
            return stack([])
        each, points = sparse.eye_array(len(outcomes), format="csr"), self.stage.points[outcomes]
        return -_through(x, shortfalls, self.stage.linear.gradients(each, points, np.arange(len(outcomes)), duals))

    def _risk_cuts(
        self, place: int, k: int, answer: RiskCuts, x: np.ndarray, found: Responses
    ) -> tuple[Affine, np.ndarray]:
        """The oracle's cuts for cost k, in the master's variables, and the groups that stand in them."""
        stage, shares = self.stage, self._shares
        assert shares is not None
        weights, own = np.maximum(answer.weights, 0), stage.own_costs[place][k]
        later = stage.factors[place][k] * weights
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(shares.data > 0, later[:, shares.indices] / shares.data, np.inf)
        carried = np.nan_to_num(np.minimum.reduceat(ratios, shares.indptr[:-1], axis=1), posinf=0.0)
        carried[carried < TIGHT * later.sum(axis=1, keepdims=True)] = 0
        rest = later - carried @ shares
        rest[rest < ACCUMULATED_ROUNDING * later] = 0
        now = stack(replace(own, intercepts=own.intercepts * row.sum()).given(row @ stage.points) for row in weights)
        means = Affine.from_matrix(carried * self.unit, answer.constants, self.first + np.arange(self.count))
        value = Affine.variables(stage.recourse.value_columns[place]) * answer.levels
        return value - now - means - self._tangents(sparse.csr_array(rest), x, found), carried.max(axis=0) > 0


def _through(x: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> Affine:
    """The affine functions with these values at x. A slope that is only rounding would mislead the choice of units."""
    terms = np.abs(slopes) * np.where(x != 0, np.abs(x), 1.0)
    slopes = np.where(terms > ACCUMULATED_ROUNDING * terms.max(axis=1, keepdims=True, initial=0), slopes, 0.0)
    return Affine.from_matrix(slopes, values - slopes @ x)
