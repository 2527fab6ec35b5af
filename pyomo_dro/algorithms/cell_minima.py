"""Lower bounds on linear functions over thousands of small simplices at once, each cut by the same rows.

An engine takes longer to load one such program than a search has for it. A cone that holds the feasible points of
a cell, and along whose edges the function rises, bounds it by its apex. Each violated row gives a better such cone,
as in the dual simplex method, so the bound holds wherever the steps end.
"""

import numpy as np

from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, TIGHT

_STEPS = 3  # for each vertex of a cell


def cell_minima(
    cells: np.ndarray, values: np.ndarray, rows: np.ndarray, excesses: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, a bound on a function over its points p with `rows @ p >= 0`, and the apex that gives it.

    The function has these `values` at the cell's vertices, and the largest of 0 and `excesses @ p` is added to it.
    The bound is infinite for an empty cell, and is not improved beyond the `cutoff`.
    """
    count, size = values.shape
    least = values.argmin(axis=1)
    bounds, points = values[np.arange(count), least], cells[np.arange(count), least]
    unit = float(np.abs(excesses).max(initial=0)) or 1.0
    # The columns: weights of the cell's vertices, the excess, the point, and the function.
    tests = np.zeros((size + 1 + len(rows) + len(excesses), 2 * size + 2))
    tests[: size + 1, : size + 1] = np.eye(size + 1)
    tests[size + 1 :, size + 1 : -1] = np.vstack([rows, -excesses / unit])
    tests[len(tests) - len(excesses) :, size] = 1
    slacks = (points @ tests[:, size + 1 : -1].T).min(axis=1)
    places = np.flatnonzero((bounds < cutoff) & (slacks < -ACCUMULATED_ROUNDING))
    each, least = np.arange(len(places)), least[places]
    edges = np.zeros((len(places), size, 2 * size + 2))
    edges[:, :, :size], edges[:, :, size + 1 : -1], edges[:, :, -1] = np.eye(size), cells[places], values[places]
    apexes = edges[each, least]
    edges -= apexes[:, None]
    edges[each, least, size], edges[each, least, -1] = 1, unit
    for _ in range(_STEPS * size):
        slacks = apexes @ tests.T
        worst = slacks.argmin(axis=1)
        lack = -slacks[np.arange(len(worst)), worst]
        going = (lack > ACCUMULATED_ROUNDING) & (bounds[places] < cutoff)
        if not going.any():
            break
        places, apexes, edges, worst, lack = (own[going] for own in (places, apexes, edges, worst, lack))
        rates, each = np.einsum("cej,cj->ce", edges, tests[worst]), np.arange(len(places))
        helps = rates > ACCUMULATED_ROUNDING * np.abs(rates).max(axis=1, keepdims=True)
        prices = np.divide(edges[:, :, -1], rates, out=np.full(rates.shape, np.inf), where=helps)
        taken, stuck = prices.argmin(axis=1), ~helps.any(axis=1)
        step = edges[each, taken] / np.where(stuck, np.inf, rates[each, taken])[:, None]
        apexes += lack[:, None] * step
        edges -= rates[:, :, None] * step[:, None]
        edges[each, taken] = step
        bounds[places] = np.where(stuck & (lack > TIGHT), np.inf, apexes[:, -1])
        points[places] = apexes[:, size + 1 : -1]
    return bounds, points
