"""Column-and-constraint generation: a copy of the second stage for each outcome that has turned out to be the worst."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.algorithms.boxes import within_boxes
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.recourse.parts import Decomposition, SecondStage, StagePart, Verdict, by_stage
from pyomo_dro.algorithms.recourse.set_stage import SetStage
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.engines import OutOfTime, Solution, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.measures import utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.tolerances import FINEST_GAP, GAP
from pyomo_dro.worst_case.recourse import distributions
from pyomo_dro.worst_case.recourse.linear import UnboundedRecourse
from pyomo_dro.worst_case.recourse.spaces import space_obstacle

_FIRST_PROOF = 0.8  # the share of a time limit that is left when the first global search is due
_STUCK = "The search found no new outcome before the gap closed. Try a larger tol."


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
        if len(recourse.products) or recourse.data:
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
        # The final check holds a limit on a risk to the usual tolerance, however wide the gap may be.
        fine, next_proof = min(settings.gap, GAP), settings.deadline.remaining * _FIRST_PROOF
        for stage in stages:
            stage.gap = max(fine / 4, FINEST_GAP)

        def holds(x: np.ndarray, verdicts: Mapping[Any, Verdict], gap: float) -> bool:
            for part in risks:
                verdict, taken = verdicts[part.stage], x[part.risk_column]
                slack = gap / 2 * max(abs(taken), verdict.spreads[part.place]) + FINEST_GAP * part.spread(x)
                if verdict.risks[part.place].value > taken + slack:
                    return False
            return all(own.missed is None for own in verdicts.values())

        def count() -> int:
            return sum(len(stage.outcomes.points) for stage in stages)

        def is_worth_proving(x: np.ndarray, before: int) -> bool:
            """Only a global search gives a point that is known to be feasible, but local ones cost far less."""
            for wide in (False, True):
                verdicts = {stage: stage.search(stage.point(x), settings.deadline, wide=wide) for stage in stages}
                is_due = settings.deadline.remaining < next_proof and all(
                    own.missed is None for own in verdicts.values()
                )
                if not (before == count() or is_due or holds(x, verdicts, settings.gap)):
                    return False
            return True

        while True:
            program, before = task.program.copy(), count()
            for stage, own in stages.items():
                stage.add_master(program, [part.place for part in own])
            found = run(Task(program, others), inner)
            if found.status is Status.UNBOUNDED:
                return self._despite_ray(task, stages, context)
            if (x := found.x) is None or not found.status.solved:
                return loop.without_optimum(found)
            loop.raise_bound(found.bound, found)
            if loop.is_closed():
                return End(Status.OPTIMAL, note="")
            if not is_worth_proving(x, before):
                yield "local search"
                continue
            verdicts = {stage: stage.verdict(x, settings.deadline) for stage in stages}
            next_proof, is_true = min(next_proof, settings.deadline.remaining / 2), holds(x, verdicts, fine)
            if all(own.missed is None for own in verdicts.values()):
                loop.offer(task.with_true_risks(found, risks) or (found if is_true else None), task.spread)
            if is_true and loop.is_closed():
                return End(Status.OPTIMAL, note="global search")
            if before == count():
                return End(Status.OPTIMAL, note="global search") if is_true else End(Status.FAILED, _STUCK)
            yield "global search"

    def _despite_ray(self, task: Task, stages: dict[SetStage, list[StagePart]], context: Context) -> Solution:
        """The end where a master is unbounded. An outcome that it lacks may close the ray, or have no recourse."""
        endless = {stage: own for stage, own in stages.items() if stage.is_bottomless(context.settings.deadline)}
        if not endless:
            return within_boxes(task, context)
        weights = task.program.objective.gradient(np.ones(1), task.program.width)
        rows, risks = list[Part](), list[StagePart]()
        for stage, own in endless.items():
            plain = stage.without_risks()
            rows += [replace(part, stage=plain) for part in own if not isinstance(part.problem, RiskProblem)]
            risks += [part for part in own if isinstance(part.problem, RiskProblem)]
        if not (all(map(_falls_with_cost, risks)) and any(weights[part.risk_column] > 0 for part in risks)):
            raise UnboundedRecourse.of(next(iter(endless)).recourse.name)
        others = task.replacing([part for own in endless.values() for part in own], rows).parts
        found = run(Task(task.program.without_objective(), others), context.inner())
        return Solution(Status.UNBOUNDED if found.status.solved else found.status, message=found.message)


def _falls_with_cost(part: StagePart) -> bool:
    """Whether a risk has no floor where the cost of the later decisions has none."""
    measure = part.problem.measure
    if isinstance(measure, EnvelopingMeasure) or not isinstance(measure.utility, utilities.PiecewiseLinear):
        return False
    return bool(part.stage.factors[part.place].all() and min(measure.utility.slopes) > 0)
