"""Handing a Pyomo model to a solver as a user would, and reading its answer."""

import math
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

import pyomo_dro as dro
from benchmarks.reliability.oracle.judge import Answer
from benchmarks.reliability.tolerances import MIP_GAP

OURS = ("dro", "clarabel")
_OPTIONS = {
    "highs": {"mip_rel_gap": MIP_GAP, "mip_abs_gap": 0.0},
    "scip_direct": {"limits/gap": MIP_GAP, "display/verblevel": 0},
}


def ordinary_rows(block: Any) -> list[Any]:
    rows = block.component_data_objects(pyo.Constraint, active=True)
    return [row for row in rows if not isinstance(row.parent_component(), dro.LMIConstraint)]


def capable(m: Any, convex: bool) -> list[str]:
    """The solvers that take a reformulated model."""
    rows = ordinary_rows(m)
    integer = any(v.is_integer() for v in m.component_data_objects(pyo.Var))
    if len(rows) < len(list(m.component_data_objects(pyo.Constraint, active=True))):
        return ["clarabel" if convex and not integer else "dro"]
    if all(body.polynomial_degree() in (0, 1) for body in [_objective(m).expr, *(row.body for row in rows)]):
        return ["highs", "highs", "highs", "scip_direct" if integer else "clarabel"]
    return ["clarabel", "scip_direct"] if convex and not integer else ["scip_direct"]


def answer_of(m: Any, name: str, reformulated: bool, seconds: float, **settings: Any) -> Answer:
    settings["time_limit" if name in OURS else "timelimit"] = seconds
    if name not in OURS:
        settings["options"] = _OPTIONS[name] | settings.get("options", {})
    answer = _solve(m, name, reformulated, **settings)
    if answer.status != "infeasibleOrUnbounded" or name in OURS:
        return answer
    # HiGHS and SCIP leave it to the user to tell which, by solving without the objective.
    (objective := _objective(m)).deactivate()
    m.nothing = pyo.Objective(expr=0)
    status = _solve(m, name, reformulated, **settings).status
    m.del_component(m.nothing)
    objective.activate()
    settled = {"optimal": "unbounded", "infeasible": "infeasible", "infeasibleOrUnbounded": "infeasible"}
    return replace(answer, status=settled.get(status, answer.status))


def _objective(m: Any) -> Any:
    return next(m.component_data_objects(pyo.Objective, active=True))


def _solve(m: Any, name: str, reformulated: bool, **settings: Any) -> Answer:
    # SCIP's log, or its LP solver's warnings, can fill the pipe in which Pyomo captures them. It then waits for ever.
    mode = CaptureOutputMode.DISABLE_FD_CAPTURE if name == "scip_direct" else tee.OVERRIDE_CAPTURE_OUTPUT
    with patch.object(tee, "OVERRIDE_CAPTURE_OUTPUT", mode):
        results = pyo.SolverFactory(name).solve(m, load_solutions=False, **settings)
    status, objective = str(results.solver.termination_condition), _objective(m)
    message = str(results.solver.message) if name in OURS else ""
    reports = results.solver.components.values() if name == "dro" else ()
    promises = tuple((report.method, report.guarantee) for report in reports)
    ends = results.problem.lower_bound, results.problem.upper_bound
    bound, value = ends if objective.sense == pyo.minimize else ends[::-1]
    unusable = results.solver.status == pyo.SolverStatus.error  # Pyomo refuses to load such results
    if unusable or not len(results.solution) or status in ("infeasible", "unbounded", "infeasibleOrUnbounded"):
        return Answer(status, bound=bound if name in OURS else None, message=message, promises=promises)
    m.solutions.load_from(results)
    x = np.array([math.nan if v.value is None else v.value for v in m.x.values()], float)
    value = pyo.value(objective, exception=False) if reformulated else value
    return Answer(status, x, value, bound, message, promises)
