"""The optimum by a direct search: every value of an integer, and nested line searches in the other decisions.

Its value is that of a point, so a search that misses the optimum can excuse an answer, but never accuse one.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from benchmarks.reliability.oracle.search import Truth
from benchmarks.reliability.pairs.risks import risk
from benchmarks.reliability.spec import Spec

_PENALTY = 1e4  # stands for infinity in a line search


def optimum(spec: Spec) -> Truth:
    """For one component, and a first decision that is continuous."""
    part, x = spec.components[0], _best(spec, (), 0)[1]
    if part.role != "objective":  # the limit is met on a finer grid
        value, x = _first(spec, tuple(x[1:]), 1)
        if value >= _PENALTY:
            value, x = _best(spec, (), 1)
        return Truth(value, x) if value < _PENALTY else Truth(math.inf)
    return Truth(spec.costs @ x + part.weight * risk(part, x), x)


def _best(spec: Spec, rest: tuple[float, ...], level: int) -> tuple[float, np.ndarray]:
    """With the last decisions held at `rest`."""
    if (j := spec.size - len(rest) - 1) == 0:
        return _first(spec, rest, level)
    if spec.integer[j]:
        values = np.arange(spec.lower[j], spec.upper[j] + 1)
        return min((_best(spec, (value, *rest), level) for value in values), key=lambda found: found[0])
    return _best(spec, (_line_search(lambda t: _best(spec, (t, *rest), level)[0], spec, j), *rest), level)


def _line_search(function: Callable[[float], float], spec: Spec, j: int) -> float:
    grid = np.linspace(spec.lower[j], spec.upper[j], _steps(spec))
    k = int(np.argmin(values := list(map(function, grid))))
    found = minimize_scalar(function, bounds=grid[np.clip([k - 1, k + 1], 0, len(grid) - 1)], options={"xatol": 1e-6})
    return found.x if found.fun < values[k] else grid[k]


def _steps(spec: Spec) -> int:
    """Only a VaR is not convex."""
    return 17 if spec.components[0].measure.kind == "VaR" else 5


def _first(spec: Spec, rest: tuple[float, ...], level: int) -> tuple[float, np.ndarray]:
    part = spec.components[0]

    def at(t: float) -> np.ndarray:
        return np.array([t, *rest])

    def own(t: float) -> float:
        return min(risk(part, at(t), level), _PENALTY)

    def total(t: float) -> float:
        return spec.costs @ at(t) + part.weight * own(t)

    if part.role == "objective":
        t = _line_search(total, spec, 0)
        return total(t), at(t)
    grid = np.linspace(spec.lower[0], spec.upper[0], _steps(spec))[:: 1 if spec.costs[0] > 0 else -1]
    t = next((t for t in grid if own(t) <= part.limit), None)
    if t is None and (excess := own(t := _line_search(own, spec, 0)) - part.limit) > 0:
        return _PENALTY + excess, at(t)
    if t != grid[0]:
        t = brentq(lambda t: own(t) - part.limit, grid[0], t, xtol=1e-9)
    return spec.costs @ at(t), at(t)
