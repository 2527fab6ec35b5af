"""A second stage on a set or a ball: its copies in a master, and the search for more outcomes."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dro.algorithms.recourse.parts import SecondStage, Verdict
from pyomo_dro.ambiguity.tree import Tree
from pyomo_dro.ambiguity.uncertainty import Box
from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import Deadline
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.tolerances import GAP
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation
from pyomo_dro.worst_case.recourse import distributions
from pyomo_dro.worst_case.recourse.distributions import Cost, Outcomes, Worst, weighs_outcomes
from pyomo_dro.worst_case.recourse.linear import LinearStage, StageSolver
from pyomo_dro.worst_case.recourse.measures import rounded
from pyomo_dro.worst_case.recourse.multipliers import Multipliers
from pyomo_dro.worst_case.recourse.search import NoRecourse, OutcomeSearch
from pyomo_dro.worst_case.recourse.spaces import space_of


class SetStage(SecondStage):
    """`outcomes` are those in the master. `gap` is the relative accuracy of a search."""

    def __init__(self, recourse: Recourse) -> None:
        super().__init__(recourse)
        self.space, self.gap = space_of(recourse.ambiguity), GAP / 4
        self.outcomes = Outcomes(self.space.origins, np.arange(len(self.space.origins)))

    @cached_property
    def linear(self) -> LinearStage:
        """With outcomes that count from the set's mean. Far from 0, its tolerances would otherwise hide the set."""
        known, rows = self.recourse.ambiguity, self.recourse.rows
        centred = replace(rows, intercepts=rows.given(known.mean))
        reach = self.space.reach
        return LinearStage.of(replace(self.recourse, rows=centred, ambiguity=Box(-reach, reach)), self.cost)

    def is_bottomless(self, deadline: Deadline) -> bool:
        """Whether the cost falls without end wherever there is a recourse."""
        return not self._tools[1].exist(deadline)

    def without_risks(self) -> "SetStage":
        """The same rows, for a search that asks only whether they can be met."""
        return SetStage(replace(self.recourse, outputs={}, problems=()))

    @cached_property
    def _tools(self) -> tuple[StageSolver, Multipliers]:
        return StageSolver(self.linear), Multipliers(self.linear)

    def add_master(self, program: Program, places: Collection[int]) -> None:
        """The rows and the risks in these places, at the outcomes so far."""
        recourse = self.recourse
        copies = Copies(recourse, Tree(self.outcomes.points))
        copies.require(np.flatnonzero(recourse.owners >= 0), "outcome")
        own = copies.program
        for place, problem in recourse.risks.items():
            value, costs = Affine.variables(recourse.value_columns[place]), recourse.outputs[place]
            for cost in (copies.each(costs[k]) for k in range(len(costs)) if place in places):
                if weighs_outcomes(problem.measure, recourse.ambiguity):
                    own.nonnegative(
                        value - distributions.transport(own, self.space, problem.measure, cost, self.outcomes).bound
                    )
                    continue
                is_target = isinstance(problem.measure, EnvelopingMeasure)
                largest = own.variables(1, "largest", upper=0 if is_target else np.inf)
                own.nonnegative(largest - cost)
                own.nonnegative(value if is_target else value - problem.measure.utility.loss(own, largest))
        first, known = own.groups[0], len(recourse.columns)
        copied = program.variables(len(first.lower) - known, "copies", first.lower[known:], first.upper[known:])
        program.embed(own, np.append(recourse.columns, copied.columns))

    def judge(self, point: np.ndarray, deadline: Deadline) -> Verdict:
        return self.search(point, deadline, prove=True)

    def search(self, point: np.ndarray, deadline: Deadline, prove: bool = False, wide: bool = False) -> Verdict:
        """The worst cases, whose outcomes join the master's. Unless it is to `prove`, a risk may be understated."""
        (solver, multipliers), risks = self._tools, self.recourse.risks
        search = OutcomeSearch(solver, multipliers, self.space, point, deadline)
        try:
            starts = self.outcomes.joined(Outcomes.of(search.starts(len(self.outcomes.points), wide)))
            search.costs(starts.points)
            found = {place: self._worst(search, place, starts, prove) for place in risks}
            if prove:
                search.require_recourse()
        except NoRecourse as missed:
            self.outcomes = self.outcomes.joined(Outcomes.of(missed.points))
            rows, worst = solver.inspect(point, missed.points[:1] - self.space.known.mean, deadline), missed.points[0]
            endless = Evaluation(np.inf, True, Distribution(worst[None, :], np.ones(1)), infeasible=1)
            flawed = rows.flawed if rows.flawed.any() else np.arange(len(rows.largest)) == rows.largest.argmax()
            return Verdict(rows.largest, flawed, dict.fromkeys(risks, endless), dict.fromkeys(risks, 0.0), True, worst)
        self.outcomes = self.outcomes.joined(*(own.outcomes for all_of in found.values() for own in all_of))
        values = {place: max((self._risk(risks[place], own) for own in found[place]), key=float) for place in risks}
        spreads = {place: max(self._spread(risks[place], own) for own in found[place]) for place in risks}
        zeros = np.zeros(len(self.recourse.rows))
        return Verdict(zeros, zeros > 0, values, spreads, exact=False)

    def _worst(self, search: OutcomeSearch, place: int, starts: Outcomes, prove: bool) -> list[Worst]:
        measure, (slopes, levels) = self.recourse.risks[place].measure, self.own_costs[place].at(search.x)
        costs = map(Cost, self.factors[place], slopes.toarray(), levels)
        if weighs_outcomes(measure, self.recourse.ambiguity):
            return [distributions.worst_distribution(search, own, measure, starts, self.gap, prove) for own in costs]
        return [distributions.worst_point(search, own, starts, self.gap if prove else None) for own in costs]

    def _risk(self, problem: RiskProblem, worst: Worst) -> Evaluation:
        size = max(abs(worst.value), worst.spread) or self.linear.cost_unit
        exact = worst.error <= GAP * size
        value = worst.value + worst.error * (not exact)
        if not weighs_outcomes(problem.measure, self.recourse.ambiguity):
            value = float(problem.measure.of_certain(rounded(problem, np.array(value), 10 * size)))
        used = worst.masses > 0
        return Evaluation(value, bool(exact), Distribution(worst.outcomes.points[used], worst.masses[used]))

    def _spread(self, problem: RiskProblem, worst: Worst) -> float:
        if weighs_outcomes(problem.measure, self.recourse.ambiguity):
            return worst.spread
        with np.errstate(invalid="ignore"):
            rise = np.diff(problem.measure.of_certain(worst.value - np.array([worst.spread, 0])))[0]
        return float(rise) if np.isfinite(rise) else 0.0
