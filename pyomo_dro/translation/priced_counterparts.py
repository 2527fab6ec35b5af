"""An uncertain constraint's counterpart, together with how its rows move when the constraint is tightened."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts import Rule
from pyomo_dro.errors import DROError
from pyomo_dro.problems import ChanceProblem, RobustProblem

# The shift's coefficient. It is too small to affect a rule's choice of units, and dividing by it is exact.
_WEIGHT = 2.0**-60
JOINT = "it is a joint constraint, which has no one bound to move"


def priced_counterpart(rule: Rule, problem: ChanceProblem | RobustProblem) -> tuple[Program, np.ndarray | None]:
    """The counterpart, and the derivative of each of its rows by a number added to the problem's row.

    The derivatives are None unless the counterpart is continuous, and the rule takes a variable in that place.
    """
    plain = rule.counterpart(problem) if rule.adds_integers else None
    if plain is not None and why_unpriced(plain) is not None:
        return plain, None
    shifted, column = problem.with_shift(_WEIGHT), len(problem.decisions)
    with suppress(DROError):
        if rule.obstacle(shifted) is None:
            program = rule.counterpart(shifted)
            in_formulas = any(column in row.formula.symbols() for row in program.nonlinear)
            if not in_formulas and why_unpriced(program) is None:
                return _without(program, column)
    return (rule.counterpart(problem) if plain is None else plain), None


def why_unpriced(counterpart: Program) -> str | None:
    """What a rule has added that leaves a solver without duals."""
    if any(group.integer.any() for group in counterpart.groups[1:]):
        return "its counterpart has integer variables"
    if counterpart.sos_constraints or any(row.needs_global for row in counterpart.nonlinear):
        return "its counterpart is not convex"
    return None


def _without(program: Program, column: int) -> tuple[Program, np.ndarray]:
    """The program without the last variable of its first group, and that variable's coefficients over the weight."""
    twin, first, changes = program.copy(), program.groups[0], [np.zeros(0)]
    twin.groups[0] = replace(first, lower=first.lower[:-1], upper=first.upper[:-1], integer=first.integer[:-1])
    twin.width -= 1
    places = np.arange(program.width) - (np.arange(program.width) > column)
    for key, run in enumerate(program.constraints):
        rows, kept = run.rows, run.rows.columns != column
        changes.append(np.bincount(rows.rows[~kept], rows.values[~kept], len(rows)) / _WEIGHT)
        rest = Affine(rows.rows[kept], places[rows.columns[kept]], rows.values[kept], rows.constant)
        twin.constraints[key] = replace(run, rows=rest)
    twin.nonlinear = [replace(row, formula=row.formula.renumbered(places)) for row in program.nonlinear]
    return twin, np.concatenate(changes)
