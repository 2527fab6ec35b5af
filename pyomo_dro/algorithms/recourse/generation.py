"""Column-and-constraint generation: a copy of the second stage for each outcome that has turned out to be the worst."""

import itertools
from collections.abc import Collection
from functools import cached_property

import numpy as np

from pyomo_dro.algorithms.boxes import within_boxes
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.recourse.parts import Decomposition, SecondStage, Verdict, by_stage
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.tree import Tree
from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import Deadline, OutOfTime, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.recourse.copies import Copies
from pyomo_dro.tolerances import FINEST_GAP, GAP
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation
from pyomo_dro.worst_case.recourse import distributions
from pyomo_dro.worst_case.recourse.distributions import Cost, Outcomes, Worst, weighs_outcomes
from pyomo_dro.worst_case.recourse.linear import StageSolver, UnboundedRecourse
from pyomo_dro.worst_case.recourse.measures import rounded
from pyomo_dro.worst_case.recourse.search import Multipliers, NoRecourse, OutcomeSearch
from pyomo_dro.worst_case.recourse.spaces import space_obstacle, space_of


class SetStage(SecondStage):
    """`outcomes` are those in the master. `gap` is the relative accuracy of a search."""

    def __init__(self, recourse: Recourse) -> None:
        super().__init__(recourse)
        self.space, self.gap = space_of(recourse.ambiguity), GAP / 4
        self.outcomes = Outcomes(self.space.origins, np.arange(len(self.space.origins)))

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

    def search(self, point: np.ndarray, deadline: Deadline, prove: bool) -> Verdict:
        """The worst cases, whose outcomes join the master's. Unless it is to `prove`, a risk may be understated."""
        (solver, multipliers), risks = self._tools, self.recourse.risks
        search = OutcomeSearch(solver, multipliers, self.space, point, deadline)
        try:
            starts = self.outcomes.joined(Outcomes.of(search.starts(len(self.outcomes.points))))
            search.costs(starts.points)
            if prove:
                search.require_recourse()
            found = {place: self._worst(search, place, starts, prove) for place in risks}
        except NoRecourse as missed:
            self.outcomes = self.outcomes.joined(Outcomes.of(missed.points))
            rows, worst = solver.inspect(point, missed.points[:1], deadline), missed.points[0]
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
        exact = worst.error <= 4 * self.gap * size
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


class Generation(Decomposition):
    """Two stages with fixed linear recourse, on a bounded polyhedron or a 1-norm Wasserstein ball in a box."""

    method = "ccg"
    result = (
        "a copy y_t of the later decisions for each outcome z_t that has been the worst at some iteration. Each copy "
        "must meet the rows at its outcome, and the risk over those outcomes must be at most rho. A search with "
        "integers proves at the end that no other outcome is worse, or has no recourse."
    )
    latex = r"f(x, y_t, z_t) \le 0, \quad c(x, y_t, z_t) \le \rho \quad t = 1, 2, \dots"
    symbols = {
        "t": "the number of an iteration",
        "z_t": "the worst outcome in that iteration",
        "y_t": "the later decisions in that outcome",
    }
    source = (
        "Zeng and Zhao, Solving Two-Stage Robust Optimization Problems Using a Column-and-Constraint Generation Method"
    )

    def refusal(self, recourse: Recourse) -> str | None:
        known = recourse.ambiguity
        if (why := space_obstacle(known) or super().refusal(recourse)) is not None:
            return why
        if not recourse.is_fixed:
            return "needs certain coefficients on the later decisions"
        if len(recourse.products):
            return "needs rows and costs that are piecewise linear in the random vector"
        obstacles = (distributions.measure_obstacle(own.measure, known) for own in recourse.risks.values())
        return next(filter(None, obstacles), None)

    def second_stage(self, recourse: Recourse) -> SecondStage:
        return SetStage(recourse)

    def steps(self, task: Task, parts: list[Part], loop: Loop) -> Steps:
        try:
            return (yield from self._steps(task, parts, loop))
        except OutOfTime:
            return End(loop.context.settings.deadline.exhausted or Status.TIME_LIMIT)
        except (UnboundedRecourse, SolverError) as error:
            return End(Status.FAILED, str(error))

    def _steps(self, task: Task, parts: list[Part], loop: Loop) -> Steps:
        context, settings = loop.context, loop.context.settings
        stages = {stage: own for stage, own in by_stage(parts).items() if isinstance(stage, SetStage)}
        risks = [part for own in stages.values() for part in own if isinstance(part.problem, RiskProblem)]
        inner, others = context.step(gap=settings.gap / 4, precise=True), task.replacing(parts, ()).parts
        next_proof = 1
        for stage in stages:
            stage.gap = max(settings.gap / 4, FINEST_GAP)

        def holds(x: np.ndarray, verdicts: dict[SecondStage, Verdict]) -> bool:
            for part in risks:
                verdict, taken = verdicts[part.stage], x[part.risk_column]
                slack = settings.gap / 2 * max(abs(taken), verdict.spreads[part.place]) + FINEST_GAP * part.spread(x)
                if verdict.risks[part.place].value > taken + slack:
                    return False
            return all(own.missed is None for own in verdicts.values())

        for iteration in itertools.count(1):
            program, before = task.program.copy(), sum(len(stage.outcomes.points) for stage in stages)
            for stage, own in stages.items():
                stage.add_master(program, [part.place for part in own])
            found = run(Task(program, others), inner)
            if found.status is Status.UNBOUNDED:
                return within_boxes(task, context)
            if (x := found.x) is None or not found.status.solved:
                return loop.without_optimum(found)
            loop.raise_bound(found.bound, found)
            if loop.is_closed():
                return End(Status.OPTIMAL, note="")
            verdicts: dict[SecondStage, Verdict]
            verdicts = {stage: stage.search(stage.point(x), settings.deadline, prove=False) for stage in stages}
            is_stuck = before == sum(len(stage.outcomes.points) for stage in stages)
            # Only a global search gives a point that is known to be feasible, which a time limit needs now and then.
            is_due = iteration >= next_proof and all(own.missed is None for own in verdicts.values())
            if not (is_stuck or is_due or holds(x, verdicts)):
                yield "local search"
                continue
            next_proof, verdicts = 4 * iteration, {stage: stage.verdict(x, settings.deadline) for stage in stages}
            if all(own.missed is None for own in verdicts.values()):
                loop.offer(task.with_true_risks(found, risks) or (found if holds(x, verdicts) else None), task.spread)
            if holds(x, verdicts):
                return End(Status.OPTIMAL, note="global search")
            yield "global search"
            if before == sum(len(stage.outcomes.points) for stage in stages):
                break
        return End(Status.FAILED, "The search found no new outcome before the gap closed. Try a larger tol.")
