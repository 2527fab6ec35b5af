"""The cuts of Benders decomposition, from the costs of the scenarios and their subgradients."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.algorithms.recourse.parts import StagePart
from pyomo_dro.algorithms.recourse.scenarios import ScenarioStage
from pyomo_dro.ambiguity.divergence import possible_probabilities
from pyomo_dro.ambiguity.tree import Tree, tree_of
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.affine import Numbers
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.conic.planes import planes_through
from pyomo_dro.engines import Deadline, OutOfTime
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, GAP, SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.recourse.linear import Responses
from pyomo_dro.worst_case.recourse.measures import CostOracle, RiskCuts, cost_oracle

_GROUPS = 300
_MOST_KEPT = 20_000_000  # entries of past subgradients
_MOST_ROUNDS = 200  # that are remembered, since a search tree may ask thousands of times
_MOST_RECALLS = 10  # rounds in a row that solve no scenario
_WORTH_RECALLING = 10  # times the accuracy that the loop asks for, which makes a tenth of its gap
_WELL_SHARED = 20  # scenarios for each basis, from which a solve is as quick as recalling
_FAR_FLOOR = 1e3  # typical terms. A lower floor under the costs would only mislead the master's choice of units.
_MOST_SKETCHED = 30  # scenarios


class Tangents(NamedTuple):
    """Lower bounds on the scenarios' costs at one point. `slopes` gives the subgradients of weighted sums of them."""

    costs: np.ndarray
    slopes: Callable[[sparse.csr_array], np.ndarray]


class _Memory:
    """Each scenario's own past tangents. They say more than the master's cuts, which are sums of them."""

    def __init__(self, count: int, width: int) -> None:
        most = min(_MOST_KEPT // (count * width), _MOST_ROUNDS)
        self._rounds: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=most)
        self._each = sparse.eye_array(count, format="csr")

    def add(self, x: np.ndarray, found: Tangents) -> None:
        if self._rounds.maxlen:
            slopes = found.slopes(self._each)
            self._rounds.append((found.costs - slopes @ x, slopes))

    def recall(self, x: np.ndarray) -> Tangents | None:
        if not self._rounds:
            return None
        values = np.array([level + slopes @ x for level, slopes in self._rounds])
        best, table = values.argmax(axis=0), np.zeros_like(self._rounds[0][1])
        for k, (_, slopes) in enumerate(self._rounds):
            table[best == k] = slopes[best == k]
        return Tangents(values.max(axis=0), lambda weights: weights @ table)


class StageCuts:
    """The oracles of one second stage. The master has a variable for the mean recourse cost of each group.

    A measure weighs the scenarios anew at each point. As much of a group's weight as is in proportion to the
    probabilities goes on its variable, which all earlier cuts bound. The rest goes on the tangents at this point.
    No scenario is solved where the past tangents already show the master to be far off.
    """

    def __init__(self, stage: ScenarioStage, deadline: Deadline) -> None:
        self.stage, self.deadline, self.first = stage, deadline, stage.recourse.first
        self.probabilities = possible_probabilities(stage.recourse.ambiguity)
        self.count, self.unit = min(len(stage.points), _GROUPS), stage.linear.cost_unit
        self._last: tuple[bytes, Responses] | None = None
        self._shares: sparse.csr_array | None = None
        self._memory = _Memory(len(stage.points), max(self.first, 1))
        self._group_cuts: deque[tuple[np.ndarray, Affine]] = deque(maxlen=_MOST_ROUNDS)
        self._risk_cuts: dict[int, deque[Affine]] = {}
        self._errors: dict[int, float] = {}  # by how much the past tangents fell short at the last solve
        self._recalls, self._floor = 0, floor if abs(floor := stage.linear.family.floor) <= _FAR_FLOOR else -math.inf

    def master(self, parts: list[StagePart]) -> Program:
        recourse, stage = self.stage.recourse, self.stage
        program, places = recourse.decisions.program(recourse.name), [own.place for own in parts]
        risks = {place: problem for place, problem in recourse.risks.items() if place in places}
        means = program.variables(self.count if risks else 0, "recourse", self._floor)
        columns = np.append(np.arange(self.first), means.columns)
        for place, problem in risks.items():
            oracles = [cost_oracle(problem, recourse.ambiguity, self.unit) for _ in stage.factors[place]]
            separate = partial(self._separate, place, oracles)
            program.lazy.append(LazyRows(columns, separate, recourse.value_columns[place], unit=self.unit))
        if not risks:
            program.lazy.append(LazyRows(columns, partial(self._separate, None, [])))
        program.lazy[0] = replace(program.lazy[0], sketch=self._sketch(list(risks), len(columns)))
        return program

    def _sketch(self, risks: list[int], width: int) -> Program:
        """The mean cost of a few scenarios, in the oracles' columns. Its optimum is a good place to start."""
        recourse, sketch = self.stage.recourse, Program()
        count = min(math.ceil(len(self.probabilities) ** 0.5 / 2), _MOST_SKETCHED)
        chosen = np.searchsorted(np.cumsum(self.probabilities), (np.arange(count) + 0.5) / count)
        points = tree_of(recourse.ambiguity).points[np.minimum(chosen, len(self.probabilities) - 1)]
        copies = Copies(recourse, Tree(points if count > 1 else recourse.ambiguity.mean[None, :]))
        copies.require(np.flatnonzero(recourse.owners >= 0), "sketch")
        own = copies.program
        for place in risks:
            costs = copies.each(recourse.outputs[place])
            size = len(recourse.outputs[place])
            means = costs.scatter(np.arange(len(costs)) % size, size) / (len(costs) // size)
            own.nonnegative(Affine.variables(recourse.value_columns[place]) - means)
        columns, now = np.zeros(own.width, dtype=np.int64), copies.starts[: self.first]
        later = np.setdiff1d(np.arange(own.width), now)
        columns[now] = sketch.variables(width).columns[: self.first]
        columns[later] = sketch.variables(len(later), "sketch", own.lower[later], own.upper[later]).columns
        sketch.constraints = [replace(run, rows=run.rows.renumbered(columns)) for run in own.constraints]
        sketch.has_scenarios = True
        return sketch

    def _separate(self, place: int | None, oracles: list[CostOracle], point: np.ndarray, accuracy: float) -> Separation:
        x, values = point[: self.first].copy(), self.stage.recourse.value_columns
        x[list(values.values())], level = 0, 0.0 if place is None else float(point[values[place]])
        is_new, recalled = self._last is None or self._last[0] != x.tobytes(), -math.inf
        if place is not None and is_new and (past := self._memory.recall(x)) is not None:
            answers = self._answers(place, oracles, x, past, level, accuracy, True)
            recalled = max(answer.value for answer in answers)
            least = max(self._errors.get(place, math.inf), _WORTH_RECALLING * accuracy, GAP * self._spread(answers))
            if self._recalls < _MOST_RECALLS and recalled > max(level, self._modelled(place, x)) + least:
                # Only a loop, which asks for an accuracy, keeps every cut. A search tree may have dropped some.
                cuts = self._cuts(place, answers, x, past, self._means(x) if accuracy else -np.inf)
                if (cuts.at(point) < -SOLVER_ZERO * cuts.absolute().at(np.abs(point))).any():
                    self._recalls += 1
                    return Separation(cuts, math.inf, self._spread(answers))
        try:
            if is_new:  # several risks ask at the same point
                self._last = x.tobytes(), self.stage.pool.respond(x, self.deadline)
        except OutOfTime:
            return Separation(stack([]), math.inf)
        assert self._last is not None
        found, self._recalls = self._last[1], 0
        cuts, is_feasible = self._feasibility_cuts(x, found), not found.infeasible.any()
        if place is None:
            return Separation(cuts, 0.0 if is_feasible else math.inf)
        slopes = partial(self.stage.linear.gradients, points=self.stage.points, which=found.which, duals=found.duals)
        tangents = Tangents(found.costs, slopes)
        if is_new and len(found.duals) * _WELL_SHARED > len(found.costs):
            self._memory.add(x, tangents)
        answers = self._answers(place, oracles, x, tangents, level, accuracy, False)
        value = max(answer.value for answer in answers)
        if math.isfinite(value - recalled):
            self._errors[place] = value - recalled
        excess = value - level if is_feasible else math.inf
        return Separation(stack([cuts, self._cuts(place, answers, x, tangents)]), float(excess), self._spread(answers))

    def _answers(
        self, place: int, oracles: list[CostOracle], x: np.ndarray, found: Tangents, *asked: Any
    ) -> list[RiskCuts]:
        costs = self.stage.costs(place, x, found.costs)
        if self._shares is None:
            self._shares = self._groups(costs[0])
        return [oracle(own, *asked) for oracle, own in zip(oracles, costs, strict=True)]

    def _spread(self, answers: list[RiskCuts]) -> float:
        return max(answer.spread for answer in answers) or TIGHT * self.unit

    def _means(self, x: np.ndarray) -> np.ndarray:
        """The least that the master's variables for the groups can be at x."""
        means = np.full(self.count, self._floor)
        for groups, tangents in self._group_cuts:
            means[groups] = np.maximum(means[groups], tangents.at(x))
        return means

    def _modelled(self, place: int, x: np.ndarray) -> float:
        """The least risk that the master's cuts allow at x."""
        point, cuts = np.append(x, np.nan_to_num(self._means(x), neginf=0)), stack(self._risk_cuts.get(place, []))
        unit = np.arange(len(point)) == self.stage.recourse.value_columns[place]
        levels = cuts.at(1.0 * unit) - cuts.constant
        return float((-cuts.at(point)[levels > 0] / levels[levels > 0]).max(initial=-np.inf))

    def _cuts(
        self, place: int, answers: list[RiskCuts], x: np.ndarray, found: Tangents, known: Numbers = -np.inf
    ) -> Affine:
        """A group gets a cut only if that says more than is `known`."""
        assert self._shares is not None
        cuts, used = zip(*(self._weighted(place, k, own, x, found) for k, own in enumerate(answers)), strict=True)
        values = self._shares @ found.costs / self.unit
        groups = np.flatnonzero(np.any(used, axis=0) & (values > known + ACCUMULATED_ROUNDING * np.abs(values)))
        tangents = _tangents(self._shares[groups], x, found) / self.unit
        self._group_cuts.append((groups, tangents))
        self._risk_cuts.setdefault(place, deque(maxlen=_MOST_ROUNDS)).extend(cuts)
        return stack([*cuts, Affine.variables(self.first + groups) - tangents])

    def _groups(self, costs: np.ndarray) -> sparse.csr_array:
        """The share of each scenario in its group. Those of similar cost get similar weights, so they go together."""
        order, ends = np.argsort(costs, kind="stable"), np.linspace(0, len(costs), self.count + 1).astype(int)
        p = self.probabilities[order]
        totals = np.add.reduceat(p, ends[:-1])
        shares = p / np.where(totals > 0, totals, 1).repeat(np.diff(ends))
        return sparse.csr_array((shares, order, ends), shape=(self.count, len(costs)))

    def _feasibility_cuts(self, x: np.ndarray, found: Responses) -> Affine:
        outcomes, shortfalls, duals = found.certificates
        if not len(outcomes):
            return stack([])
        each, points = sparse.eye_array(len(outcomes), format="csr"), self.stage.points[outcomes]
        return -planes_through(
            x, shortfalls, self.stage.linear.gradients(each, points, np.arange(len(outcomes)), duals)
        )

    def _weighted(
        self, place: int, k: int, answer: RiskCuts, x: np.ndarray, found: Tangents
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
        return value - now - means - _tangents(sparse.csr_array(rest), x, found), carried.max(axis=0) > 0


def _tangents(weights: sparse.csr_array, x: np.ndarray, found: Tangents) -> Affine:
    """Of weighted sums of the recourse costs."""
    return planes_through(x, weights @ found.costs, found.slopes(weights))
