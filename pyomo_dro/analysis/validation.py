"""How a solution fares on data that it has not seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import replace_expressions
from scipy import special

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.analysis.members import risk_limits, stated_objective, uncertain_components
from pyomo_dro.analysis.table import Table
from pyomo_dro.errors import DataError, ModelError, naming
from pyomo_dro.inputs.labels import listing, near_miss
from pyomo_dro.inputs.scalars import confidence_level, number, several
from pyomo_dro.measures import Choquet
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.tolerances import FEASIBILITY
from pyomo_dro.worst_case import evaluate


class OutOfSample(Table):
    """One row for each uncertain member.

    `costs[name]` holds a risk's cost in each sample, the largest if it has several. `objective` is the model's, with
    the realised risks in place of the worst-case ones. `excesses[name]` is by how much those break a constraint that
    limits them, and is negative where it holds.
    """

    costs: dict[str, np.ndarray]
    objective: float | None
    excesses: dict[str, float]


def out_of_sample(
    model: BlockData, samples: Any, confidence: float = 0.95, quantiles: Sequence[float] = (0.05, 0.5, 0.95)
) -> OutOfSample:
    """Violation rates with Clopper and Pearson's intervals, realised risks and cost quantiles at the current solution.

    `samples` is a table for the model's RandomParam, or a dict from the names of several to their tables.
    """
    tail, levels = (
        (1 - confidence_level(confidence)) / 2,
        [number(q, "quantile", at_least=0, at_most=1) for q in several(quantiles)],
    )
    readings = [(member, member.read()) for members in uncertain_components(model) for member in members]
    parameters = {r.random_param.name: r.random_param for _, r in readings if r.random_param is not None}
    data, rows, costs, realised = _matched(samples, parameters), [], {}, {}
    lenient: dict[int, float] = {}
    for member, reading in readings:
        problem = reading.problem
        with naming(member.name):
            x, points = reading.point(), np.zeros((1, 0))
        if problem.is_random:
            whole = data[reading.random_param.name]
            problem = replace(problem, whole=whole, ambiguity=whole.marginal(problem.entries))
            points = problem.ambiguity.samples
        row: dict[str, Any] = {"component": member.name, "samples": len(points)}
        if isinstance(problem, ChanceProblem):
            size = len(points)
            count = round(evaluate(problem, x).value * size)
            row |= {"alpha": problem.alpha, "violation_rate": count / size}
            row["rate_lower"] = float(special.betaincinv(count, size - count + 1, tail)) if count else 0.0
            row["rate_upper"] = float(special.betaincinv(count + 1, size - count, 1 - tail)) if count < size else 1.0
        else:
            point = problem.decisions.completed(x)
            own = costs[member.name] = np.max([outcomes(cost, points, point)[0] for cost in problem.costs], axis=0)
            # A capacity is defined on the model's own scenarios only.
            row["risk"] = realised[id(member.term)] = (
                None if isinstance(problem.measure, Choquet) else evaluate(problem, x).value
            )
            # A limit that is tight within a solver's tolerance is met.
            lenient[id(member.term)] = (row["risk"] or 0.0) - FEASIBILITY * problem.spread(x)
            row |= {"mean_cost": float(own.mean())} | {f"cost_{100 * q:g}%": float(np.quantile(own, q)) for q in levels}
        rows.append(row)
    result, objective = OutOfSample(rows), stated_objective(model)
    result.costs, result.objective, result.excesses = costs, None, {}
    if None not in realised.values() and realised:
        result.excesses = {limit.name: _excess(limit, lenient) for limit in risk_limits(model)}
    if objective is not None and None not in realised.values():
        own_term = id(getattr(objective, "term", None))
        found = realised[own_term] if own_term in realised else replace_expressions(objective.expr, realised)
        result.objective = float(value(found))
        result.caption = f"Objective with the realised risks: {result.objective:.6g}"
    if broken := [name for name, excess in result.excesses.items() if excess > 0]:
        result.caption = f"{result.caption}\nThe realised risks break {listing(broken)}.".strip()
    return result


def _excess(limit: ConstraintData, risks: dict[int, float]) -> float:
    body = float(value(replace_expressions(limit.body, risks)))
    ends = ((-1, limit.lb), (1, limit.ub))
    return max(
        (side * (body - end) - FEASIBILITY * abs(end) for side, end in ends if end is not None), default=-math.inf
    )


def _matched(samples: Any, parameters: dict[str, Any]) -> dict[str, Scenarios]:
    if not parameters:
        raise ModelError("The model has no uncertain component that samples could test.")
    by_name = {getattr(key, "name", key): own for key, own in samples.items()} if isinstance(samples, Mapping) else {}
    if not by_name.keys() >= parameters.keys():
        if len(parameters) > 1:
            others = [key for key in by_name if key not in parameters]
            names = (f"{name!r}{'' if name in by_name else near_miss(name, others)}" for name in parameters)
            raise DataError(f"samples must be a dict with a table for each of {', '.join(names)}.")
        by_name = dict.fromkeys(parameters, samples)
    data = {}
    for name, parameter in parameters.items():
        with naming(name):
            data[name] = parameter.matched(Scenarios(by_name[name]))
    return data
