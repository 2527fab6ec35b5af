"""The worst probabilities of the parts of a pool of scenarios, for a concave distortion."""

from typing import Any

import numpy as np

from pyomo_dro.ambiguity.divergence import possible, possible_probabilities
from pyomo_dro.ambiguity.members import members
from pyomo_dro.ambiguity.pooled import WeightedPool
from pyomo_dro.conic import Program
from pyomo_dro.worst_case.evaluation import solve_worst_case

_EDGE = 1e-10  # Tangents stay this far from 0 and 1, where the slope of h may be infinite.
_FINEST_GAP = 2e-8  # Relative to the range of the losses: what the conic engine resolves.
_MOST_CUTS = 200
_STEP = 0.7  # Cuts are taken this far from the best point towards the newest, which keeps them off steep corners.


def worst_in_pool(
    pool: WeightedPool, distortion: Any, order: np.ndarray, losses: np.ndarray, accuracy: float
) -> tuple[np.ndarray, float]:
    """The probabilities in this `order` of the falling `losses`, and how much worse others may be.

    The tails are linear in the few probabilities of the parts, so the risk is concave in those: Kelley's method.
    """
    places, shares = pool.places[order], pool.shares[possible(pool)][order]
    best, span = possible_probabilities(pool.weights), losses[0] - losses[-1]
    if not span > 0:
        return best[places] * shares, 0.0
    gaps, program = -np.diff(losses) / span, Program()
    weights, bound = members(pool.weights, program)[0], program.variables(1)
    program.objective = -bound

    def tails(point: np.ndarray) -> np.ndarray:
        return np.cumsum(point[places] * shares)[:-1].clip(0, 1)

    def value(point: np.ndarray) -> float:
        return float(gaps @ distortion(tails(point)))

    anchor, error = best, np.inf
    for _ in range(_MOST_CUTS):
        at = tails(anchor).clip(_EDGE, 1 - _EDGE)
        rates = gaps * distortion.slope(at)
        gradient = np.bincount(places[:-1], shares[:-1] * np.cumsum(rates[::-1])[::-1], len(best))
        program.nonnegative(gradient @ weights + (gaps @ distortion(at) - rates @ at) - bound)
        x, solution = solve_worst_case(program)
        newest = weights.at(x).clip(0) / weights.at(x).clip(0).sum()
        anchor = best + _STEP * (newest - best)
        best = max(best, anchor, newest, key=value)
        if (error := -solution.objective - value(best)) <= max(accuracy / span, _FINEST_GAP):
            break
    return best[places] * shares, max(error, 0.0) * span
