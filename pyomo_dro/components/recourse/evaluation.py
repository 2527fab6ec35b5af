"""`evaluate()` for a member that holds variables with policy="full"."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.algorithms.recourse import Generation, StagePart
from pyomo_dro.ambiguity.sampling import can_sample
from pyomo_dro.ambiguity.tree import is_finite, tree_of
from pyomo_dro.components.outcome_rows import OutcomeRows, Realised
from pyomo_dro.components.recourse.estimation import later_estimate
from pyomo_dro.components.recourse.reading import read_members, stages_in
from pyomo_dro.components.recourse.stages import Stage, stages_of, unchanging
from pyomo_dro.errors import UnsupportedError, naming
from pyomo_dro.problems import ChanceProblem, RiskProblem
from pyomo_dro.translation.adaptive_term import as_evaluated
from pyomo_dro.translation.later import later_uses
from pyomo_dro.translation.uncertain import Reading
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation
from pyomo_dro.worst_case.recourse.measures import chance_of, risk_of_costs

_GENERATION = Generation()


def later_evaluation(reading: Reading) -> Evaluation:
    later_uses([reading], reading.variables)  # which refuses a set of the member's own
    assert reading.source is not None
    with naming(reading.member.name), unchanging(model := reading.member.model()):
        if can_sample(reading.source) and (sampling := stages_of(model).sampling_of(reading)) is not None:
            return later_estimate(reading, stages_of(model), sampling, _on_scenarios)
        return _on_scenarios(reading, reading.source) if is_finite(reading.source) else _on_set(reading)


def _on_scenarios(reading: Reading, known: Any, is_lenient: bool = False) -> Evaluation:
    rows, problem, points = OutcomeRows(reading.member), reading.problem, tree_of(known).points
    solution = Realised(points, [rows])
    values, missed = solution.values(rows), solution.infeasible
    if isinstance(problem, RiskProblem):
        size, values[:, missed & (not is_lenient)] = float(solution.sizes(rows).max()), np.inf
        found = max((risk_of_costs(problem, known, own, size) for own in values), key=float)
        return replace(found, infeasible=int(missed.sum()))
    if isinstance(problem, ChanceProblem):
        return replace(
            chance_of(problem, known, missed | (solution.violations(rows) > 0)), infeasible=int(missed.sum())
        )
    values[rows.equal] = np.abs(values[rows.equal])
    largest = values.max(axis=0, initial=-np.inf)
    return Evaluation(
        float(largest.max()), True, Distribution(points[[largest.argmax()]], np.ones(1)), infeasible=int(missed.sum())
    )


def _on_set(reading: Reading) -> Evaluation:
    """A risk that only reports is searched for beside the members that say what the later decisions are."""
    member, stages = reading.member, stages_of(reading.member.model())
    if (stage := _holding(stages.stages, member)) is None and isinstance(reading.problem, RiskProblem):
        readings = read_members([*stages.members, member], as_evaluated)
        stage = _holding([Stage(own) for own in stages_in(readings)], member)
    why = "takes only the constraints that are in force" if stage is None else _GENERATION.refusal(stage.recourse)
    if stage is None or why is not None:
        raise UnsupportedError(
            f"It holds variables with policy='full', and the search for their worst case {why}. "
            "dro.out_of_sample tests it on given outcomes."
        )
    recourse, place = stage.recourse, next(k for k, own in enumerate(stage.readings) if own.member is member)
    if stage.search is None:
        stage.search = _GENERATION.second_stage(recourse)
    x = np.zeros(int(recourse.columns.max(initial=0)) + 1)
    x[recourse.columns] = stage.first_stage()
    found = StagePart(reading.problem, _GENERATION, recourse.columns, stage=stage.search, place=place).evaluate(x)
    return Evaluation(found.value, found.exact, found.distribution, infeasible=found.infeasible)


def _holding(stages: list[Stage], member: object) -> Stage | None:
    return next((stage for stage in stages if any(own.member is member for own in stage.readings)), None)
