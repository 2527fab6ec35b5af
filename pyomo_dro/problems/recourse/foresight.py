"""A whole model as a second stage: every decision waits for the outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Robust, utilities
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.problem import Decisions, RiskProblem
from pyomo_dro.problems.recourse.builder import Placed, recourse_of
from pyomo_dro.problems.recourse.template import Observation, Recourse
from pyomo_dro.problems.robust import RobustProblem, on_support
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.problems.sparse_rows import SparseRows


def with_foresight(program: Program, problems: Sequence[Placed], known: Any) -> tuple[Recourse, float, float]:
    """A stage whose only first decision is its one risk, with that risk's weight in the objective, and a constant.

    The column of the model's own risk becomes the cost in each outcome.
    """
    risk, columns = _only_risk(program, problems)
    column, width, none = int(columns[risk.value_column]), program.width, np.zeros(0, dtype=np.int64)
    costs = program.objective.gradient(np.ones(1), width)
    shifts_freely = type(risk.measure.utility) is utilities.Linear and not isinstance(risk.measure, EnvelopingMeasure)
    if np.count_nonzero(costs) > 1 and not shifts_freely:
        raise UnsupportedError(
            f"With perfect information the rest of the objective is random too, and {risk.measure!r} does not say how "
            f"to weigh it. Put it into the cost of '{risk.name}'."
        )
    box = np.append(program.lower, -np.inf), np.append(program.upper, np.inf), np.append(program.integer, False)
    shared: dict[str, Any] = {"name": risk.name, "decisions": Decisions(*box), "method": "auto", "options": {}}
    shared |= {"whole": None, "ambiguity": None, "entries": none}
    linear = [run for run in program.constraints if run.cone in LINEAR_CONES]
    ordinary = RobustProblem(
        rows=SparseRows.certain(-stack(run.rows for run in linear), 0),
        equal=np.repeat([run.cone is Cone.ZERO for run in linear], [len(run.rows) for run in linear]).astype(bool),
        measure=Robust(),
        **shared,
    )
    total = RandomCost(RandomRows.certain(Affine.from_matrix(costs[None, :] / costs[column]), 0))
    parts: list[Placed] = [
        (RiskProblem(measure=risk.measure, costs=(total,), value_column=width, **shared), np.arange(width + 1)),
        (ordinary, np.arange(width + 1)),
        (on_support(risk, [risk.costs[0].shifted(-risk.value)]), columns),
        *(own for own in problems if own[0] is not risk),
    ]
    seeing_all = Observation(risk.name, known, tuple(range(known.dimension)), {})
    stage = recourse_of(parts, dict.fromkeys(range(width), seeing_all))
    own, places = stage.program, 1 + np.arange(width)
    own.constraints += [replace(r, rows=r.rows.renumbered(places)) for r in program.constraints if r not in linear]
    own.nonlinear += [replace(row, formula=row.formula.renumbered(places)) for row in program.nonlinear]
    own.sos_constraints += [replace(members, columns=places[members.columns]) for members in program.sos_constraints]
    return stage, float(costs[column]), float(program.objective.constant[0])


def _only_risk(program: Program, problems: Sequence[Placed]) -> tuple[RiskProblem, np.ndarray]:
    others = [(own, columns) for own, columns in problems if not isinstance(own, RobustProblem)]
    risk, columns = others[0] if len(others) == 1 else (None, np.zeros(0))
    if isinstance(risk, RiskProblem) and len(risk.costs) == 1 and program.quadratic is None and not program.lazy:
        column = columns[risk.value_column]
        held = any(column in run.rows.columns for run in program.constraints)
        if not held and not any(column in row.formula.symbols() for row in program.nonlinear):
            return risk, columns
    raise UnsupportedError(
        "Perfect information is valued outcome by outcome. That needs a linear objective with one risk of one cost, "
        "and neither a limit on a risk nor a chance constraint."
    )
