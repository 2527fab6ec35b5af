"""The decisions at which a counterpart is held against the definition."""

from itertools import product

import numpy as np

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import linear_engine
from pyomo_dro.problems import Problem, RiskProblem, RobustProblem
from pyomo_dro.problems.region import Region

_FAR = 1e3  # times the size of a variable's value: a bound further away than this stands for none


def drawn_points(problem: Problem, current: np.ndarray, count: int, generator: np.random.Generator) -> list[np.ndarray]:
    """The `current` values unless some are NaN, the point nearest to 0, and `count` random points.

    All lie in the region that the model implies, because a rule may rely on that.
    """
    region, integer = problem.decisions.region(), problem.decisions.integer
    centre = np.clip(np.nan_to_num(current), region.lower, region.upper)
    size = np.maximum(np.abs(centre), 1)
    lower = np.where(centre - region.lower > _FAR * size, centre - size, region.lower)
    upper = np.where(region.upper - centre > _FAR * size, centre + size, region.upper)
    points = [*generator.uniform(lower, upper, (count, len(centre))), np.clip(0, lower, upper)]
    points = points if np.isnan(current).any() else [centre, *points]
    tries = [*product([None], points), *product(_equalities(problem), points[:2])]
    inside = [x for rows, point in tries if (x := _nearest(point, region, integer, rows)) is not None]
    if isinstance(problem, RiskProblem):
        for x in inside:
            x[problem.value_column] = 0
    return list({x.tobytes(): x for x in inside}.values())


def _equalities(problem: Problem) -> list[Affine]:
    """A random decision meets no robust equality. These rows ask for all of one, for its level, and for its slopes."""
    if not isinstance(problem, RobustProblem) or not problem.equal.any():
        return []
    rows = problem.rows[problem.equal]
    if not problem.is_random:
        return [rows.intercepts]
    rows = rows.substituted(*problem.whole.hull)
    parts = [own / own.magnitude() for own in (rows.intercepts, rows.slopes) if len(own)]
    return [stack(parts), *parts]


def _nearest(point: np.ndarray, region: Region, integer: np.ndarray, zero: Affine | None) -> np.ndarray | None:
    if region.budget is None and zero is None:
        whole = np.clip(np.round(point), np.ceil(region.lower), np.floor(region.upper))
        return np.where(integer, whole, point) + 0.0
    weights, low, high = region.budget or (np.zeros(len(point)), -np.inf, np.inf)
    program = Program()
    x = program.variables(len(point), "x", region.lower, region.upper, integer)
    distances = program.variables(len(point))
    program.nonnegative(stack([distances - x + point, distances + x - point]))
    if zero is not None:
        program.zero(zero)
    for side, end in ((-1, low), (1, high)):
        if np.isfinite(end):
            program.nonnegative(side * (end - weights @ x))
    program.objective = distances.sum()
    found = linear_engine().solve(program).x
    return None if found is None else found[: len(point)] + 0.0
