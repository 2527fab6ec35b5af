"""What the peers share."""

import importlib
import importlib.util
import math
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from typing import Any

import cvxpy as cp
import pyomo.environ as pyo

from benchmarks.harness import answer_of
from benchmarks.trials import Answer, Side, Trial


def installed(module: str, side: Side) -> Side | None:
    """The side, or None if its package is missing. The module is imported here, so that its import is not timed."""
    if not importlib.util.find_spec(module.partition(".")[0]):
        return None
    with redirect_stdout(StringIO()):
        importlib.import_module(module)
    return side


def least(cost: Any, rows: list[Any], solver: str = cp.CLARABEL, **settings: Any) -> float:
    """Where Clarabel stalls, it is tried again with shorter steps, as an expert would."""
    problem = cp.Problem(cp.Minimize(cost), rows)
    try:
        value = problem.solve(solver=solver, **settings)
    except cp.SolverError:
        if solver != cp.CLARABEL:
            raise
        value = problem.solve(solver=solver, max_step_fraction=0.8)
    if value == math.inf or problem.status == cp.USER_LIMIT:
        raise cp.SolverError(f"{solver} ended {problem.status}")
    return value


def on_lp_solvers(name: str, side: Callable[..., float]) -> dict[str, Side]:
    """An LP in CVXPY, once for each solver that may be the fastest."""
    return {f"{name}, {label}": partial(side, solver=label.upper()) for label in ("Clarabel", "HiGHS")}


def in_scip(model: pyo.ConcreteModel, trial: Trial, gap: float = 0) -> Answer:
    # A long log can fill the pipe in which Pyomo captures it, and SCIP then waits for ever.
    options = {"display/verblevel": 0, "limits/gap": gap}
    results = pyo.SolverFactory("scip_direct").solve(
        model, timelimit=trial.limit, options=options, load_solutions=False
    )
    return answer_of(results)
