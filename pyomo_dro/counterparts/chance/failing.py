"""Which scenarios to let fail at a given point, for the start of a search."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.rounding import Rounding
from pyomo_dro.problems import Decisions

_BOUNDARY = 1e-7  # in deviations of a row: a scenario this near to failing binds


def add_rounding(
    program: Program,
    decisions: Decisions,
    rows: Sequence[Affine],
    binaries: Affine,
    choose: Callable[[np.ndarray], np.ndarray],
) -> None:
    """`rows` have an entry for each scenario. `choose` gives the binaries from how far each scenario is violated."""

    def at(x: np.ndarray) -> np.ndarray:
        known = decisions.completed(x)
        values = np.array([row.at(np.append(known, x[len(known) :])) for row in rows])
        units = values.std(axis=1, keepdims=True)
        return choose((values / np.where(units > 0, units, 1)).max(axis=0))

    if len(binaries):
        program.roundings.append(Rounding(np.arange(program.width), binaries.columns, at))


def worst_first(violations: np.ndarray, is_allowed: Callable[[np.ndarray], bool]) -> np.ndarray:
    """As many of the worst scenarios as may fail together."""
    places = np.argsort(np.argsort(-violations))
    return places < bisect_left(range(len(places)), True, key=lambda last: not is_allowed(places <= last))


def worst_few(violations: np.ndarray, most: int) -> np.ndarray:
    return np.argsort(np.argsort(-violations)) < most


def reached(violations: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the scenarios that fail or bind. On a Wasserstein ball, giving those up costs nothing."""
    return worst_few(violations, most) & (violations > -_BOUNDARY)
