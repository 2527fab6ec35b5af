"""Whose fault it is when a third-party solver gets a reformulated model wrong."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from benchmarks.reliability.oracle.judge import Answer, Verdict
from benchmarks.reliability.solvers import answer_of, ordinary_rows
from benchmarks.reliability.tolerances import COEFFICIENTS, ROW_TOLERANCE

Judge = Callable[[Any, Answer], Verdict]
"""The verdict on an answer, given the model into which it has been loaded."""

THEIRS = "the solver's"
CURED = "right with"
_WAYS_OUT: dict[str, list[dict[str, Any]]] = {  # as the manual advises
    "highs": [{"presolve": "off"}, {"mip_feasibility_tolerance": 1e-9}],
    "scip_direct": [
        {"nlp/disable": True, "numerics/dualfeastol": 1e-10},
        {"presolving/maxrounds": 0, "misc/usesymmetry": 0},
    ],
}


def blamed(judge: Judge, m: Any, verdict: Verdict, seconds: float) -> Verdict:
    """The fault is the solver's only if all of these hold. Otherwise the verdict stays, with the evidence.

    - The `dro` solver gets the very same reformulated model right.
    - The counterpart's coefficients are in the range that solvers keep.
    - If a risk is understated, the point breaks the model's rows by more than the solver's own tolerance.
    """
    counterpart = [row for row in ordinary_rows(m) if row.parent_component() is not m.rows]
    smallest, largest = _coefficient_range(counterpart)
    evidence = [f"the counterpart's coefficients are {smallest:.1e} to {largest:.1e}"]
    theirs = COEFFICIENTS[0] <= smallest and largest <= COEFFICIENTS[1]
    if verdict.understated:
        excess = _largest_excess(m)
        evidence.append(f"the point meets the rows to {excess:.1e}")
        theirs &= excess > ROW_TOLERANCE
    try:
        second = judge(m, answer_of(m, "dro", reformulated=True, seconds=seconds))
    except Exception as error:
        second = Verdict("crash", repr(error))
    evidence.append(f"'dro' on the same model: {second.word} {second.detail}".strip())
    word = THEIRS if theirs and second.word == "solved" else verdict.word
    return Verdict(word, f"{verdict.detail} [{'; '.join(evidence)}]")


def with_way_out(judge: Judge, m: Any, verdict: Verdict, name: str, seconds: float) -> Verdict:
    """The same verdict, which names any options with which the same solver gets the same model right."""
    for options in _WAYS_OUT[name]:
        with suppress(Exception):  # PySCIPOpt raises the bare class
            if judge(m, answer_of(m, name, True, seconds / 4, options=options)).word == "solved":
                return replace(verdict, detail=f"{verdict.detail} [{CURED} {options}]")
    return verdict


def _coefficient_range(rows: list[Any]) -> tuple[float, float]:
    forms = [generate_standard_repn(row.body) for row in rows]
    sizes = [abs(c) for form in forms for c in (*form.linear_coefs, *form.quadratic_coefs) if c]
    return min(sizes, default=1.0), max(sizes, default=1.0)


def _largest_excess(m: Any) -> float:
    excesses = [0.0]
    for item in (*ordinary_rows(m), *m.component_data_objects(pyo.Var)):
        try:
            value = pyo.value(getattr(item, "body", item), exception=False)
        except ArithmeticError:
            value = None
        if isinstance(value, int | float):  # a cone's formula may have no value at its tip
            lower, upper = -math.inf if item.lb is None else item.lb, math.inf if item.ub is None else item.ub
            excesses += [lower - value, value - upper]
    return max(excesses)
