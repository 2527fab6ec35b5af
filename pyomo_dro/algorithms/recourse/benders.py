"""Benders decomposition: the second stage as cuts on the first."""

from contextlib import ExitStack, closing, suppress

from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.recourse.cuts import StageCuts
from pyomo_dro.algorithms.recourse.parts import Decomposition, SecondStage, by_stage
from pyomo_dro.algorithms.recourse.scenarios import ScenarioStage
from pyomo_dro.algorithms.recourse.workers import ScenarioPool
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.engines import OutOfTime, Solution, Status
from pyomo_dro.errors import SolverError
from pyomo_dro.problems import Problem
from pyomo_dro.problems.recourse import ON_DRAWS, Recourse
from pyomo_dro.worst_case.recourse.linear import UnboundedRecourse
from pyomo_dro.worst_case.recourse.measures import measure_obstacle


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
                program.embed(StageCuts(stage, deadline).master(own), stage.recourse.columns)
            try:
                found = run(Task(program, task.replacing(parts, ()).parts), context)
            except (UnboundedRecourse, SolverError) as error:
                return Solution(Status.FAILED, message=str(error))
            with suppress(OutOfTime):  # the check comes later, when the workers have lost their bases
                if found.x is not None and context.executor is not None:
                    for stage in stages:
                        stage.verdict(found.x, deadline)
        return found


class SampledBenders(Benders):
    """The same on draws of a known distribution."""

    guarantee = Guarantee.ESTIMATE

    def remark(self, problem: Problem) -> str:
        return ON_DRAWS
