"""From a solution to Pyomo's results, and into the model."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from pyomo.core import Suffix, maximize, minimize
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution as PyomoSolution
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_dro.algorithms import Outcome, Progress
from pyomo_dro.components.origins import logger
from pyomo_dro.components.reader import ModelReading
from pyomo_dro.components.risk_term import RiskTerm
from pyomo_dro.conic.cones import triangle_places
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.engines import Solution, Status

CONDITIONS = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.LOCALLY_OPTIMAL: (SolverStatus.ok, TerminationCondition.locallyOptimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.INFEASIBLE_OR_UNBOUNDED: (SolverStatus.warning, TerminationCondition.infeasibleOrUnbounded),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.ITERATION_LIMIT: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.OTHER_LIMIT: (SolverStatus.aborted, TerminationCondition.other),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    Status.FAILED: (SolverStatus.error, TerminationCondition.solverFailure),
}


@dataclass(frozen=True)
class Report:
    """How one uncertain member was solved. `value` is its evaluation at the solution, where one was made."""

    method: str
    guarantee: str
    value: float | None = None
    remark: str = ""


def make_results(name: str, model: Any, reading: ModelReading, outcome: Outcome, progress: Progress) -> SolverResults:
    solution, results = outcome.solution, SolverResults()
    values = [evaluation.value for evaluation in outcome.evaluations]
    reports = {
        origin.source.name: Report(
            origin.method, str(origin.guarantee), None, origin.summary.remark if origin.summary else ""
        )
        for origin in reading.origins
    }
    for part, value in zip_longest(outcome.task.parts, values):
        reports[part.problem.name] = Report(
            part.rule.method, str(part.guarantee), value, part.rule.remark(part.problem)
        )
    order = [*map(str, Guarantee), "nominal"]

    solver = results.solver
    solver.name = name
    solver.status, solver.termination_condition = CONDITIONS[solution.status]
    solver.message = solver.termination_message = _message(solution, reports)
    solver.wallclock_time = progress.budget.elapsed
    solver.nominal_solves = progress.nominal_solves
    solver.engine = solution.engine
    solver.guarantee = max((report.guarantee for report in reports.values()), key=order.index, default="exact")
    # As plain attributes these stay out of the printed results, whose YAML could not hold them.
    vars(solver(0)).update(history=progress.history, components=reports)

    problem = results.problem
    problem.name = model.name
    problem.sense = minimize if reading.sense > 0 else maximize
    problem.lower_bound, problem.upper_bound = progress.bounds(solution.bound, solution.objective)
    problem.number_of_variables = len(reading.variables)
    problem.number_of_objectives = int(reading.objective is not None)
    return results


def _message(solution: Solution, reports: dict[str, Report]) -> str:
    sentences = [f"{solution.status.value.capitalize()}."]
    if solution.message and (solution.status is Status.FAILED or solution.message.endswith(".")):
        sentences.append(solution.message)
    if solution.status is Status.INFEASIBLE and reports and len(sentences) == 1:
        sentences.append("A larger alpha or a smaller set may help; 'dro.nominal' on a copy checks the rest.")
    for name, report in [item for item in reports.items() if item[1].guarantee != Guarantee.EXACT][:5]:
        if report.guarantee == "nominal":
            sentences.append(f"'{name}' ignores its uncertainty.")
        elif report.guarantee == Guarantee.RELAXATION:
            found = "" if report.value is None else f"; its true worst case here is {report.value:.6g}"
            sentences.append(f"'{name}' was solved as a relaxation, which is unsafe{found}.")
        elif solution.status is Status.INFEASIBLE and solution.message.endswith("."):
            break  # the method has said what is infeasible
        elif solution.status is Status.INFEASIBLE:
            sentences.append(
                f"'{name}' uses the safe approximation {report.method!r}: the model itself may be feasible."
            )
        else:
            sentences += [
                f"'{name}' uses the approximation {report.method!r}, which is {report.guarantee}.",
                report.remark,
            ]
    return " ".join(filter(None, sentences))


def deliver(model: Any, reading: ModelReading, solution: Solution, results: SolverResults, load: bool) -> None:
    """Load the solution into the model, or leave it in the results for `model.solutions.load_from`."""
    if load and solution.x is None:
        StaleFlagManager.mark_all_as_stale()
        logger.warning(f"No solution was loaded, so the variables keep their old values. {results.solver.message}")
    if solution.x is None:
        return
    values = [
        pair for pair in zip(reading.variables, solution.x.tolist(), strict=False) if not isinstance(pair[0], RiskTerm)
    ]
    suffixes = _suffixes(model, reading, solution)
    if not load:
        _store(reading, solution, results, values, suffixes)
        return
    StaleFlagManager.mark_all_as_stale()
    for variable, number in values:
        variable.set_value(number, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    for name, pairs in suffixes.items():
        suffix = getattr(model, name)
        suffix.clear()
        for component, number in pairs:
            suffix[component] = number


def _suffixes(model: Any, reading: ModelReading, solution: Solution) -> dict[str, list[tuple[Any, Any]]]:
    """Duals and reduced costs, as the rate at which the model's objective changes with a bound."""
    found: dict[str, list[tuple[Any, Any]]] = {}
    for name in ("dual", "rc"):
        direction = getattr(getattr(model, name, None), "direction", None)
        if isinstance(direction, int) and direction & Suffix.IMPORT:
            found[name] = []
    if "dual" in found and solution.duals is not None and solution.x is not None:
        rates: dict[int, tuple[Any, float]] = {}
        for constraint, sensitivity in reading.sensitivities:
            so_far = rates.get(id(constraint), (None, 0.0))[1]
            rates[id(constraint)] = constraint, so_far + reading.sense * sensitivity.rate(solution.x, solution.duals)
        found["dual"] += rates.values()
        for constraint, key in reading.matrices:
            order = len(constraint.matrix)
            halves = (1 + np.eye(order)) / 2  # an entry off the diagonal stands for two
            found["dual"].append((constraint, reading.sense * solution.duals[key][triangle_places(order)] * halves))
    if "rc" in found and solution.reduced_costs is not None:
        pairs = zip(reading.variables, (reading.sense * solution.reduced_costs).tolist(), strict=False)
        found["rc"] += [pair for pair in pairs if not isinstance(pair[0], RiskTerm)]
    return found


def _store(
    reading: ModelReading, solution: Solution, results: SolverResults, values: list[Any], suffixes: dict[str, Any]
) -> None:
    stored, symbols = PyomoSolution(), SymbolMap(str)
    stored.status = SolutionStatus.optimal if solution.status is Status.OPTIMAL else SolutionStatus.feasible
    for variable, number in values:
        stored.variable[symbols.getSymbol(variable)] = {"Value": number}
    for variable, rate in suffixes.get("rc", ()):
        stored.variable[symbols.getSymbol(variable)]["Rc"] = rate
    for constraint, rate in suffixes.get("dual", ()):
        stored.constraint[symbols.getSymbol(constraint)] = {"Dual": rate}
    if reading.objective is not None:
        stored.objective[symbols.getSymbol(reading.objective)] = {"Value": reading.sense * solution.objective}
    results.solution.insert(stored)
    results._smap = symbols
