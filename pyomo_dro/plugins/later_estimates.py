"""The estimates from fresh draws that a solve adds to its results, where the recourse was sampled."""

from contextlib import suppress
from dataclasses import replace

from pyomo_dro.components.recourse.stages import stages_of, unchanging
from pyomo_dro.engines import Deadline
from pyomo_dro.errors import DROError
from pyomo_dro.plugins.results import Answer, interval_sentence
from pyomo_dro.problems import RiskProblem
from pyomo_dro.worst_case.deadline import in_time


def add_later_estimates(answer: Answer, deadline: Deadline) -> None:
    """For a solution that has been loaded. Where they would take much longer than the solve, evaluate() has them."""
    rules = (rule for _, rule in answer.reading.later.values())
    if (
        answer.solution.x is None
        or deadline.exhausted
        or not any(own.history and own.history.sampling for own in rules)
    ):
        return
    solver = answer.results.solver
    # The solve may have been of one block, in a model whose rest has faults.
    with suppress(DROError), unchanging(model := answer.model.model()):
        stages = (own for own in stages_of(model).stages if own.recourse.sampling and own.recourse.is_family)
        for reading in (own for stage in stages for own in stage.readings if isinstance(own.problem, RiskProblem)):
            name = reading.member.name
            found = in_time(deadline, reading.member.evaluate) if name in solver.components else None
            if found is None or found.interval is None:
                continue
            solver.components[name] = replace(solver.components[name], value=found.value, interval=found.interval)
            text = interval_sentence(name, found.interval)
            text += f" {found.infeasible:,} of them have no recourse." * bool(found.infeasible)
            solver.message = solver.termination_message = f"{solver.message} {text}"
