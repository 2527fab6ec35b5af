"""The warning that a bound on an unbounded support leaves a decision rule nothing to adapt with."""

from collections.abc import Iterable

import numpy as np

from pyomo_dro.ambiguity.uncertainty import Box, Subspace
from pyomo_dro.inputs.labels import listing
from pyomo_dro.problems import RobustProblem
from pyomo_dro.translation.batching import AnyReading
from pyomo_dro.translation.origins import logger


def warn_of_constant_rules(readings: Iterable[AnyReading]) -> None:
    """A bound may be the variable's own, or a robust constraint in which it is the only decision."""
    robust = [own for own in readings if isinstance(own.problem, RobustProblem) and own.problem.is_random]
    robust = [own for own in robust if next(iter(own.uses), None) is not None and not own.problem.whole.is_bounded]
    banned: tuple[set[int], set[int]] = set(), set()
    for reading in robust:
        for ids, columns in zip(banned, _banned_signs(reading.problem), strict=True):  # type: ignore[arg-type]
            ids.update(id(reading.variables[j]) for j in columns.tolist())
    zero, stuck = banned[0] & banned[1], dict[str, dict[str, bool]]()
    for reading in robust if zero else ():
        is_certain = isinstance(reading.problem.whole, Box | Subspace)  # other sets may link unbounded entries
        for term, rule in reading.uses:
            marks = [id(own) in zero for own in rule.variables[1:]]
            if any(marks) and (all(marks) or (is_certain and not rule.features)):
                stuck.setdefault(term.parent_component().name, {})[term.name] = all(marks)
    for members in stuck.values():
        constant = [name for name, is_constant in members.items() if is_constant]
        effect = "to be constant" if constant else "to ignore the entries that are unbounded"
        logger.warning(
            f"A bound on an unbounded support forces {listing(constant or list(members), 3)} {effect}: a rule with "
            "a slope would cross the bound somewhere. Bound the support, or state the bound as a RobustConstraint with "
            "over= a bounded set, or as a chance constraint. A one-sided bound also allows policy='piecewise', or "
            "'lifted' on a LiftedSet."
        )


def _banned_signs(problem: RobustProblem) -> tuple[np.ndarray, np.ndarray]:
    """The variables that must not be positive and those that must not be negative, being alone in a slope."""
    rows = problem.inequalities()
    slopes, (lower, upper) = rows.slopes, problem.whole.ranges
    alone = ((np.bincount(slopes.rows, minlength=len(slopes)) == 1) & (slopes.constant == 0))[slopes.rows]
    entries, columns, rising = rows.entries[slopes.rows[alone]], slopes.columns[alone], slopes.values[alone] > 0
    up, down = np.isinf(upper[entries]), np.isinf(lower[entries])
    return columns[np.where(rising, up, down)], columns[np.where(rising, down, up)]
