"""What a Pyomo solver's reply proves. The interfaces mislabel several limits, and some bounds."""

import math
import re
from numbers import Real

from pyomo.opt import TerminationCondition as Condition

from pyomo_dro.engines import Status
from pyomo_dro.plugins.dialects import Dialect
from pyomo_dro.plugins.interfaces import Reply

_STATUSES = {
    Condition.optimal: Status.OPTIMAL,
    Condition.globallyOptimal: Status.OPTIMAL,
    Condition.locallyOptimal: Status.LOCALLY_OPTIMAL,
    Condition.infeasible: Status.INFEASIBLE,
    Condition.unbounded: Status.INFEASIBLE_OR_UNBOUNDED,
    Condition.infeasibleOrUnbounded: Status.INFEASIBLE_OR_UNBOUNDED,
    Condition.maxTimeLimit: Status.TIME_LIMIT,
    Condition.maxIterations: Status.ITERATION_LIMIT,
    Condition.maxEvaluations: Status.OTHER_LIMIT,
    Condition.minFunctionValue: Status.OTHER_LIMIT,
    Condition.intermediateNonInteger: Status.OTHER_LIMIT,
    Condition.feasible: Status.OTHER_LIMIT,
    Condition.userInterrupt: Status.INTERRUPTED,
    Condition.resourceInterrupt: Status.INTERRUPTED,
}
# These overrule the interface. It calls an LP infeasible that glpk left at its time limit, for example.
_LOG_STATUSES = {
    "glpk": (
        ("INTEGER OPTIMAL SOLUTION FOUND", Status.OPTIMAL),
        ("TIME LIMIT EXCEEDED", Status.TIME_LIMIT),
        ("ITERATION LIMIT EXCEEDED", Status.ITERATION_LIMIT),
        ("RELATIVE MIP GAP TOLERANCE REACHED", Status.OPTIMAL),
        (r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", Status.INFEASIBLE),
        (r"HAS UNBOUNDED (PRIMAL )?SOLUTION|HAS NO DUAL FEASIBLE SOLUTION", Status.INFEASIBLE_OR_UNBOUNDED),
    ),
    "cbc": (("Result - Stopped on time", Status.TIME_LIMIT), ("Result - Stopped on iter", Status.ITERATION_LIMIT)),
}
_ANY_LIMIT = re.compile(r"limit (reached|exceeded)|limit has been reached|reached the value|Stopped on \w+ limit", re.I)
_PRINTED_GAP = 1e-7  # cbc prints its gap with eight digits
_RESTATED = 1e-6  # by how much an interface's objective may differ from ours for the same point
_INFINITE = 1e20  # what solvers report for a missing bound
_NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"


def status_of(reply: Reply, family: str) -> Status:
    for pattern, status in _LOG_STATUSES.get(family, ()):
        if re.search(pattern, reply.log):
            return status
    at_limit = _ANY_LIMIT.search(reply.log) or (reply.condition == Condition.unknown and reply.has_point)
    return _STATUSES.get(reply.condition, Status.OTHER_LIMIT if at_limit else Status.FAILED)


def searched_bound(reply: Reply, dialect: Dialect, value: float, promised: float | None, has_integers: bool) -> float:
    """The bound from a branch-and-bound search whose best point has this value.

    `promised` is the gap that the solver was allowed, if it says that it has closed that.
    """
    fallback = -math.inf if promised is None else value - promised
    if dialect.family == "glpk":  # its interface gives no bound short of an empty tree
        if "INTEGER OPTIMAL SOLUTION FOUND" in reply.log:
            return value
        return max(fallback, _printed(rf">= +{_NUMBER} ", reply.log, digits=10))
    if dialect.family == "cbc":  # its interface gives the objective, or a bound that the log has rounded
        if promised is not None and re.search(r"Result - Optimal solution found *$", reply.log, re.MULTILINE):
            return value
        if promised is not None and (gaps := re.findall(rf"Exiting as integer gap of {_NUMBER}", reply.log)):
            return max(fallback, value - float(gaps[-1]) * (1 + _PRINTED_GAP))
        return max(fallback, _printed(rf"Partial search .*best possible {_NUMBER}", reply.log, digits=8))
    bound, slack = _number(reply.bound), _RESTATED * max(abs(value), 1.0)
    # An interface that misstates the objective of its own point has lost a sign or a constant in the bound too.
    misstated = math.isfinite(value) and abs(_number(reply.objective) - value) > slack
    if misstated or not -_INFINITE < bound < min(value + slack, _INFINITE):
        return fallback
    # Without integers, the direct interfaces copy the objective, even if SOS constraints or products made a tree.
    is_copy = bound == _number(reply.objective) and (
        promised is None or not (has_integers or dialect.bounds_any_search)
    )
    return fallback if is_copy else bound


def _printed(pattern: str, log: str, digits: int) -> float:
    """The last such number in the log, less what printing may have added."""
    found = re.findall(pattern, log)
    bound = float(found[-1]) if found else -math.inf
    return bound - abs(bound) * 5 * 10.0**-digits if abs(bound) < _INFINITE else -math.inf


def _number(given: object) -> float:
    return float(given) if isinstance(given, Real) else math.nan
